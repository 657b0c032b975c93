"""QualScore: how closely a spectrum resembles the identified spectra of its run."""

import numpy as np

from pepspan_engine.quality.folds import folds_of, sample_evenly
from pepspan_engine.quality.network import fit_network
from pepspan_engine.runtime.arrays import Bools, Float32s, Floats, Hashes
from pepspan_engine.runtime.parallel import Map

FEWEST_PER_CLASS = 40
_MOST_PER_CLASS = 10_000
_STEPS = 300
_RIDGE = 3.0
"""The ridge penalty. It is relative to the summed loss of the rarer class, so that it weighs more
in a small run."""


def quality_scores(
    features: Floats,
    is_identified: Bools,
    is_unidentified: Bools,
    fold_key: Hashes,
    each: Map = map,
) -> Floats:
    """Return each spectrum's log-odds of being identified, under equal priors.

    Spectra that share a key are scored by a network that was trained on none of them. Those that
    are neither identified nor unidentified are scored but not trained on. All scores are NaN if a
    fold has too few training spectra of either class.
    """
    fold, as_float32 = folds_of(fold_key), features.astype(np.float32)

    def scores_of(held_out: int) -> Float32s | None:
        positives, negatives = (
            sample_evenly(np.flatnonzero(in_class & (fold != held_out)), _MOST_PER_CLASS)
            for in_class in (is_identified, is_unidentified)
        )
        if (fewest := min(len(positives), len(negatives))) < FEWEST_PER_CLASS:
            return None
        training_set = np.concatenate([positives, negatives])
        network = fit_network(
            as_float32[training_set], is_identified[training_set], _STEPS, _RIDGE / fewest
        )
        return network.log_odds(as_float32[fold == held_out])

    scores, used = np.full(len(features), np.nan), np.unique(fold)
    found = list(each(scores_of, used))
    if all(own is not None for own in found):
        for held_out, own in zip(used, found, strict=True):
            scores[fold == held_out] = own
    return scores
