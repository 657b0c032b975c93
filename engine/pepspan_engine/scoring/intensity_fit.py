"""How well the peaks of a second peptide agree with its predicted intensities.

An ion counts neither way if it lies beyond the spectrum's peaks, or on a peak of a peptide found
before. Intensities are compared by their square roots.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats, Ints, take_segments
from pepspan_engine.scoring.intensities import (
    ION_CHARGE,
    ION_IS_SUFFIX,
    FragmentationSites,
    predicted_roots,
)
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.model import Model
from pepspan_engine.spectra.batch import Activation, Resolution, Spectra
from pepspan_engine.spectra.peak_lookup import PeakLookup
from pepspan_engine.spectra.peaks import LOWEST_MZ

INTENSITY_FEATURES = ("angle", "y_angle", "b_angle", "cosine_of_all_peaks", "intensity_misfit")
"""The spectral angles of all ions and of each series, the cosine between the prediction and all the
peaks that are left, and `_misfit`."""

_MATCHES_AT_ONCE = 256
_TINY = 1e-30
_LIGHTEST_TAG_DA = 100.0
"""A heavier label on every N-terminus, such as TMT or iTRAQ, changes how peptides fragment."""
_BELOW_THE_WEAKEST = 0.8
"""A missing ion, or a fainter prediction, counts as this share of the weakest peak's root."""


def has_predictions(model: Model, alphabet: Alphabet) -> bool:
    """Say whether the spectra are of the network's kind: high-resolution HCD, without a tag."""
    is_hcd = model.activation == Activation.HCD and model.resolution == Resolution.HIGH
    return is_hcd and bool(alphabet.mass[Place.N_TERM] < _LIGHTEST_TAG_DA)


def matched_peaks(peaks: PeakLookup, spectrum: Ints, mz: Floats, tolerance: Tolerance) -> Ints:
    """Return the peak of each [site, ion] in its site's spectrum, or -1."""
    lower, upper, is_ppm = tolerance
    unit = mz * 1e-6 if is_ppm else 1.0
    middle, half_width = mz + unit * (lower + upper) / 2, unit * (upper - lower) / 2
    return peaks.nearest(spectrum[:, None], middle, half_width)


class IntensityFit(NamedTuple):
    """Compares the matches of a run's spectra with the predictions for their peptides."""

    spectra: Spectra
    claimed_in: Ints
    """By peak: the first round in which an earlier peptide explains it."""
    tolerance: Tolerance

    def evidence(self, matches: Matches, rounds: Ints, alphabet: Alphabet) -> Floats:
        """Return the `INTENSITY_FEATURES` of matches of these rounds, as [feature, match]."""
        found, length = np.zeros((len(INTENSITY_FEATURES), len(rounds))), matches.scores["length"]
        rows = np.flatnonzero(length > 1)
        for first in range(0, len(rows), _MATCHES_AT_ONCE):
            own = rows[first : first + _MATCHES_AT_ONCE]
            tokens, queries = matches.peptidoforms[own], matches.queries.take(own)
            sites = FragmentationSites(
                alphabet.plain[tokens], alphabet.mass[tokens], length[own], queries.charge
            )
            found[:, own] = self._features(sites, queries.spectrum, rounds[own])
        return found

    def _features(self, sites: FragmentationSites, spectrum: Ints, rounds: Ints) -> list[Floats]:
        """Return the features of peptides whose spectra each have a peak of some intensity."""
        offsets, rows = take_segments(self.spectra.peak_offsets, spectrum)
        peaks, starts = PeakLookup(offsets, self.spectra.mz[rows]), offsets[:-1]
        height = self.spectra.intensity[rows].astype(np.float64)
        root = np.sqrt(np.where((height > 0) & (height < np.inf), height, 0))
        is_free = self.claimed_in[rows] > rounds[peaks.spectrum]
        lowest = np.fmin.reduceat(peaks.mz, starts).clip(LOWEST_MZ)[sites.peptide, None]
        highest = np.fmax.reduceat(peaks.mz, starts)[sites.peptide, None]
        weakest = np.minimum.reduceat(np.where(root > 0, root, np.inf), starts)
        norm = np.sqrt(np.add.reduceat(root**2 * (is_free & (peaks.mz >= LOWEST_MZ)), starts))

        mz = sites.mz()
        peak = matched_peaks(peaks, sites.peptide, mz, self.tolerance)
        counts = (mz > lowest - 0.5) & (mz < highest + 0.5) & ((peak < 0) | is_free[peak])
        counts &= sites.charge[:, None] >= ION_CHARGE
        seen, expected = root[peak] * (counts & (peak >= 0)), predicted_roots(sites) * counts
        sums = np.array([sites.by_ion(each) for each in (seen * expected, seen**2, expected**2)])
        overall = sums.sum(axis=2)
        return [
            _spectral_angle(*overall),
            _spectral_angle(*sums[:, :, ION_IS_SUFFIX].sum(axis=2)),
            _spectral_angle(*sums[:, :, ~ION_IS_SUFFIX].sum(axis=2)),
            overall[0] / (np.sqrt(overall[2]) * norm + _TINY),
            _misfit(sites, seen / weakest[sites.peptide, None], expected),
        ]


def _spectral_angle(product: Floats, seen: Floats, expected: Floats) -> Floats:
    """Return 1 for the same pattern and 0 for nothing in common, from the three dot products."""
    cosine = product / (np.sqrt(seen * expected) + _TINY)
    angle: Floats = 1 - np.arccos(cosine.clip(0, 1)) * 2 / np.pi
    return angle


def _misfit(sites: FragmentationSites, seen: Floats, expected: np.ndarray) -> Floats:
    """Return the log of the squared log ratios, for each ion seen. The weakest peak is 1.

    Unlike an angle, it forgives a faint peptide the ions that are too weak to be recorded.
    """
    is_seen = seen > 0
    matched = np.maximum(sites.total(expected * is_seen), 0.05 * sites.total(expected))
    scaled = expected * (sites.total(seen) / (matched + _TINY))[sites.peptide, None]
    ratio = np.maximum(scaled, _BELOW_THE_WEAKEST) / np.maximum(seen, _BELOW_THE_WEAKEST)
    misfit: Floats = np.log(0.05 + sites.total(np.log(ratio) ** 2) / sites.total(is_seen).clip(1))
    return misfit
