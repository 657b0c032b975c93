"""Runs whose peaks are too many for memory. They wait on disk, and are analysed part by part.

Where a run is divided depends on its spectra alone, and never on `--memory` or on how it arrived.
"""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.spectra.batch import Spectra
from pepspan_indexer.support.atomic import writing
from pepspan_indexer.support.resources import available_bytes

MOST_SPECTRA, MOST_PEAKS = 100_000, 25_000_000
"""The size of the longest run that is searched as a whole, and about that of the longest part."""

_SAMPLE_SHARE, _SAMPLE_STRETCHES = 0.2, 40
"""A sample has this share of a part's spectra, in stretches, so that pairs stay together."""
_LEAST_SAMPLE = 2500
"""Where spectra have many peaks, parts are short, and that share would be too few to learn from."""
_BYTES_PER_SPECTRUM = 1200
"""About what a search keeps of each spectrum to its end."""


class GatheredSpectra:
    """A run's spectra as they arrive: in memory, or if it is long in a temporary file."""

    def __init__(self, name: str) -> None:
        """`name` is what errors call the run."""
        self._name, self._held = name, list[Spectra]()
        self._outlines, self._places = list[Spectra](), list[int]()
        self._firsts, self._peaks = [0], 0

    def __len__(self) -> int:
        return self._firsts[-1]

    @property
    def is_long(self) -> bool:
        """Whether the run is searched in parts."""
        return len(self) > MOST_SPECTRA or self._peaks > MOST_PEAKS

    def add(self, spectra: Spectra) -> None:
        """Append the next spectra, or refuse the run if not even their hits would fit in memory."""
        self._firsts.append(len(self) + len(spectra))
        self._peaks += len(spectra.mz)
        self._held.append(spectra)
        if self.is_long:
            require_room(self._name, len(self))
            while self._held:
                self._write(self._held.pop(0))

    def whole(self) -> Spectra:
        """Return all spectra at once."""
        if not self.is_long:
            return self._held[0] if len(self._held) == 1 else Spectra.concatenate(self._held)
        return self._read(0, len(self))

    def outline(self) -> Spectra:
        """Return a long run's spectra with their numbers of peaks, but without the peaks."""
        if len(self._outlines) > 1:
            ids: Any = np.concatenate([each.ids for each in self._outlines])
            without_ids = [replace(each, ids=()) for each in self._outlines]
            self._outlines = [replace(Spectra.concatenate(without_ids), ids=ids)]
        return self._outlines[0]

    def bounds(self) -> list[int]:
        """Return where each part of a long run begins, and where the last one ends."""
        peaks = np.diff(self.outline().peak_offsets)
        load = np.cumsum(np.maximum(peaks / MOST_PEAKS, 1 / MOST_SPECTRA))
        ends = np.linspace(0, load[-1], int(np.ceil(load[-1] - 1e-6)) + 1)[1:-1]
        return sorted({0, *np.searchsorted(load, ends + 1e-9, "right").tolist(), len(self)})

    def parts(self) -> Iterator[tuple[int, Spectra]]:
        """Yield each part of a long run, with the number of spectra before it."""
        return ((first, self._read(first, end)) for first, end in pairwise(self.bounds()))

    def sample(self) -> Spectra:
        """Return stretches of spectra from all over a long run, to learn its settings from."""
        part = len(self) / (len(self.bounds()) - 1)
        size = max(part * _SAMPLE_SHARE, min(part, _LEAST_SAMPLE)) / _SAMPLE_STRETCHES
        firsts = np.unique(np.arange(_SAMPLE_STRETCHES) * len(self) // _SAMPLE_STRETCHES).tolist()
        return Spectra.concatenate(
            [self._read(first, first + max(int(size), 1)) for first in firsts]
        )

    def _write(self, spectra: Spectra) -> None:
        with writing(f"the peaks of {self._name} to {tempfile.gettempdir()} (set TMPDIR)"):
            if not self._places:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._places.append(self._file.tell())
            pickle.dump(spectra, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        mz, intensity = spectra.mz[:0].copy(), spectra.intensity[:0].copy()
        ids: Any = np.array(spectra.ids, np.dtypes.StringDType())  # Smaller than a list of them.
        outline = replace(spectra, ids=ids, mz=mz, intensity=intensity, surveys=None, ms3=None)
        self._outlines.append(outline)

    def _read(self, first: int, end: int) -> Spectra:
        """Return the spectra from `first` up to `end` from the temporary file."""
        pieces = []
        for place, (start, stop) in zip(self._places, pairwise(self._firsts), strict=True):
            if start < end and first < stop:
                self._file.seek(place)
                piece, rows = pickle.load(self._file), np.arange(max(first, start), min(end, stop))
                pieces.append(piece if len(rows) == len(piece) else piece.take(rows - start))
        return Spectra.concatenate(pieces)


def most_spectra() -> float:
    """Return how many spectra the longest run may have whose results would fit in memory."""
    return available_bytes() / _BYTES_PER_SPECTRUM


def require_room(name: str, spectra: int) -> None:
    """Refuse a run that has at least so many spectra, if their results would not fit in memory."""
    if spectra > (most := most_spectra()):
        raise InputError(
            f"{name}: has over {int(most):,} spectra, too many for the "
            f"{available_bytes() / 1e9:.1f} GB of memory that this process can use, whatever "
            "--memory says; split it into files of fewer, and give each to a command of its own."
        )
