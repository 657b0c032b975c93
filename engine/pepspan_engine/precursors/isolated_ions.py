"""Every ion that an MS1 scan shows in a spectrum's isolation window, and the evidence for each.

Unlike `coisolation`, this lets envelopes overlap and keeps weak ones: the fragments decide, and the
discriminant weighs the evidence. No peptide is involved, so targets and decoys meet the same ions.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON
from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.spectra.batch import Surveys
from pepspan_engine.spectra.peak_lookup import PeakLookup

_ODDS_OF_CHARGE = {2: 1.0, 3: 1.0, 4: 0.25}
_ACCURACY, _ISOTOPES = 1e-5, 4
_LEAST_FIT, _LEAST_STRENGTH = 0.65, 0.03
_DALTONS_PER_HEAVY_ATOM = 1800.0
"""The mean of a peptide's Poisson distribution of isotopes is its mass over this."""
_NEIGHBOURS = 60
"""So many spectra before and after one are asked whether their MS1 scans show its ions."""


class SurveyPeaks(PeakLookup):
    """The MS1 peaks of all spectra."""

    def __init__(self, surveys: Surveys) -> None:
        super().__init__(surveys.offsets, surveys.mz)
        self.height = np.append(surveys.intensity.clip(0), 0.0)
        """By peak; the place -1, for a missing peak, holds 0."""

    def peak_at(self, spectrum: Ints, mz: Floats) -> Ints:
        """Return the peak at each m/z, as accurately as one scan's peaks agree, or -1."""
        return self.nearest(spectrum, mz, mz * _ACCURACY)

    def height_at(self, spectrum: Ints, mz: Floats) -> Floats:
        """Return the height of that peak, or 0."""
        return self.height[self.peak_at(spectrum, mz)]

    def resolves_isotopes(self) -> bool:
        """Say whether most of the spectra's tallest peaks have an isotope at the accurate m/z."""
        starts = self.offsets[:-1][np.diff(self.offsets) > 0]
        if not len(starts):
            return False
        tallest = np.zeros(len(self.offsets))
        tallest[self.spectrum[starts]] = np.maximum.reduceat(self.height, starts)
        own = np.flatnonzero(self.height[:-1] == tallest[self.spectrum])
        steps = (ISOTOPE_STEP / charge for charge in (1, 2, 3))
        found = [self.peak_at(self.spectrum[own], self.mz[own] + step) >= 0 for step in steps]
        return bool(np.any(found, axis=0).mean() > 0.5)


class IsolatedIons(NamedTuple):
    """Possible precursors, one a row, in order of spectrum, charge and m/z."""

    spectrum: Ints
    charge: Ints
    mz: Floats
    """The m/z of the monoisotopic peak."""
    fit: Floats
    """The cosine of the roots of seen and expected heights, from one place below that peak."""
    isotopes: Ints
    """The number of its peaks that are seen."""
    share: Floats
    """Its share of the ion current in the window."""
    strength: Floats
    """Its share over its misfit, by which ions are worth searching."""

    @property
    def neutral_mass(self) -> Floats:
        """The measured monoisotopic mass."""
        return (self.mz - PROTON) * self.charge

    def take(self, rows: Ints | Bools) -> "IsolatedIons":
        """Return the ions at `rows`."""
        return IsolatedIons._make(column[rows] for column in self)


def isolated_ions(peaks: SurveyPeaks, low: Floats, high: Floats) -> IsolatedIons:
    """Return the envelopes that reach into the windows, whose bounds are by spectrum or NaN."""
    below, above = low[peaks.spectrum], high[peaks.spectrum]
    is_isolated = (below <= peaks.mz) & (peaks.mz <= above)
    height, found = peaks.height, []
    isolated_height = height * np.append(is_isolated, False)
    total = np.bincount(peaks.spectrum, isolated_height[:-1], len(low))
    for charge, odds in _ODDS_OF_CHARGE.items():
        step = ISOTOPE_STEP / charge
        mono = np.flatnonzero((peaks.mz >= below - 2 * step) & (peaks.mz <= above))
        mono = mono[height[mono] * peaks.height_at(peaks.spectrum[mono], peaks.mz[mono] + step) > 0]
        spectrum, mz = peaks.spectrum[mono], peaks.mz[mono]
        members = np.array([peaks.peak_at(spectrum, mz + n * step) for n in range(-1, _ISOTOPES)])
        seen, expected = height[members], _expected(mz * charge)
        fit = np.sqrt(seen[1:] * expected).sum(axis=0) / np.sqrt(seen.sum(axis=0))
        # A peak that is far too tall is mostly another ion's.
        scale = (seen[1:3] / expected[:2]).min(axis=0)
        current = np.minimum(isolated_height[members[1:]], 2 * scale * expected).sum(axis=0)
        share = current / np.maximum(total[spectrum], np.finfo(float).tiny)
        isotopes, strength = np.count_nonzero(seen[1:], axis=0), odds * share / (1.02 - fit)
        ions = IsolatedIons(spectrum, np.full(len(mz), charge), mz, fit, isotopes, share, strength)
        found.append(ions.take((fit >= _LEAST_FIT) & (strength >= _LEAST_STRENGTH)))
    ions = IsolatedIons(*map(np.concatenate, zip(*found, strict=True)))
    return ions.take(np.argsort(ions.spectrum, kind="stable"))


def _expected(mass: Floats) -> Floats:
    """Return as [isotope, ion] the Poisson shares of a peptide's first isotopes."""
    ratios = mass / _DALTONS_PER_HEAVY_ATOM / np.arange(1, _ISOTOPES)[:, None]
    heights = np.vstack([np.ones(len(mass)), ratios.cumprod(axis=0)])
    shares: Floats = heights / heights.sum(axis=0)
    return shares


def elution_of(ions: IsolatedIons, peaks: SurveyPeaks) -> tuple[Floats, Floats]:
    """Return how often neighbouring MS1 scans show each ion's first two isotopes, and do not.

    A spectrum keeps only the peaks around its own window, so the scans are those of the spectra
    before and after it whose windows lie near the ion.
    """
    count, second = len(peaks.offsets) - 1, ions.mz + ISOTOPE_STEP / ions.charge
    has_peaks = np.flatnonzero(np.diff(peaks.offsets))
    first, last = np.full((2, count + 2 * _NEIGHBOURS), np.nan)
    first[has_peaks + _NEIGHBOURS] = peaks.mz[peaks.offsets[has_peaks]]
    last[has_peaks + _NEIGHBOURS] = peaks.mz[peaks.offsets[has_peaks + 1] - 1]
    ions_and_others = []
    for step in range(2 * _NEIGHBOURS + 1):
        near = ions.spectrum + step
        covered = np.flatnonzero((first[near] <= ions.mz) & (second <= last[near]))
        ions_and_others.append((covered, near[covered] - _NEIGHBOURS))
    ion, other = map(np.concatenate, zip(*ions_and_others, strict=True))
    heights = peaks.height_at(other, ions.mz[ion]), peaks.height_at(other, second[ion])
    # Spectra of one MS1 scan have the very same peaks.
    is_other_scan = heights[0] != peaks.height_at(ions.spectrum, ions.mz)[ion]
    is_seen = (heights[0] > 0) & (heights[1] > 0)
    seen, missed = (
        np.bincount(ion, is_other_scan & own, len(second)) for own in (is_seen, ~is_seen)
    )
    return seen.astype(float), missed.astype(float)
