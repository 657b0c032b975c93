"""A linear discriminant: logistic regression with a ridge, fitted by Newton's method."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints

_RIDGE = 8.0
_MOST_STEPS = 30
_NEGLIGIBLE_CURVATURE = 1e-5


def discriminate(
    features: Floats, positives: Ints, negatives: Ints, guess: Floats | None = None
) -> Floats:
    """Return each row's log-odds of belonging with the `positives` and not the `negatives`.

    A `guess` at the log-odds, linear in the features, saves steps.
    """
    rows = np.concatenate([positives, negatives])
    design = np.ones((len(rows), features.shape[1] + 1))
    training = design[:, :-1]
    training[:] = features[rows]
    training -= (centre := training.mean(axis=0))
    scale = np.sqrt(np.einsum("ij,ij->j", training, training) / len(rows))
    scale[scale < 1e-9] = np.inf
    training /= scale
    is_positive = np.arange(len(rows)) < len(positives)
    ridge = np.diag([*[_RIDGE] * features.shape[1], 1e-6])

    weights = np.zeros(design.shape[1])
    if guess is not None:
        weights = np.linalg.solve(design.T @ design + ridge, design.T @ guess[rows])
    for _ in range(_MOST_STEPS):
        probability = 0.5 + 0.5 * np.tanh(design @ weights / 2)
        gradient = design.T @ (is_positive - probability) - ridge @ weights
        # Skip rows whose Hessian weight is negligible, which are most.
        curvature = probability * (1 - probability)
        weighty = np.flatnonzero(curvature > _NEGLIGIBLE_CURVATURE)
        weighted = design[weighty] * np.sqrt(curvature[weighty, None])
        step = np.linalg.solve(weighted.T @ weighted + ridge, gradient)
        weights += step
        if np.abs(step).max() < 1e-3:
            break
    else:
        # Newton's steps overshoot from a guess that is far too confident.
        if guess is not None:
            return discriminate(features, positives, negatives)
    slopes = weights[:-1] / scale
    log_odds: Floats = features @ slopes + (weights[-1] - centre @ slopes)
    return log_odds
