"""Sorting inside kernels, where `np.argsort` would take seconds to compile."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Hashes, Ints
from pepspan_engine.runtime.jit import kernel


@kernel
def stable_order(keys: Floats | Hashes) -> Ints:
    """Return the indices that sort the keys, none of which is NaN, keeping equal ones in order."""
    count = len(keys)
    order, merged = np.empty(count, np.int64), np.empty(count, np.int64)
    for place in range(count):
        order[place] = place
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for place in range(start, end):
                if left < middle and (right == end or keys[order[left]] <= keys[order[right]]):
                    merged[place], left = order[left], left + 1
                else:
                    merged[place], right = order[right], right + 1
        order, merged, width = merged, order, 2 * width
    return order
