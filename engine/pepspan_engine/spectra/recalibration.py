"""Template-free recalibration of ion-trap spectra (Kim 2012, 3.2.2).

Scaled by `NOMINAL_SCALE`, the m/z of a peptide's fragments lie near whole numbers, whatever its
sequence. The line that brings a spectrum's strong peaks closest to them is its miscalibration. Kim
fits it by least squares. Here the fit maximises a likelihood that allows for noise and doubly
charged ions. It searches a grid, because errors near half a dalton wrap around and mislead a local
fit.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import NOMINAL_SCALE
from pepspan_engine.runtime.arrays import Float32s, Floats, Ints
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.runtime.sorting import stable_order

STRONGEST, FEWEST = 60, 10
"""The number of peaks that are fitted, and the fewest for which a fit is tried."""
SHIFTS = np.arange(-20, 20) * 0.025
"""The grid of shifts at the mean m/z of the strong peaks. It spans one whole m/z unit."""
SLOPES = np.arange(-12, 13) * 50e-6
PHASES = 200
"""The number of bins for the fractional part of a scaled m/z."""

# The spread of the line in well calibrated spectra, from peptide composition and trap scatter.
USUAL_SHIFT, USUAL_SLOPE = 0.07, 100e-6
# Its spread in a miscalibrated trap. This prior keeps chance fits from being steep.
LIKELY_SHIFT, LIKELY_SLOPE = 0.25, 300e-6
SIGNIFICANT_NATS = float(np.log(100))

_SPREAD = 0.12
_AT_WHOLE, _AT_HALF, _ANYWHERE = 0.5, 0.1, 0.4


class Drift(NamedTuple):
    """The calibration error of each spectrum: a peak is seen `offset + slope * mz` too high."""

    offset: Floats
    slope: Floats
    evidence: Floats
    """The log-odds, in nats, of this line against any that good calibration would give."""

    def where_significant(self) -> "Drift":
        """Return the drift with offset and slope set to 0 where the evidence is weak."""
        is_significant = self.evidence >= SIGNIFICANT_NATS
        return Drift(self.offset * is_significant, self.slope * is_significant, self.evidence)


def log_density(phase: Floats) -> Floats:
    """Return the log density of the fractional part (0 to 1) of a strong peak's scaled m/z."""

    def gaussian(distance: Floats) -> Floats:
        density: Floats = np.exp(-((distance / _SPREAD) ** 2) / 2) / _SPREAD / np.sqrt(2 * np.pi)
        return density

    from_half = np.abs(phase - 0.5)
    return np.log(
        _AT_WHOLE * gaussian(0.5 - from_half) + _AT_HALF * gaussian(from_half) + _ANYWHERE
    )


_LOG_DENSITY = log_density((np.arange(PHASES) + 0.5) / PHASES)
_BY_SHIFT = _LOG_DENSITY[
    (np.arange(PHASES)[:, None] - np.round(SHIFTS * PHASES).astype(np.int64)) % PHASES
]
"""[phase, shift]: the log density once that shift is subtracted."""


def no_drift(spectra: int) -> Drift:
    """Return a drift of 0 for that many spectra."""
    return Drift(np.zeros(spectra), np.zeros(spectra), np.zeros(spectra))


def find_drift(
    mz: Floats, intensity: Float32s, first: Ints, end: Ints, expected: tuple[float, float]
) -> Drift:
    """Return the drift of each range of peaks, beyond the `expected` offset and slope."""
    drift = no_drift(len(first))
    _fit(mz, intensity, first, end, expected, _BY_SHIFT, drift)
    return drift


@kernel
def _fit(
    all_mz: Floats,
    all_intensity: Float32s,
    first: Ints,
    end: Ints,
    expected: tuple[float, float],
    by_shift: Floats,
    drift: Drift,
) -> None:
    """Fill in `drift` with the most probable line on the grid, for each range of peaks."""
    mz, fit = np.empty(STRONGEST), np.empty(len(SHIFTS))
    for row in range(len(first)):
        negated_intensity = np.zeros(end[row] - first[row])
        for peak in range(first[row], end[row]):
            if 0 < all_mz[peak] < 1e6 and 0 < all_intensity[peak] < np.inf:
                negated_intensity[peak - first[row]] = -all_intensity[peak]
        count, total = 0, 0.0
        for peak in stable_order(negated_intensity):
            if count < STRONGEST and negated_intensity[peak] < 0:
                mz[count] = all_mz[first[row] + peak] * (1 - expected[1]) - expected[0]
                count, total = count + 1, total + mz[count]
        if count < FEWEST:
            continue
        centre, best, best_usual = total / count, -np.inf, -np.inf
        for slope in SLOPES:
            for step in range(len(fit)):
                fit[step] = 0.0
            for peak in range(count):
                scaled = (mz[peak] - slope * (mz[peak] - centre)) * NOMINAL_SCALE
                phase = int(np.floor(scaled * PHASES)) % PHASES
                for step in range(len(fit)):
                    fit[step] += by_shift[phase, step]
            for step, shift in enumerate(SHIFTS):
                prior_penalty = ((shift / USUAL_SHIFT) ** 2 + (slope / USUAL_SLOPE) ** 2) / 2
                best_usual = max(best_usual, fit[step] - prior_penalty)
                # Lines a whole number apart fit alike. Take the one that is smallest on average
                # from m/z 0 to the strong peaks.
                midway = shift - slope * centre / 2
                midway -= np.rint(midway)
                prior_penalty = ((midway / LIKELY_SHIFT) ** 2 + (slope / LIKELY_SLOPE) ** 2) / 2
                if fit[step] - prior_penalty > best:
                    best = fit[step] - prior_penalty
                    drift.offset[row], drift.slope[row] = midway - slope * centre / 2, slope
        drift.evidence[row] = best - best_usual
