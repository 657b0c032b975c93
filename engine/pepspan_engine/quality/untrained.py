"""Judging spectra before any is identified, by the quality features that need no training."""

from dataclasses import replace

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.quality.features import FEATURE_NAMES, quality_features
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.spectra.batch import Spectra

_SIGNS_OF_A_PEPTIDE = ("mean_tag", "complement_excess", "water_loss_excess")
_STRETCH = 1.023
"""A factor on all m/z after which no distance is a residue's or water's any more."""
_BY_CHANCE, _DEVIATIONS = 0.02, 2.5


def best_first(spectra: Spectra, tolerance: Tolerance) -> Ints:
    """Return the rows of the spectra, roughly in order of how much they look like a peptide's."""
    ranks = _signs(spectra, tolerance).argsort(axis=0, kind="stable").argsort(axis=0)
    return np.argsort(-ranks.sum(axis=1), kind="stable")


def share_like_peptides(spectra: Spectra, tolerance: Tolerance) -> float:
    """Return a lower estimate of the share of the spectra that show a peptide's fragments.

    It is the most by which any sign is commoner in them than in their stretched copies, less the
    noise of that count.
    """
    by_chance = _signs(replace(spectra, mz=spectra.mz * _STRETCH), tolerance)
    shares = (_signs(spectra, tolerance) > np.quantile(by_chance, 1 - _BY_CHANCE, axis=0)).mean(0)
    noise = _DEVIATIONS * (2 * _BY_CHANCE / len(spectra)) ** 0.5
    return max(float(shares.max() - _BY_CHANCE - noise), 0.0)


def _signs(spectra: Spectra, tolerance: Tolerance) -> Floats:
    features = quality_features(spectra, np.arange(len(spectra)), tolerance)
    return features[:, [FEATURE_NAMES.index(name) for name in _SIGNS_OF_A_PEPTIDE]]
