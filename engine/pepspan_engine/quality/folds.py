"""Cross-validation by peptide, and how well it went."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Hashes, Ints

FOLDS = 5


def folds_of(key: Hashes) -> Ints:
    return (key % np.uint64(FOLDS)).astype(np.int64)


def evenly(rows: Ints, most: int) -> Ints:
    """Return at most so many of the rows, from all over the run."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def roc_area(right: Floats, wrong: Floats) -> float:
    """Return the chance that one of the `right` scores beats one of the `wrong`; ties are half."""
    wrong = np.sort(wrong)
    beaten = np.searchsorted(wrong, right, "left") + np.searchsorted(wrong, right, "right")
    return float(beaten.mean() / 2 / len(wrong))
