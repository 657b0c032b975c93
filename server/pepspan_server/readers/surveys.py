"""MS1 scans, of which each MS2 spectrum keeps the peaks around its isolation window."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pepspan_engine.spectra.batch import MOST_SURVEY_PEAKS
from pepspan_engine.spectra.isolation import WIDEST_ISOLATION, isolation_window
from pepspan_server.readers.centroids import centroid, is_profile
from pepspan_server.readers.spectrum import NO_PEAKS, Malformed, RawPeaks, RawSpectrum

_HIGHEST_INTENSITY = np.finfo(np.float32).max
_MARGIN_MZ = 2.1
"""Kept on each side of the window, for the rest of an envelope that reaches into it."""


class Survey:
    """The peaks of one MS1 scan."""

    def __init__(self, decode: Callable[[], RawPeaks], maybe_profile: bool) -> None:
        """Decode the scan. A damaged one counts as empty, since a search can do without it."""
        self._points, self._maybe_profile = NO_PEAKS, maybe_profile
        with suppress(Malformed):
            mz, intensity = decode()
            if (mz[1:] >= mz[:-1]).all() and np.abs(intensity).max(initial=0) < _HIGHEST_INTENSITY:
                self._points = RawPeaks(mz.astype(np.float64, copy=False), intensity)

    def around(self, spectrum: RawSpectrum) -> RawPeaks:
        """Return the centroided peaks in and near the spectrum's isolation window."""
        low, high = spectrum.isolated
        if spectrum.precursors:
            low, high = map(float, isolation_window(low, high, spectrum.precursors[0][0]))
        if not 0 < high - low <= WIDEST_ISOLATION:
            return NO_PEAKS
        mz, intensity = self._points
        first, end = mz.searchsorted((max(low - _MARGIN_MZ, 0), high + _MARGIN_MZ)).tolist()
        near = RawPeaks(mz[first:end], intensity[first:end])
        if self._maybe_profile and is_profile(near):
            near = centroid(near)
        return near if len(near.mz) <= MOST_SURVEY_PEAKS else NO_PEAKS
