"""Semi-supervised, cross-validated rescoring (after Käll et al. 2007).

Each fold is scored by error densities, a retention model and a discriminant that start from shipped
weights, and are moved by the confident targets and the decoys of all other folds as far as these
go. Folds go by each spectrum's best sequence, so the repeated spectra of a peptide stay together.
Only the base class is trained on.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from pepspan_engine.precursors.mass_errors import PrecursorErrors
from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.runtime.parallel import Map
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.confidence import CONFIDENT_EVALUE
from pepspan_engine.statistics.density import error_log_odds
from pepspan_engine.statistics.discriminant import discriminate
from pepspan_engine.statistics.fdr import q_values
from pepspan_engine.statistics.features import fixed_features
from pepspan_engine.statistics.phosphopeptides import capped_by_delta_score
from pepspan_engine.statistics.ranking import best_per_spectrum
from pepspan_engine.statistics.retention import retention_features, retention_surprise
from pepspan_engine.statistics.shipped import shipped_weights

FOLDS = 5
_ROWS_FOR_ONE_REPEAT, _MOST_REPEATS = 12_000, 5
_TRAINING_FDR = 0.02
"""Laxer than `CONFIDENT_FDR`, since a discriminant learns most from matches near the threshold."""
_ROUNDS = 2
_POSITIVES_WORTH_THE_PRIOR = 500
"""With so many positives the shipped weights are halved. Right and wrong matches are nearly
separable, so a ridge alone would keep them even where a large run can do better."""
_PRIOR_OF_LEARNED = (1.0, 0.5, -1.0)
"""The weights from which the `_learned_features` start. They are log-likelihoods, but the fragment
error also follows from the fit that other features have counted."""


class TopCandidates(NamedTuple):
    """The top candidates of a whole search, with what rescoring needs to know of each.

    `matches.queries.spectrum` counts across the runs.
    """

    matches: Matches
    errors: PrecursorErrors
    primary: Floats
    """The score before rescoring; higher is better."""
    group: Ints
    """Numbers the spectra of one run and acquisition, which share mass errors and a gradient."""
    elution: Floats
    """The spectrum's rank in retention time, from 0 to 1; NaN if unknown."""
    evidence: Mapping[str, Floats] = MappingProxyType({})
    """Further features, by name."""


def rescore(top_candidates: TopCandidates, each: Map = map) -> Floats:
    """Return each top candidate's log-odds of being right.

    A small search averages over several ways to split its folds.
    """
    matches = top_candidates.matches
    if not len(matches.evalue):
        return np.zeros(0)
    features = fixed_features(matches, top_candidates.errors) | dict(top_candidates.evidence)
    fixed, shipped = np.column_stack(list(features.values())), shipped_weights().discriminant
    prior = fixed @ [shipped.get(name, 0.0) for name in features] + shipped["intercept"]
    residues = retention_features(matches.peptidoforms, matches.scores["length"])
    repeats = np.clip(_ROWS_FOR_ONE_REPEAT // len(fixed), 1, _MOST_REPEATS)
    score, number = np.zeros(len(fixed)), matches.scores["search_class"]
    divisions = [folds(top_candidates, repeat) for repeat in range(repeats)]
    held_out = [division == fold for division in divisions for fold in np.unique(division)]

    def scores_of(is_held_out: Bools) -> Floats:
        training_set = np.flatnonzero(~is_held_out & (number == number.min()))
        learned = _learn(top_candidates, fixed, prior, residues, training_set)
        return capped_by_delta_score(learned, matches, features["delta"], training_set)[is_held_out]

    for is_held_out, learned in zip(held_out, each(scores_of, held_out), strict=True):
        score[is_held_out] += learned / repeats
    return score


def folds(top_candidates: TopCandidates, repeat: int) -> Ints:
    """Return each row's fold in one repeat. A spectrum's rows share that of its best sequence."""
    matches, spectrum = top_candidates.matches, top_candidates.matches.queries.spectrum
    best = best_per_spectrum(matches, top_candidates.primary)
    best_hash = matches.scores["peptide_hash"][best[np.searchsorted(spectrum[best], spectrum)]]
    return (best_hash // np.uint64(FOLDS**repeat) % np.uint64(FOLDS)).astype(np.int64)


def _learn(
    top_candidates: TopCandidates, fixed: Floats, prior: Floats, residues: Floats, rows: Ints
) -> Floats:
    """Return scores for all top candidates from the `prior` ones, as `rows` correct them."""
    matches = top_candidates.matches
    negatives = rows[matches.scores["is_decoy"][rows]]
    positives = _positives(matches, prior, rows)
    learned = _learned_features(top_candidates, residues, positives, negatives)
    share = _POSITIVES_WORTH_THE_PRIOR / (_POSITIVES_WORTH_THE_PRIOR + len(positives))
    features = np.column_stack([fixed, learned])
    prior = share * (prior + learned @ _PRIOR_OF_LEARNED)
    score = discriminate(features, positives, negatives, prior)
    for _ in range(_ROUNDS - 1):
        score = discriminate(features, _positives(matches, score, rows), negatives, prior, score)
    return score


def _positives(matches: Matches, score: Floats, rows: Ints) -> Ints:
    """Return those of the rows that are their spectrum's best match, and a confident target."""
    best = best_per_spectrum(matches, score, rows)
    is_decoy: Bools = matches.scores["is_decoy"][best]
    is_confident = q_values(score[best], is_decoy) <= _TRAINING_FDR
    return best[~is_decoy & (is_confident | (matches.evalue[best] <= CONFIDENT_EVALUE))]


def _learned_features(
    top_candidates: TopCandidates, residues: Floats, positives: Ints, negatives: Ints
) -> Floats:
    """Return the odds of each precursor and fragment error, and the retention surprise."""
    learned = np.zeros((len(residues), 3))
    errors = (top_candidates.errors.in_window, top_candidates.matches.scores["fragment_error"])
    for group in np.unique(top_candidates.group):
        own = np.flatnonzero(top_candidates.group == group)
        own_positives, own_negatives = (
            np.searchsorted(own, r[top_candidates.group[r] == group])
            for r in (positives, negatives)
        )
        elution = top_candidates.elution[own]
        for column, error in enumerate(errors):
            learned[own, column] = error_log_odds(error[own], elution, own_positives, own_negatives)
        sequence = top_candidates.matches.scores["peptide_hash"][own[own_positives]]
        distinct = own_positives[np.unique(sequence, return_index=True)[1]]
        learned[own, 2] = retention_surprise(residues[own], elution, distinct)
    return learned
