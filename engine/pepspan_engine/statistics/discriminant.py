"""A linear discriminant: logistic regression with a ridge, fitted by Newton's method."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints

_RIDGE = 8.0
_MOST_STEPS = 30
_NO_DOUBT = 1e-5


def discriminate(features: Floats, right: Ints, wrong: Ints, guess: Floats | None = None) -> Floats:
    """Return each row's log-odds of being like the `right` rows rather than the `wrong` ones.

    A `guess` at them, linear in the features, saves steps.
    """
    rows = np.concatenate([right, wrong])
    design = np.ones((len(rows), features.shape[1] + 1))
    taught = design[:, :-1]
    taught[:] = features[rows]
    taught -= (centre := taught.mean(axis=0))
    scale = np.sqrt(np.einsum("ij,ij->j", taught, taught) / len(rows))
    scale[scale < 1e-9] = np.inf
    taught /= scale
    is_right = np.arange(len(rows)) < len(right)
    ridge = np.diag([*[_RIDGE] * features.shape[1], 1e-6])

    weights = np.zeros(design.shape[1])
    if guess is not None:
        weights = np.linalg.solve(design.T @ design + ridge, design.T @ guess[rows])
    for _ in range(_MOST_STEPS):
        chance = 0.5 + 0.5 * np.tanh(design @ weights / 2)
        gradient = design.T @ (is_right - chance) - ridge @ weights
        # Rows that are beyond doubt do not bend the loss, and most rows are.
        bend = chance * (1 - chance)
        doubtful = np.flatnonzero(bend > _NO_DOUBT)
        weighted = design[doubtful] * np.sqrt(bend[doubtful, None])
        step = np.linalg.solve(weighted.T @ weighted + ridge, gradient)
        weights += step
        if np.abs(step).max() < 1e-3:
            break
    else:
        # Newton's steps overshoot from a guess that is far too sure.
        if guess is not None:
            return discriminate(features, right, wrong)
    slopes = weights[:-1] / scale
    log_odds: Floats = features @ slopes + (weights[-1] - centre @ slopes)
    return log_odds
