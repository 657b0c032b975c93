"""Co-fragmented peptides: what an identified spectrum leaves is searched again."""

from dataclasses import replace

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.peak_subsets import without_explained
from pepspan_engine.spectra.batch import USUAL_ISOLATION, WIDEST_ISOLATION, Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_engine.statistics.confidence import confidence_of
from pepspan_server.scorers import Group
from pepspan_server.search.searcher import Searcher
from pepspan_server.workers import Workers

_CHARGES = (2, 3)


def second_peptides(
    run: str, spectra: Spectra, group: Group, matches: Matches, searcher: Searcher, workers: Workers
) -> list[Matches]:
    """Return finalists of the plainest class. Their precursors were not measured."""
    confidence, scoring = confidence_of(matches), group.matcher.scoring
    first = matches.take(confidence.best[confidence.passes])
    if group.acquisition.pairing or not len(first.evalue):
        return []
    rest, rows = (
        without_explained(spectra, first, scoring.alphabet, scoring.tables),
        first.queries.spectrum,
    )

    low, high, given = (
        spectra.isolation_low[rows],
        spectra.isolation_high[rows],
        searcher.settings.isolation_width,
    )
    own_mz = first.queries.neutral_mass / first.queries.charge + PROTON
    is_stated = (
        (low < high)
        & (high - low <= WIDEST_ISOLATION)
        & (np.abs((low + high) / 2 - own_mz) < WIDEST_ISOLATION)
    )
    centre = np.where(is_stated, (low + high) / 2, own_mz)
    widths = np.round(
        np.where(is_stated & (given is None), high - low, given or USUAL_ISOLATION), 1
    )

    found = []
    for width in np.unique(widths).tolist():
        own = np.flatnonzero(widths == width)
        own = own[np.argsort(centre[own], kind="stable")]
        for charge in _CHARGES:
            # A peptide is isolated also if only its second isotope lies in the window.
            window = Tolerance(-width / 2 * charge, width / 2 * charge + ISOTOPE_STEP, False)
            matcher = replace(group.matcher, precursor_tolerance=window, isotope_errors=(0,))
            queries = Queries(rows[own], np.full(len(own), charge), (centre[own] - PROTON) * charge)
            name = f"{run} for second peptides"
            found.append(searcher.sweep(name, rest, queries, matcher, searcher.spaces[:1], workers))
    joined = Matches.concatenate(found)
    joined.scores["search_class"] = len(searcher.spaces)
    joined.queries.neutral_mass[:] = joined.scores["calculated_mass"]
    return [joined._replace(evalue=joined.evalue * len(_CHARGES))]
