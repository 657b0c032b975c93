"""Cross-validation folds by peptide, and even sampling."""

import numpy as np

from pepspan_engine.runtime.arrays import Hashes, Ints

FOLDS = 5


def folds_of(key: Hashes) -> Ints:
    """Return the fold of each hash, so that equal keys share a fold."""
    return (key % np.uint64(FOLDS)).astype(np.int64)


def sample_evenly(rows: Ints, most: int) -> Ints:
    """Return at most `most` of the rows, evenly spaced."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]
