"""An MS1 scan, of which each MS2 spectrum keeps the peaks around its isolation window."""

import math
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepspan_engine.spectra.batch import MOST_SURVEY_PEAKS
from pepspan_engine.spectra.isolation import SURVEY_MARGIN, USUAL_ISOLATION, WIDEST_SEARCHED
from pepspan_server.readers.centroids import centroid, is_profile
from pepspan_server.readers.mobility import sum_mobility_scans
from pepspan_server.readers.spectrum import NO_PEAKS, Malformed, RawPeaks, RawSpectrum

_HIGHEST_INTENSITY = np.finfo(np.float32).max
_FINER_THAN_ISOTOPES = 0.11
"""An m/z step below that between a peptide's isotopes, which are evenly spaced too."""
_MOBILITY_REACH = 0.05
"""The distance in 1/K0 from a spectrum within which an ion may have been isolated with it."""


class SurveyPoints(NamedTuple):
    """The points of an MS1 scan."""

    mz: NDArray[Any]
    intensity: NDArray[Any]
    mobility: NDArray[Any] | None = None
    """The ion mobility of each point, if the file gives it."""


_NO_POINTS = SurveyPoints(*NO_PEAKS)


class Survey:
    """The points of one MS1 scan or timsTOF frame, in memory or in a temporary file."""

    def __init__(
        self,
        decode: Callable[[], SurveyPoints],
        *,
        maybe_profile: bool = False,
        lists_mobility_scans: bool = False,
    ) -> None:
        """Decode the scan. A damaged one counts as empty, since a search can do without it."""
        self._maybe_profile, self._lists_mobility_scans = maybe_profile, lists_mobility_scans
        points = _NO_POINTS
        with suppress(Malformed), np.errstate(all="ignore"):
            mz, intensity, mobility = decode()
            if np.isfinite(mz).all() and np.abs(intensity).max(initial=0) < _HIGHEST_INTENSITY:
                points = _ascending(mz.astype(np.float64, copy=False), intensity, mobility)
        self._pieces = [points]
        self._stored: tuple[IO[bytes], int] | None = None
        self.size = len(points.mz)
        """The number of its points."""

    def extend(self, other: "Survey") -> None:
        """Take in another mobility scan of the same frame."""
        self._pieces += other._pieces
        self._lists_mobility_scans, self.size = True, self.size + other.size

    def move_to(self, file: IO[bytes]) -> None:
        """Free the points, after appending them to a temporary file."""
        offset = file.seek(0, os.SEEK_END)
        pickle.dump(self._points(), file, pickle.HIGHEST_PROTOCOL)
        file.flush()
        self._pieces, self._stored = [], (file, offset)

    def around(self, spectrum: RawSpectrum, mobility: float = math.nan) -> RawPeaks:
        """Return the centroids in and near the spectrum's isolation window, at its mobility."""
        low, high = _isolation(spectrum)
        if not 0 < high - low <= WIDEST_SEARCHED:
            return NO_PEAKS
        points = self._points()
        own = slice(
            *points.mz.searchsorted((max(low - SURVEY_MARGIN, 0), high + SURVEY_MARGIN)).tolist()
        )
        near = RawPeaks(points.mz[own], points.intensity[own])
        if points.mobility is not None and not math.isnan(mobility):
            with np.errstate(all="ignore"):
                is_near = np.abs(points.mobility[own] - np.float64(mobility)) <= _MOBILITY_REACH
            near = RawPeaks(near.mz[is_near], near.intensity[is_near])
        if self._lists_mobility_scans:
            near = _summed(near)
        elif self._maybe_profile and is_profile(near):
            near = centroid(near)
        return near if len(near.mz) <= MOST_SURVEY_PEAKS else NO_PEAKS

    def centroids(self) -> RawPeaks:
        """Return all centroids, summed over ion mobility.

        The points show whether they are a profile, since converters have called those centroids.
        """
        points = RawPeaks(*self._points()[:2])
        if self._lists_mobility_scans:
            return _summed(points)
        is_seen = points.intensity > 0
        if self._maybe_profile and not is_seen.all() and is_profile(points):
            return centroid(points)
        # Centroids may have kept the zeros of their profile between them.
        seen = RawPeaks(points.mz[is_seen], points.intensity[is_seen])
        return centroid(points) if is_profile(seen, _FINER_THAN_ISOTOPES) else seen

    def _points(self) -> SurveyPoints:
        """Return all points, in order of m/z."""
        if self._stored:
            file, offset = self._stored
            file.seek(offset)
            return pickle.load(file)
        if len(self._pieces) > 1:
            mz, intensity, mobility = zip(*self._pieces, strict=True)
            known = [each for each in mobility if each is not None]
            joined = np.concatenate(known) if sum(map(len, known)) == self.size > 0 else None
            self._pieces = [_ascending(np.concatenate(mz), np.concatenate(intensity), joined)]
        return self._pieces[0]


def _summed(points: RawPeaks) -> RawPeaks:
    mz, total = sum_mobility_scans(points)
    return RawPeaks(*_ascending(mz, total.clip(max=_HIGHEST_INTENSITY), None)[:2])


def _isolation(spectrum: RawSpectrum) -> tuple[float, float]:
    """Return the m/z bounds as stated, or else the usual width around the first precursor."""
    low, high = spectrum.isolated
    if low < high or not spectrum.precursors:
        return low, high
    mz = spectrum.precursors[0][0]
    return mz - USUAL_ISOLATION / 2, mz + USUAL_ISOLATION / 2


def _ascending(
    mz: NDArray[Any], intensity: NDArray[Any], mobility: NDArray[Any] | None
) -> SurveyPoints:
    if (mz[1:] >= mz[:-1]).all():
        return SurveyPoints(mz, intensity, mobility)
    order = np.argsort(mz, kind="stable")
    return SurveyPoints(mz[order], intensity[order], None if mobility is None else mobility[order])
