"""Cross-validation folds by peptide, even sampling, and the area under the ROC curve."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Hashes, Ints

FOLDS = 5


def folds_of(key: Hashes) -> Ints:
    """Return the fold of each hash, so that equal keys share a fold."""
    return (key % np.uint64(FOLDS)).astype(np.int64)


def sample_evenly(rows: Ints, most: int) -> Ints:
    """Return at most `most` of the rows, evenly spaced."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def roc_area(positives: Floats, negatives: Floats) -> float:
    """Return the probability that a positive scores above a negative; a tie counts as half."""
    negatives = np.sort(negatives)
    beaten = np.searchsorted(negatives, positives, "left") + np.searchsorted(
        negatives, positives, "right"
    )
    return float(beaten.mean() / 2 / len(negatives))
