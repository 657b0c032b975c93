"""Semi-supervised, cross-validated rescoring (after Käll et al. 2007).

Confident targets and the decoys of all other folds teach the error densities, the retention model
and the discriminant that score a fold. Folds go by each spectrum's best sequence, so the repeated
spectra of a peptide stay together. Only the plainest class teaches.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.precursors.mass_errors import PrecursorErrors
from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.runtime.parallel import Map
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.density import error_log_odds
from pepspan_engine.statistics.discriminant import discriminate
from pepspan_engine.statistics.fdr import q_values, winners
from pepspan_engine.statistics.features import fixed_features
from pepspan_engine.statistics.retention import composition, retention_surprise

FOLDS = 5
FEWEST_POSITIVES = 80
FEWEST_DECOYS = 40
_TOP_CANDIDATES_FOR_ONE_CUT, _MOST_CUTS = 12_000, 5
_TRAINING_FDR = 0.02
_ROUNDS = 2


class TopCandidates(NamedTuple):
    """The matches of a whole search. `matches.queries.spectrum` counts across its runs."""

    matches: Matches
    errors: PrecursorErrors
    primary: Floats
    group: Ints
    """Spectra of one run and acquisition, which share their mass errors and their gradient."""
    elution: Floats


class TooLittleToLearn(Exception):
    """Says what is too few."""


def rescore(top_candidates: TopCandidates, each: Map = map) -> Floats:
    """Return a score for each finalist. A small search averages several ways to cut its folds."""
    matches = top_candidates.matches
    if len(top_candidates.primary) < FEWEST_POSITIVES:
        raise TooLittleToLearn("confident matches")
    fixed = np.column_stack(list(fixed_features(matches, top_candidates.errors).values()))
    residues = composition(matches.peptidoforms, matches.scores["length"])
    cuts = np.clip(_TOP_CANDIDATES_FOR_ONE_CUT // len(fixed), 1, _MOST_CUTS)
    score, number = np.zeros(len(fixed)), matches.scores["search_class"]
    divisions = [folds(top_candidates, cut) for cut in range(cuts)]
    held_out = [division == fold for division in divisions for fold in range(FOLDS)]

    def scores_of(is_held_out: Bools) -> Floats:
        training_set = np.flatnonzero(~is_held_out & (number == number.min()))
        return _learn(top_candidates, fixed, residues, training_set)[is_held_out]

    for is_held_out, learned in zip(held_out, each(scores_of, held_out), strict=True):
        score[is_held_out] += learned / cuts
    return score


def best_per_spectrum(matches: Matches, score: Floats, rows: Ints) -> Ints:
    """Return those of `rows` that win their spectrum."""
    tie_break = matches.scores["peptide_hash"][rows]
    return rows[winners(matches.queries.spectrum[rows], score[rows], tie_break)]


def folds(top_candidates: TopCandidates, cut: int) -> Ints:
    """All of a spectrum's finalists share a fold, that of its best sequence."""
    matches, spectrum = top_candidates.matches, top_candidates.matches.queries.spectrum
    best = best_per_spectrum(matches, top_candidates.primary, np.arange(len(spectrum)))
    leader = matches.scores["peptide_hash"][best[np.searchsorted(spectrum[best], spectrum)]]
    return (leader // np.uint64(FOLDS**cut) % np.uint64(FOLDS)).astype(np.int64)


def _learn(top_candidates: TopCandidates, fixed: Floats, residues: Floats, rows: Ints) -> Floats:
    """Return scores for all finalists from what `rows` teach."""
    matches, score = top_candidates.matches, top_candidates.primary
    is_decoy: Bools = matches.scores["is_decoy"]
    wrong = rows[is_decoy[rows]]
    features, start = None, None
    for _ in range(_ROUNDS):
        best = best_per_spectrum(matches, score, rows)
        right = best[~is_decoy[best] & (q_values(score[best], is_decoy[best]) <= _TRAINING_FDR)]
        if len(right) < FEWEST_POSITIVES or len(wrong) < FEWEST_DECOYS:
            raise TooLittleToLearn(
                "confident matches" if len(right) < FEWEST_POSITIVES else "decoys"
            )
        if features is None:
            features = np.column_stack(
                [fixed, _learned_features(top_candidates, residues, right, wrong)]
            )
        score = discriminate(features, right, wrong, start)
        start = score
    return score


def _learned_features(
    top_candidates: TopCandidates, residues: Floats, right: Ints, wrong: Ints
) -> Floats:
    """Return the odds of each precursor and fragment error, and the retention surprise."""
    learned = np.zeros((len(residues), 3))
    errors = (top_candidates.errors.in_window, top_candidates.matches.scores["fragment_error"])
    for group in np.unique(top_candidates.group):
        own = np.flatnonzero(top_candidates.group == group)
        good, bad = (
            np.searchsorted(own, r[top_candidates.group[r] == group]) for r in (right, wrong)
        )
        elution = top_candidates.elution[own]
        for column, error in enumerate(errors):
            learned[own, column] = error_log_odds(error[own], elution, good, bad)
        learned[own, 2] = retention_surprise(residues[own], elution, good)
    return learned
