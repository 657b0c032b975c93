"""QualScore: how much a spectrum looks like those of its run that were identified."""

import numpy as np

from pepspan_engine.arrays import Bools, Floats, Hashes
from pepspan_engine.quality.folds import evenly, folds_of
from pepspan_engine.quality.network import fit_network

FEWEST_OF_A_KIND = 40
_MOST_OF_A_KIND = 10_000
_STEPS = 300
_RIDGE = 3.0
"""Against the summed loss of the rarer kind, so that it weighs more in a small run."""


def quality_scores(
    features: Floats, is_identified: Bools, is_unidentified: Bools, fold_key: Hashes
) -> Floats:
    """Return each spectrum's log-odds of being identified, under equal priors.

    Spectra of one key are scored by a model that saw none of them. Those that are neither
    identified nor unidentified are scored and teach nothing. All scores are NaN if a fold has too
    few of either kind to learn from.
    """
    fold, scores = folds_of(fold_key), np.full(len(features), np.nan)
    narrow = features.astype(np.float32)
    for held_out in np.unique(fold):
        is_own = fold == held_out
        right, wrong = (
            evenly(np.flatnonzero(kind & ~is_own), _MOST_OF_A_KIND)
            for kind in (is_identified, is_unidentified)
        )
        if (fewest := min(len(right), len(wrong))) < FEWEST_OF_A_KIND:
            return np.full(len(features), np.nan)
        taught = np.concatenate([right, wrong])
        network = fit_network(narrow[taught], is_identified[taught], _STEPS, _RIDGE / fewest)
        scores[is_own] = network.log_odds(narrow[is_own])
    return scores
