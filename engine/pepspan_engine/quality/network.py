"""A classifier with one hidden layer, fitted by Adam. The same examples give the same model."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.arrays import Bools, Float32s

_HIDDEN = 32
_BATCH = 256
_RATE = 0.01
_FURTHEST = 4.0
"""Standard deviations. A model means nothing far beyond what it was fitted to."""


class Network(NamedTuple):
    centre: Float32s
    scale: Float32s
    inner: Float32s
    """[feature, hidden unit], with a last row for the constant."""
    outer: Float32s
    """For the hidden units, then for the features themselves and the constant."""

    def log_odds(self, features: Float32s) -> Float32s:
        """Return them under equal priors."""
        return _forward(_design(features, self.centre, self.scale), self.inner, self.outer)[1]


def fit_network(features: Float32s, is_right: Bools, steps: int, ridge: float) -> Network:
    """Minimise the mean log loss of balanced batches, plus ridge / 2 times the squared weights."""
    random, spread = np.random.default_rng(0), features.std(axis=0, dtype=np.float64)
    centre = features.mean(axis=0, dtype=np.float64).astype(np.float32)
    scale = np.where(spread > 1e-6, spread, np.inf).astype(np.float32)
    design = _design(features, centre, scale)
    width = design.shape[1]
    weights = np.zeros(width * _HIDDEN + _HIDDEN + width, np.float32)
    inner, outer = weights[: width * _HIDDEN].reshape(width, _HIDDEN), weights[width * _HIDDEN :]
    inner[:] = random.normal(0, width**-0.5, inner.shape)

    kinds = (np.flatnonzero(is_right), np.flatnonzero(~is_right))
    batches = np.hstack([random.choice(kind, (steps, _BATCH // 2)) for kind in kinds])
    wanted = (np.arange(_BATCH) < _BATCH // 2).astype(np.float32)
    mean, square = np.zeros_like(weights), np.zeros_like(weights)
    for step, batch in enumerate(batches):
        gradient = loss_gradient(design[batch], wanted, inner, outer) + ridge * weights
        mean += 0.1 * (gradient - mean)
        square += max(0.01, 1 / (step + 1)) * (gradient**2 - square)
        weights -= _RATE * (1 - step / steps) * mean / (np.sqrt(square) + 1e-6)
        # The ridge would shrink idle weights into denormal numbers, which are very slow.
        weights[np.abs(weights) < 1e-8] = 0
    return Network(centre, scale, inner, outer)


def loss_gradient(design: Float32s, wanted: Float32s, inner: Float32s, outer: Float32s) -> Float32s:
    """Return that of the mean log loss, by `inner` and then `outer`."""
    hidden, log_odds = _forward(design, inner, outer)
    error = (chance_of(log_odds) - wanted) / len(wanted)
    by_inner = design.T @ ((hidden > 0) * error[:, None]) * outer[: inner.shape[1]]
    return np.concatenate([by_inner.ravel(), error @ hidden, error @ design])


def chance_of(log_odds: Float32s) -> Float32s:
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2), np.float32)


def _design(features: Float32s, centre: Float32s, scale: Float32s) -> Float32s:
    design = np.ones((len(features), len(centre) + 1), np.float32)
    np.clip((features - centre) / scale, -_FURTHEST, _FURTHEST, out=design[:, :-1])
    return design


def _forward(design: Float32s, inner: Float32s, outer: Float32s) -> tuple[Float32s, Float32s]:
    hidden, units = np.maximum(design @ inner, 0), inner.shape[1]
    return hidden, hidden @ outer[:units] + design @ outer[units:]
