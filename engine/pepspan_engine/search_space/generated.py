"""Candidates that are made while searching: from a kernel's output to sorted blocks."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Ints
from pepspan_engine.runtime.jit import leaf
from pepspan_engine.search_space.candidates import CandidateBlock

FULL = -1
_BINS_PER_DALTON = 100
_ROWS = 1 << 17
_MEAN_LENGTH = 24


class Buffer(NamedTuple):
    """Row r's residues are `residues[offsets[r] : offsets[r + 1]]`."""

    wanted: Bools
    """By bins of mass: whether any query could use a peptide of that mass."""
    neutral_mass: Floats
    offsets: Ints
    flags: Bytes
    residues: Bytes


Filler = Callable[[Buffer, int], tuple[int, int]]
"""Fills a buffer from a unit of work on. Returns the first unit left undone, and the rows."""


def wanted_masses(low: Floats, high: Floats) -> Bools:
    """Return the bins that touch any of the closed ranges."""
    first, last = (np.maximum(end * _BINS_PER_DALTON, 0).astype(np.int64) for end in (low, high))
    size = last.max(initial=0) + 3
    changes = np.bincount(np.maximum(first - 1, 0), minlength=size) - np.bincount(
        last + 2, None, size
    )
    return np.cumsum(changes) > 0


@leaf
def is_wanted(buffer: Buffer, neutral_mass: float) -> bool:
    place = int(neutral_mass * _BINS_PER_DALTON)
    return place < len(buffer.wanted) and bool(buffer.wanted[place])


@leaf
def add_row(buffer: Buffer, row: int, neutral_mass: float, length: int, flags: int) -> int:
    """Return where the row's residues are to be written, or `FULL`."""
    start = buffer.offsets[row]
    if row == len(buffer.flags) or start + length > len(buffer.residues):
        return FULL
    buffer.neutral_mass[row], buffer.flags[row] = neutral_mass, flags
    buffer.offsets[row + 1] = start + length
    return start


def generate(fill: Filler, units: range, wanted: Bools) -> Iterator[CandidateBlock]:
    """Yield all that `fill` makes of the units, in blocks of bounded size."""
    unit, room = units.start, _ROWS
    while unit < units.stop:
        offsets, residues = np.zeros(room + 1, np.int64), np.empty(room * _MEAN_LENGTH, np.uint8)
        buffer = Buffer(wanted, np.empty(room), offsets, np.empty(room, np.uint8), residues)
        undone, rows = fill(buffer, unit)
        unit, room = undone, room * 2 if undone == unit else room
        if rows:
            order = np.argsort(buffer.neutral_mass[:rows])
            lengths = np.diff(offsets[: rows + 1]).astype(np.uint8)
            columns = (
                column[order] for column in (buffer.neutral_mass, offsets, lengths, buffer.flags)
            )
            block = CandidateBlock._make([*columns, residues[: offsets[rows]].copy()])
            for column in block:
                column.flags.writeable = False
            yield block
