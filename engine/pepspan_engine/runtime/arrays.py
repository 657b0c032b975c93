"""Names for the array types that cross module boundaries, and helpers for ragged arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Int8s = NDArray[np.int8]
Int16s = NDArray[np.int16]
Int32s = NDArray[np.int32]
Ints = NDArray[np.int64]
Hashes = NDArray[np.uint64]
Float32s = NDArray[np.float32]
Floats = NDArray[np.float64]
Records = NDArray[np.void]


def offsets_of(counts: ArrayLike) -> Ints:
    """Return the n + 1 offsets of n consecutive segments of the given sizes."""
    sizes = np.asarray(counts, dtype=np.int64)
    offsets = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def take_segments(offsets: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Return the new offsets of the chosen segments, and the old indices of their elements."""
    counts = offsets[rows + 1] - offsets[rows]
    taken = offsets_of(counts)
    return taken, np.arange(taken[-1]) + np.repeat(offsets[rows] - taken[:-1], counts)
