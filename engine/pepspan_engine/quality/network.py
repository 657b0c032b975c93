"""A neural network classifier with one hidden layer, fitted by Adam. Fitting is deterministic."""

import math
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Bools, Float32s, Ints
from pepspan_engine.runtime.jit import kernel, leaf

_HIDDEN = 32
_BATCH = 256
_LEARNING_RATE = 0.01
_MOST_DEVIATIONS = 4.0
"""The bound on a standardised feature, in standard deviations. The network is unreliable far
outside its training data."""


class NeuralNetwork(NamedTuple):
    """A fitted network: a layer of rectified linear units, plus a linear term in the features."""

    centre: Float32s
    scale: Float32s
    inner: Float32s
    """The hidden layer's weights, [feature, hidden unit], with a last row for the constant."""
    outer: Float32s
    """The output weights: of the hidden units, then of the features, then the constant."""

    def log_odds(self, features: Float32s) -> Float32s:
        """Return each row's log-odds of being a positive, under equal priors."""
        design, units = _design(features, self.centre, self.scale), self.inner.shape[1]
        return np.maximum(design @ self.inner, 0) @ self.outer[:units] + design @ self.outer[units:]


def fit_network(features: Float32s, is_positive: Bools, steps: int, ridge: float) -> NeuralNetwork:
    """Return a network fitted to batches that are half positives and half negatives.

    It minimises the mean log loss plus ridge / 2 times the squared weights.
    """
    random, spread = np.random.default_rng(0), features.std(axis=0, dtype=np.float64)
    centre = features.mean(axis=0, dtype=np.float64).astype(np.float32)
    scale = np.where(spread > 1e-6, spread, np.inf).astype(np.float32)
    design = _design(features, centre, scale)
    width = design.shape[1]
    weights = np.zeros(width * _HIDDEN + _HIDDEN + width, np.float32)
    inner, outer = weights[: width * _HIDDEN].reshape(width, _HIDDEN), weights[width * _HIDDEN :]
    inner[:] = random.normal(0, width**-0.5, inner.shape)

    classes = (np.flatnonzero(is_positive), np.flatnonzero(~is_positive))
    batches = np.hstack([random.choice(rows, (steps, _BATCH // 2)) for rows in classes])
    _descend(design, is_positive.astype(np.float32), batches, ridge, weights)
    return NeuralNetwork(centre, scale, inner, outer)


@kernel
def _descend(
    design: Float32s, labels: Float32s, batches: Ints, ridge: float, weights: Float32s
) -> None:
    """Update `weights` by one Adam step for each batch, at a rate that falls linearly towards 0."""
    mean, square = np.zeros(len(weights)), np.zeros(len(weights))
    for step, batch in enumerate(batches):
        of_loss = loss_gradient(design, labels, batch, weights)
        rate, memory = _LEARNING_RATE * (1 - step / len(batches)), max(0.01, 1 / (step + 1))
        for at in range(len(weights)):
            gradient = of_loss[at] + ridge * weights[at]
            mean[at] += 0.1 * (gradient - mean[at])
            square[at] += memory * (gradient**2 - square[at])
            weight = weights[at] - rate * mean[at] / (math.sqrt(square[at]) + 1e-6)
            # The ridge would shrink unused weights into denormal numbers, which are very slow.
            weights[at] = weight if abs(weight) >= 1e-8 else 0.0


@kernel
def loss_gradient(design: Float32s, labels: Float32s, rows: Ints, weights: Float32s) -> Float32s:
    """Return the gradient of the rows' mean log loss. `weights` are `inner` and then `outer`."""
    gradient, hidden = np.zeros(len(weights), np.float32), np.empty(_HIDDEN, np.float32)
    for row in rows:
        _add_gradient(gradient, design[row], labels[row], weights, hidden)
    return gradient / np.float32(len(rows))


@leaf
def _add_gradient(
    gradient: Float32s, features: Float32s, label: float, weights: Float32s, hidden: Float32s
) -> None:
    """Add one row's gradient of the log loss, by backpropagation. `hidden` is a scratch buffer."""
    width, sums = len(features), simd.splat(np.float32(0), _HIDDEN)
    by_unit, by_feature = weights[width * _HIDDEN :], weights[(width + 1) * _HIDDEN :]
    log_odds = np.float32(0)
    for at in range(width):
        sums = simd.add_scaled(sums, simd.load(weights, at * _HIDDEN, sums), features[at])
        log_odds += features[at] * by_feature[at]
    simd.store(hidden, 0, sums)
    for unit in range(_HIDDEN):
        log_odds += max(hidden[unit], np.float32(0)) * by_unit[unit]
    error = np.float32(1 / (1 + math.exp(min(-float(log_odds), 30.0))) - label)

    of_unit, of_feature = gradient[width * _HIDDEN :], gradient[(width + 1) * _HIDDEN :]
    for unit in range(_HIDDEN):
        of_unit[unit] += error * max(hidden[unit], np.float32(0))
        hidden[unit] = error * by_unit[unit] * np.float32(hidden[unit] > 0)
    backwards = simd.load(hidden, 0, sums)
    for at in range(width):
        so_far = simd.load(gradient, at * _HIDDEN, sums)
        simd.store(gradient, at * _HIDDEN, simd.add_scaled(so_far, backwards, features[at]))
        of_feature[at] += error * features[at]


def chance_of(log_odds: Float32s) -> Float32s:
    """Return the probabilities of these log-odds."""
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2), np.float32)


def _design(features: Float32s, centre: Float32s, scale: Float32s) -> Float32s:
    """Return the design matrix: the standardised, clipped features and a column of ones."""
    design = np.ones((len(features), len(centre) + 1), np.float32)
    np.clip((features - centre) / scale, -_MOST_DEVIATIONS, _MOST_DEVIATIONS, out=design[:, :-1])
    return design
