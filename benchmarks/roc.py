"""The area under a ROC curve, by which classifiers are compared."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats


def roc_area(positives: Floats, negatives: Floats) -> float:
    """Return the probability that a positive scores above a negative; a tie counts as half."""
    negatives = np.sort(negatives)
    beaten = np.searchsorted(negatives, positives, "left") + np.searchsorted(
        negatives, positives, "right"
    )
    return float(beaten.mean() / 2 / len(negatives))
