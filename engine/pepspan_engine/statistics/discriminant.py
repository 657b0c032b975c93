"""A linear discriminant: logistic regression with a ridge, fitted by Newton's method."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints

_RIDGE, _INTERCEPT_RIDGE = 8.0, 1e-2
_MOST_STEPS, _MOST_HALVINGS = 30, 20
_NEGLIGIBLE_CURVATURE = 1e-5
_POSITIVES_FOR_HALF_AN_INTERCEPT = 100


def discriminate(
    features: Floats,
    positives: Ints,
    negatives: Ints,
    prior: Floats | None = None,
    guess: Floats | None = None,
) -> Floats:
    """Return each row's log-odds of belonging with the `positives` and not the `negatives`.

    The ridge pulls them towards the `prior` log-odds, which few rows therefore hardly change. A
    `guess` at the result, such as an earlier one, saves steps.
    """
    offset = np.zeros(len(features)) if prior is None else prior
    if not (len(positives) and len(negatives)):
        return offset
    rows = np.concatenate([positives, negatives])
    design = np.ones((len(rows), features.shape[1] + 1))
    training = design[:, :-1]
    training[:] = features[rows]
    training -= (centre := training.mean(axis=0))
    scale = np.sqrt(np.einsum("ij,ij->j", training, training) / len(rows))
    scale[scale < 1e-9] = np.inf
    training /= scale
    ridge = np.diag([*[_RIDGE] * features.shape[1], _INTERCEPT_RIDGE])

    weights = np.zeros(design.shape[1])
    if guess is not None:
        weights = np.linalg.solve(design.T @ design + ridge, design.T @ (guess - offset)[rows])
    sign = np.where(np.arange(len(rows)) < len(positives), 1.0, -1.0)
    weights = _fitted(design, offset[rows], sign, ridge, weights)
    slopes, intercept = weights[:-1] / scale, weights[-1]
    if prior is not None:
        # An intercept from few positives differs from fold to fold, and would shuffle their scores.
        intercept *= len(positives) / (len(positives) + _POSITIVES_FOR_HALF_AN_INTERCEPT)
    log_odds: Floats = offset + features @ slopes + (intercept - centre @ slopes)
    return log_odds


def _fitted(design: Floats, offset: Floats, sign: Floats, ridge: Floats, weights: Floats) -> Floats:
    """Return the weights of the least penalised loss. `sign` is 1 for positives, and else -1."""

    def evaluated(weights: Floats) -> tuple[Floats, float]:
        """Return the probability that each row is misjudged, and the loss."""
        margin = sign * (design @ weights + offset)
        odds = np.exp(-np.abs(margin))
        loss = (np.log1p(odds) - np.minimum(margin, 0)).sum() + weights @ ridge @ weights / 2
        return np.where(margin > 0, odds, 1) / (1 + odds), float(loss)

    error, loss = evaluated(weights)
    for _ in range(_MOST_STEPS):
        gradient = design.T @ (sign * error) - ridge @ weights
        # Skip rows whose Hessian weight is negligible, which are most.
        curvature = error * (1 - error)
        weighty = np.flatnonzero(curvature > _NEGLIGIBLE_CURVATURE)
        weighted = design[weighty] * np.sqrt(curvature[weighty, None])
        step = np.linalg.solve(weighted.T @ weighted + ridge, gradient)
        if np.abs(step).max() < 1e-3:
            return weights + step
        # Newton's steps overshoot from a start that is far too confident.
        for _ in range(_MOST_HALVINGS):
            error, new_loss = evaluated(weights + step)
            if new_loss <= loss:
                break
            step /= 2
        weights, loss = weights + step, new_loss
    return weights
