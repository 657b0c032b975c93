"""An instrument's mass error as a line in m/z plus a curve in time.

Both join medians, which neither a wrong match nor a second cluster of errors pulls far, and which
follow a jump, as when a lock mass is lost.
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
"""The share of the held-out error that more knots have to save."""


class Curve(NamedTuple):
    """Level beyond its first and last knot."""

    at: Floats
    error: Floats

    def __call__(self, at: Floats) -> Floats:
        return np.where(np.isnan(at), np.median(self.error), np.interp(at, self.at, self.error))


class Calibration(NamedTuple):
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
        return self.by_mz(mz) + self.by_time(time)

    def corrected(self, mz: Floats, time: Floats) -> Floats:
        error = self.error(mz, time)
        return mz / (1 + error * 1e-6) if self.is_ppm else mz - error


def learn_calibration(seen: MassErrors, time: Floats, is_ppm: bool) -> Calibration | None:
    """Return the simplest that serves held-out spectra best, which may be none.

    `time` is by spectrum, and NaN where unknown.
    """
    spectra, number = np.unique(seen.spectrum, return_inverse=True)
    time, fold = time[seen.spectrum], number % _FOLDS
    timed = len(np.unique(seen.spectrum[~np.isnan(time)]))

    def fit(rows: Ints | slice, mz_knots: int, time_knots: int) -> Calibration:
        mz, at, error = seen.mz[rows], time[rows], seen.error[rows]
        by_time = _medians(at, error, time_knots)
        by_mz = _medians(mz, error - by_time(at), mz_knots)
        return Calibration(by_mz, _medians(at, error - by_mz(mz), time_knots), is_ppm)

    def held_out_error(*knots: int) -> float:
        total = 0.0
        for held in (fold == each for each in range(_FOLDS)):
            expected = fit(np.flatnonzero(~held), *knots).error(seen.mz[held], time[held])
            total += np.abs(seen.error[held] - expected).sum()
        return total

    least, chosen = float(np.abs(seen.error).sum()), None
    for knots in sorted(((m, t) for m in _MZ_KNOTS for t in _TIME_KNOTS), key=sum):
        is_supported = knots[0] * FEWEST_SPECTRA_PER_KNOT <= len(spectra) and (
            knots[1] == 1 or knots[1] * FEWEST_SPECTRA_PER_KNOT <= timed
        )
        if is_supported and (error := held_out_error(*knots)) < least * (1 - _LEAST_GAIN):
            least, chosen = error, knots
    return fit(slice(None), *chosen) if chosen else None


def _medians(at: Floats, error: Floats, knots: int) -> Curve:
    known = np.flatnonzero(~np.isnan(at))
    if knots == 1 or len(known) < knots:
        return Curve(np.zeros(1), np.median(error, keepdims=True))
    parts = np.array_split(known[np.argsort(at[known], kind="stable")], knots)
    return Curve(*(np.array([np.median(column[rows]) for rows in parts]) for column in (at, error)))


def with_precursors_calibrated(spectra: Spectra, time: Floats, calibration: Calibration) -> Spectra:
    def corrected(mz: Floats, offsets: Ints) -> Floats:
        # What stands for a missing m/z must not become one.
        return np.where(mz > 0, calibration.corrected(mz, np.repeat(time, np.diff(offsets))), mz)

    if surveys := spectra.surveys:
        surveys = surveys._replace(mz=corrected(surveys.mz, surveys.offsets))
    precursor_mz = corrected(spectra.precursor_mz, spectra.precursor_offsets)
    return replace(spectra, precursor_mz=precursor_mz, surveys=surveys)


def with_fragments_calibrated(
    spectra: Spectra, rows: Ints, time: Floats, calibration: Calibration
) -> Spectra:
    mz, by_time = spectra.mz.copy(), calibration.by_time(time)
    # Spectrum by spectrum, for a run's peaks are too many to hold several times over.
    for row in rows.tolist():
        own = mz[spectra.peak_offsets[row] : spectra.peak_offsets[row + 1]]
        error = np.interp(own, *calibration.by_mz) + by_time[row]
        own[:] = own / (1 + error * 1e-6) if calibration.is_ppm else own - error * (own > 0)
    return replace(spectra, mz=mz)
