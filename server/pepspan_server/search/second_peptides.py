"""Co-fragmented peptides: the peaks that an identified spectrum leaves are searched again."""

from dataclasses import replace

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.peak_subsets import without_explained
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.isolation import WIDEST_ISOLATION, isolation_window
from pepspan_engine.spectra.queries import Queries
from pepspan_engine.statistics.confidence import confidence_of
from pepspan_server.search.group_search import GroupSearch

_CHARGES = (2, 3)


def search_second_peptides(
    search: GroupSearch, spectra: Spectra, matches: Matches
) -> list[Matches]:
    """Return top candidates of the base class for any mass in each spectrum's isolation window.

    Their precursors were not measured, so their queries get the calculated mass.
    """
    group, searcher, confidence = search.group, search.searcher, confidence_of(matches)
    first = matches.take(confidence.best[confidence.is_confident])
    if group.acquisition.pairing or not len(first.evalue):
        return []
    tables, rows, rest = group.matcher.scoring.tables, first.queries.spectrum, spectra
    for channel, own in first.by_channel():
        alphabet = searcher.chemistry.alphabets[channel]
        rest = without_explained(rest, first.take(own), alphabet, tables)
    centre, widths = _windows(spectra, first.queries, searcher.settings.isolation_width)

    found, name = [], f"{search.run} for second peptides"
    for width in np.unique(widths).tolist():
        own = np.flatnonzero(widths == width)
        own = own[np.argsort(centre[own], kind="stable")]
        for charge in _CHARGES:
            # A peptide is isolated also if only its second isotope lies in the window.
            window = Tolerance(-width / 2 * charge, width / 2 * charge + ISOTOPE_STEP, False)
            matcher = replace(
                group.matcher, precursor_tolerance=window, isotope_errors=(0,), is_open=False
            )
            wide = replace(search, run=name, group=group._replace(matcher=matcher))
            queries = Queries(rows[own], np.full(len(own), charge), (centre[own] - PROTON) * charge)
            found.append(wide.match(rest, queries, searcher.spaces[:1]))
    joined = Matches.concatenate(found).with_scores(search_class=len(searcher.spaces))
    queries = joined.queries._replace(neutral_mass=joined.scores["calculated_mass"].copy())
    return [joined._replace(queries=queries, evalue=joined.evalue * len(_CHARGES))]


def _windows(spectra: Spectra, first: Queries, width: float | None) -> tuple[Floats, Floats]:
    """Return the centre and the width of each spectrum's isolation window, in m/z.

    A stated window counts only if it is narrow and near the first peptide. `width` overrides it.
    """
    low, high = spectra.isolation_low[first.spectrum], spectra.isolation_high[first.spectrum]
    mz = first.neutral_mass / first.charge + PROTON
    fits = (high - low <= WIDEST_ISOLATION) & (np.abs((low + high) / 2 - mz) < WIDEST_ISOLATION)
    low, high = isolation_window(np.where(fits, low, np.nan), high, mz)
    return (low + high) / 2, np.round(high - low if width is None else np.full(len(mz), width), 1)
