"""Finding peaks by spectrum and m/z, for many ions at once."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints

HIGHEST_MZ = 2.0**15 - 1
"""More than any m/z that is looked up, so that a spectrum and an m/z make one sorted key."""


class PeakLookup:
    """The peaks of many spectra, in any order within each."""

    def __init__(self, offsets: Ints, mz: Floats) -> None:
        self.offsets, self.mz = offsets, mz
        self.spectrum = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        keys = _keys(self.spectrum, mz)
        self._order = np.concatenate([[-1], np.argsort(keys, kind="stable"), [-1]])
        self._keys = np.concatenate([[-np.inf], keys[self._order[1:-1]], [np.inf]])

    def nearest(self, spectrum: Ints, mz: Floats, reach: Floats | float) -> Ints:
        """Return the peak of each spectrum that is nearest to an m/z, or -1 if beyond reach."""
        wanted = _keys(spectrum, mz)
        place = self._keys.searchsorted(wanted)
        place -= wanted - self._keys[place - 1] < self._keys[place] - wanted
        return np.where(np.abs(self._keys[place] - wanted) <= reach, self._order[place], -1)


def _keys(spectrum: Ints, mz: Floats) -> Floats:
    return spectrum * (HIGHEST_MZ + 1) + mz.clip(0, HIGHEST_MZ)
