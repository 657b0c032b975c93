"""Model an instrument's mass error as a curve in m/z plus a curve in time, and correct for it.

Both curves interpolate between medians. Medians are robust to incorrect matches and to a second
cluster of errors, and they follow a jump, as when a lock mass is lost.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pepspan_engine.precursors.calibration.observations import MassErrors
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.spectra.batch import Spectra

FEWEST_SPECTRA_PER_KNOT = 15
_MZ_KNOTS, _TIME_KNOTS = (1, 2, 4), (1, 2, 4, 8, 16, 32, 64)
_FOLDS = 3
_LEAST_GAIN = 0.02
"""The share of the held-out error that a model with more knots must save to be chosen."""


class Curve(NamedTuple):
    """A piecewise linear curve through (`at`, `error`), constant beyond its first and last knot."""

    at: Floats
    error: Floats

    def __call__(self, at: Floats) -> Floats:
        """Return the error at each point, or the median of the knots where the point is NaN."""
        return np.where(np.isnan(at), np.median(self.error), np.interp(at, self.at, self.error))


class Calibration(NamedTuple):
    """A mass error as the sum of two curves, in ppm or in m/z."""

    by_mz: Curve
    by_time: Curve
    is_ppm: bool

    def __str__(self) -> str:
        low, high = (f(self.by_mz.error) + f(self.by_time.error) for f in (np.min, np.max))
        unit, digits = ("ppm", 1) if self.is_ppm else ("m/z", 2)
        curves = {"m/z": self.by_mz, "time": self.by_time}
        if by := " and ".join(name for name, curve in curves.items() if len(curve.at) > 1):
            return f"{low:+.{digits}f} to {high:+.{digits}f} {unit}, by {by}"
        return f"{low:+.{digits}f} {unit}"

    def error(self, mz: Floats, time: Floats) -> Floats:
        """Return the expected error at each m/z and time."""
        return self.by_mz(mz) + self.by_time(time)

    def corrected(self, mz: Floats, time: Floats) -> Floats:
        """Return each m/z with its expected error taken off."""
        error = self.error(mz, time)
        return mz / (1 + error * 1e-6) if self.is_ppm else mz - error


def learn_calibration(observed: MassErrors, time: Floats, is_ppm: bool) -> Calibration | None:
    """Return the simplest calibration that best predicts held-out spectra, or None if none helps.

    `time` is by spectrum, and NaN where unknown.
    """
    spectra, number = np.unique(observed.spectrum, return_inverse=True)
    time, fold = time[observed.spectrum], number % _FOLDS
    timed = len(np.unique(observed.spectrum[~np.isnan(time)]))

    def fit(rows: Ints | slice, mz_knots: int, time_knots: int) -> Calibration:
        mz, at, error = observed.mz[rows], time[rows], observed.error[rows]
        by_time = _median_curve(at, error, time_knots)
        by_mz = _median_curve(mz, error - by_time(at), mz_knots)
        return Calibration(by_mz, _median_curve(at, error - by_mz(mz), time_knots), is_ppm)

    def held_out_error(*knots: int) -> float:
        total = 0.0
        for is_held_out in (fold == each for each in range(_FOLDS)):
            expected = fit(np.flatnonzero(~is_held_out), *knots).error(
                observed.mz[is_held_out], time[is_held_out]
            )
            total += np.abs(observed.error[is_held_out] - expected).sum()
        return total

    least, chosen = float(np.abs(observed.error).sum()), None
    for knots in sorted(((m, t) for m in _MZ_KNOTS for t in _TIME_KNOTS), key=sum):
        is_supported = knots[0] * FEWEST_SPECTRA_PER_KNOT <= len(spectra) and (
            knots[1] == 1 or knots[1] * FEWEST_SPECTRA_PER_KNOT <= timed
        )
        if is_supported and (error := held_out_error(*knots)) < least * (1 - _LEAST_GAIN):
            least, chosen = error, knots
    return fit(slice(None), *chosen) if chosen else None


def _median_curve(at: Floats, error: Floats, knots: int) -> Curve:
    """Return the curve through the medians of `knots` equally large groups along `at`."""
    known = np.flatnonzero(~np.isnan(at))
    if knots == 1 or len(known) < knots:
        return Curve(np.zeros(1), np.median(error, keepdims=True))
    parts = np.array_split(known[np.argsort(at[known], kind="stable")], knots)
    return Curve(*(np.array([np.median(column[rows]) for rows in parts]) for column in (at, error)))


def with_precursors_calibrated(spectra: Spectra, time: Floats, calibration: Calibration) -> Spectra:
    """Return the spectra with their precursor m/z and their MS1 peaks corrected."""

    def corrected(mz: Floats, offsets: Ints) -> Floats:
        # A placeholder for a missing m/z must not be shifted into a valid one.
        return np.where(mz > 0, calibration.corrected(mz, np.repeat(time, np.diff(offsets))), mz)

    if surveys := spectra.surveys:
        surveys = surveys._replace(mz=corrected(surveys.mz, surveys.offsets))
    precursor_mz = corrected(spectra.precursor_mz, spectra.precursor_offsets)
    return replace(spectra, precursor_mz=precursor_mz, surveys=surveys)


def with_fragments_calibrated(
    spectra: Spectra, rows: Ints, time: Floats, calibration: Calibration
) -> Spectra:
    """Return the spectra with the fragment m/z of these rows corrected."""
    mz, by_time = spectra.mz.copy(), calibration.by_time(time)
    # One spectrum at a time, because temporary arrays of all of a run's peaks would be too large.
    for row in rows.tolist():
        own = mz[spectra.peak_offsets[row] : spectra.peak_offsets[row + 1]]
        error = np.interp(own, *calibration.by_mz) + by_time[row]
        own[:] = own / (1 + error * 1e-6) if calibration.is_ppm else own - error * (own > 0)
    return replace(spectra, mz=mz)
