"""The rounds of the search: each takes the peaks that a spectrum's peptides so far have left.

Targets and decoys claim their peaks alike.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Hashes, Ints
from pepspan_engine.scoring.intensity_fit import INTENSITY_FEATURES, IntensityFit, has_predictions
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.peak_subsets import unexplained_peaks
from pepspan_engine.scoring.shared_peaks import FEATURES, SharedPeaks
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_engine.statistics.confidence import confidence_of
from pepspan_engine.statistics.features import likelihood_of
from pepspan_engine.statistics.ranking import best_per_spectrum
from pepspan_server.runs import SecondMatches
from pepspan_server.search.group_search import GroupSearch
from pepspan_server.search.second_peptides.batches import match_precursors
from pepspan_server.search.second_peptides.drift import with_fragments_centred
from pepspan_server.search.second_peptides.precursors import IsolationWindows, MassRanges

MOST_ROUNDS = 20
_FIRST_EVALUE = 0.1
"""Up to this a first peptide claims its peaks, since rescoring may yet accept it."""
_FIRST_MARGIN = 20
"""The bar of the first round among MS1 ions, most of which give no peptide. P-values of their
matches would take longer than all the rest."""
_LEAST_ODDS = 4.0
"""From these log odds a second peptide claims its peaks, and its spectrum gets another round."""


class _Round(NamedTuple):
    """The top candidates of a round, each with its ion in `IsolationWindows`, or -1."""

    matches: Matches
    ion: Ints
    number: Ints


def search_second_peptides(
    search: GroupSearch, spectra: Spectra, matches: Matches
) -> list[SecondMatches]:
    """Return the top candidates for the further peptides of spectra that have these `matches`."""
    group, confidence = search.group, confidence_of(matches)
    if group.acquisition.pairing:
        return []
    confident = matches.take(confidence.best[confidence.is_confident])
    first = confidence.best[confidence.is_confident | (confidence.evalue <= _FIRST_EVALUE)]
    spectra = with_fragments_centred(spectra, confident, group.acquisition.tolerance)
    tolerance, width = group.matcher.precursor_tolerance, search.searcher.settings.isolation_width
    windows = IsolationWindows(spectra, group.queries, confident, tolerance, width)
    claimed_in = np.full(len(spectra.mz), MOST_ROUNDS)
    rounds = _peel(search, spectra, windows, matches.take(first), claimed_in)
    if not sum(len(each.ion) for each in rounds):
        return []
    tables = group.matcher.scoring.tables
    fit = IntensityFit(spectra, claimed_in, tables.tolerance)
    return _with_evidence(search, rounds, windows, SharedPeaks(spectra, claimed_in, tables), fit)


def _peel(
    search: GroupSearch,
    spectra: Spectra,
    windows: IsolationWindows,
    found: Matches,
    claimed_in: Ints,
) -> list[_Round]:
    """Search round by round, and note in `claimed_in` from which round on each peak is taken."""
    alphabets, tables = search.searcher.chemistry.alphabets, search.group.matcher.scoring.tables
    precursors, queries, known, rounds = windows.precursors, search.group.queries, _keys(found), []
    # With all its peaks, a spectrum has met its own precursors already.
    tried = queries.take(np.flatnonzero(~np.isin(queries.spectrum, found.queries.spectrum)))
    for number in range(MOST_ROUNDS):
        precursors = precursors.without_ions_of(_calculated(found))
        due = precursors if number else precursors.without_ions_of(windows.corrected(tried))
        if not len((due := windows.worth_a_query(due)).ion):
            break
        for channel, own in found.by_channel():
            is_claimed = ~unexplained_peaks(spectra, found.take(own), alphabets[channel], tables)
            claimed_in[is_claimed] = claimed_in[is_claimed].clip(max=number)
        margin = 1 if number or due.ion.max() < 0 else _FIRST_MARGIN
        matches = match_precursors(search, spectra.with_peaks(claimed_in > number), due, margin)
        matches = matches.take(np.flatnonzero(~np.isin(_keys(matches), known)))
        best = _plausible(matches)
        found = matches.take(best)
        # The rivals of a match that has claimed its peaks get their turn in the next round.
        is_kept = ~np.isin(matches.queries.spectrum, found.queries.spectrum)
        is_kept[best] = True
        rounds.append(_round(matches.take(np.flatnonzero(is_kept)), due, number))
        precursors = precursors.take(np.isin(precursors.spectrum, found.queries.spectrum))
        known = np.append(known, _keys(found))
    return rounds


def _plausible(matches: Matches) -> Ints:
    """Return the row of each spectrum's best match, if that is likely to be right.

    Its log odds are the mean of what the E-value says and what the accurate masses say.
    """
    odds = (likelihood_of(matches) - np.log(matches.scores["candidates"] * matches.evalue)) / 2
    best = best_per_spectrum(matches, odds)
    return best[odds[best] >= _LEAST_ODDS]


def _keys(matches: Matches) -> Hashes:
    """Return a hash of each match's spectrum, sequence and mass."""
    place = matches.queries.spectrum << 16 | matches.scores["nominal_mass"]
    keys: Hashes = matches.scores["peptide_hash"] + place.astype(np.uint64)
    return keys


def _calculated(matches: Matches) -> Queries:
    return matches.queries._replace(neutral_mass=matches.scores["calculated_mass"].copy())


def _round(matches: Matches, precursors: MassRanges, number: int) -> _Round:
    """Return the matches with their calculated masses, and their places in their ranges."""
    queries = _calculated(matches)
    own = precursors.take(precursors.holding(queries))
    error = (own.low + own.high - 2 * queries.neutral_mass) / (own.high - own.low)
    matches = matches._replace(queries=queries).with_scores(
        isotope_error=0, precursor_error=0, error_in_window=error
    )
    return _Round(matches, own.ion, np.full(len(error), number))


def _with_evidence(
    search: GroupSearch,
    rounds: list[_Round],
    windows: IsolationWindows,
    shared: SharedPeaks,
    fit: IntensityFit,
) -> list[SecondMatches]:
    """Return the matches of MS1 ions, and apart from them the others, whose errors differ."""
    parts, ions, numbers = zip(*rounds, strict=True)
    matches = Matches.concatenate(parts).with_scores(search_class=len(search.searcher.spaces))
    ion, number, found = np.concatenate(ions), np.concatenate(numbers), []
    is_predicted = has_predictions(search.group.model, search.searcher.chemistry.alphabet)
    names = FEATURES + INTENSITY_FEATURES * is_predicted
    features = np.zeros((len(names), len(ion)))
    for channel, own in matches.by_channel():
        alphabet = search.searcher.chemistry.alphabets[channel]
        given = (matches.take(own), number[own], alphabet)
        features[: len(FEATURES), own] = shared.evidence(*given)
        if is_predicted:
            features[len(FEATURES) :, own] = fit.evidence(*given)
    for is_in_ms1 in np.unique(ion >= 0):
        own = np.flatnonzero((ion >= 0) == is_in_ms1)
        evidence = dict(zip(names, features[:, own], strict=True))
        evidence |= windows.evidence(ion[own]) if is_in_ms1 else {}
        found.append(SecondMatches(matches.take(own), number[own], evidence))
    return found
