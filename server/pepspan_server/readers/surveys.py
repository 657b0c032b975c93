"""MS1 scans, of which each MS2 spectrum keeps the peaks around its isolation window."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pepspan_engine.spectra.batch import MOST_SURVEY_PEAKS, USUAL_ISOLATION, WIDEST_ISOLATION
from pepspan_server.readers.centroids import centroid, is_profile
from pepspan_server.readers.spectrum import NO_PEAKS, Malformed, RawPeaks, RawSpectrum

_HIGHEST_INTENSITY = np.finfo(np.float32).max
_MARGIN_MZ = 2.1
"""Holds the rest of an envelope that reaches into the window."""


class Survey:
    def __init__(self, decode: Callable[[], RawPeaks], maybe_profile: bool) -> None:
        """A search can do without an MS1 scan, so a damaged one counts as empty."""
        self._points, self._maybe_profile = NO_PEAKS, maybe_profile
        with suppress(Malformed):
            mz, intensity = decode()
            if (mz[1:] >= mz[:-1]).all() and np.abs(intensity).max(initial=0) < _HIGHEST_INTENSITY:
                self._points = RawPeaks(mz.astype(np.float64, copy=False), intensity)

    def around(self, spectrum: RawSpectrum) -> RawPeaks:
        low, high = spectrum.isolated
        if not low < high and spectrum.precursors:
            aimed_at = spectrum.precursors[0][0]
            low, high = aimed_at - USUAL_ISOLATION / 2, aimed_at + USUAL_ISOLATION / 2
        if not 0 < high - low <= WIDEST_ISOLATION:
            return NO_PEAKS
        mz, intensity = self._points
        first, end = mz.searchsorted((max(low - _MARGIN_MZ, 0), high + _MARGIN_MZ)).tolist()
        near = RawPeaks(mz[first:end], intensity[first:end])
        if self._maybe_profile and is_profile(near):
            near = centroid(near)
        return near if len(near.mz) <= MOST_SURVEY_PEAKS else NO_PEAKS
