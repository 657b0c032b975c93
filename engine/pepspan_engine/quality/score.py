"""QualScore: how much a spectrum looks like those of its run that were identified."""

import numpy as np

from pepspan_engine.quality.folds import evenly, folds_of
from pepspan_engine.quality.network import fit_network
from pepspan_engine.runtime.arrays import Bools, Float32s, Floats, Hashes
from pepspan_engine.runtime.parallel import Map

FEWEST_OF_A_KIND = 40
_MOST_OF_A_KIND = 10_000
_STEPS = 300
_RIDGE = 3.0
"""Against the summed loss of the rarer kind, so that it weighs more in a small run."""


def quality_scores(
    features: Floats,
    is_identified: Bools,
    is_unidentified: Bools,
    fold_key: Hashes,
    each: Map = map,
) -> Floats:
    """Return each spectrum's log-odds of being identified, under equal priors.

    Spectra of one key are scored by a model that saw none of them. Those that are neither
    identified nor unidentified are scored and teach nothing. All scores are NaN if a fold has too
    few of either kind to learn from.
    """
    fold, narrow = folds_of(fold_key), features.astype(np.float32)

    def scores_of(held_out: int) -> Float32s | None:
        right, wrong = (
            evenly(np.flatnonzero(kind & (fold != held_out)), _MOST_OF_A_KIND)
            for kind in (is_identified, is_unidentified)
        )
        if (fewest := min(len(right), len(wrong))) < FEWEST_OF_A_KIND:
            return None
        taught = np.concatenate([right, wrong])
        network = fit_network(narrow[taught], is_identified[taught], _STEPS, _RIDGE / fewest)
        return network.log_odds(narrow[fold == held_out])

    scores, used = np.full(len(features), np.nan), np.unique(fold)
    found = list(each(scores_of, used))
    if all(own is not None for own in found):
        for held_out, own in zip(used, found, strict=True):
            scores[fold == held_out] = own
    return scores
