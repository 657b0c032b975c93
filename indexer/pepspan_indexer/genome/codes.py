"""Which genetic code applies where in a packed genome, whose organelles have their own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.runtime.jit import leaf

CodeChanges = Sequence[Sequence[int]]
"""The packed position and the code of each contig whose code is not that of the contig before."""


class CodeMap(NamedTuple):
    """The genetic codes along both strands of a packed genome."""

    codes: Ints
    """The distinct NCBI numbers. A table of codons has a row for each."""
    bounds: Ints
    """The ascending positions at which the code changes, each between two contigs."""
    rows: Ints
    """The row of the code before each bound, and then of that after the last."""

    def rows_at(self, bases: Ints) -> Ints:
        """Return the row of the code at each position."""
        return self.rows[np.searchsorted(self.bounds, bases, "right")]

    def tables(self, table_of: Callable[[int], Bytes]) -> Bytes:
        """Return the table of each code, as the rows of one array."""
        return np.stack([table_of(code) for code in self.codes.tolist()])


def make_code_map(first_code: int, changes: CodeChanges = (), size: int = 0) -> CodeMap:
    """Return the codes of a genome whose two strands have `size` packed bases together."""
    positions, changed = np.array(changes, np.int64).reshape(-1, 2).T
    codes, rows = np.unique(np.append(first_code, changed), return_inverse=True)
    bounds = np.concatenate([positions - 1, (size - positions + 1)[::-1]])
    return CodeMap(
        codes, bounds, np.concatenate([rows, rows[-2::-1] if len(changed) else rows[:0]])
    )


@leaf
def code_row(codes: CodeMap, base: int) -> int:
    """Return the row of the code at a position."""
    low, high = 0, len(codes.bounds)
    while low < high:
        middle = (low + high) // 2
        if codes.bounds[middle] <= base:
            low = middle + 1
        else:
            high = middle
    return int(codes.rows[low])
