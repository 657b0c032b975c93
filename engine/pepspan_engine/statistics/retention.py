"""Retention time from composition: shipped additive coefficients, which each run adjusts."""

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_engine.statistics.shipped import shipped_weights

LENGTH_TERMS = ("log_length", "inverse_length")

_RIDGE, _RIDGE_OF_SLOPE, _RIDGE_OF_INTERCEPT = 10.0, 0.05, 0.2
"""How firmly the coefficients, and the run's gradient, are held to the shipped ones: the variance
of a prediction's error over that of each weight."""
_MISS_BY_CHANCE, _PEPTIDES_OF_DOUBT = 0.3, 3
"""The typical miss is that of the training set and of so many peptides that elute at random."""
_FEWEST_FOR_A_CUBIC = 50


def composition(peptidoforms: Bytes, length: Ints) -> Floats:
    """Return each peptidoform's token counts, damped by its length, and the `LENGTH_TERMS`.

    They ignore the order of residues, so they cannot tell a target from its decoy.
    """
    inside = np.arange(peptidoforms.shape[1]) < length[:, None] + 2
    tokens = peptidoforms[inside]
    column = np.cumsum(np.bincount(tokens, minlength=256) > 0) - 1
    columns = int(column[-1]) + 1
    cells = np.nonzero(inside)[0] * columns + column[tokens]
    counts = np.bincount(cells, minlength=len(peptidoforms) * columns).reshape(
        len(peptidoforms), columns
    )
    return np.column_stack([counts * _damping(length)[:, None], np.log(length), 10 / length])


def retention_features(peptidoforms: Bytes, length: Ints) -> Floats:
    """Return each peptidoform's `composition`, and last the shipped model's elution rank.

    That model takes a residue with a variable modification for a typical one.
    """
    shipped, features = shipped_weights().retention, composition(peptidoforms, length)
    typical = np.median([weight for name, weight in shipped.items() if len(name) == 1])
    by_token = np.array([shipped.get(chr(token), typical) for token in range(256)])
    is_residue = np.arange(peptidoforms.shape[1] - 1) < length[:, None]
    of_residues = np.where(is_residue, by_token[peptidoforms[:, 1:]], 0).sum(axis=1)
    of_length = features[:, -len(LENGTH_TERMS) :] @ [shipped[name] for name in LENGTH_TERMS]
    rank = of_residues * _damping(length) + of_length + shipped["intercept"]
    return np.column_stack([features, rank])


def _damping(length: Ints) -> Floats:
    """Return the factor by which each residue counts less in a longer peptide."""
    return (12 / length) ** 0.4


def retention_surprise(features: Floats, elution: Floats, training_set: Ints) -> Floats:
    """Return how far each row elutes from its predicted time, as a negative log-likelihood.

    The prediction is adjusted to the rows of `training_set`, one for each peptide. `elution`
    is a rank from 0 to 1, which suits any gradient; NaN where unknown, which gives 0.
    """
    training_set = training_set[~np.isnan(elution[training_set])]
    if not len(training_set):
        return np.zeros(len(elution))
    predicted, leverage = _predicted(features, elution, training_set)
    miss = np.abs(elution - predicted)
    # Dividing by the leverage gives the miss that each would have had if it had been left out.
    left_out, doubt = miss[training_set] / (1 - leverage), _PEPTIDES_OF_DOUBT
    typical = (np.median(left_out) * len(left_out) + _MISS_BY_CHANCE * doubt) / (
        len(left_out) + doubt
    )
    surprise = np.log1p((miss / (2 * typical)) ** 2)
    return np.nan_to_num(surprise - surprise[training_set].mean())


def _predicted(features: Floats, elution: Floats, training_set: Ints) -> tuple[Floats, Floats]:
    """Return each row's predicted elution, and the leverage of each row of the training set."""
    shipped = features[:, -1]
    design = np.column_stack(
        [features - features[training_set].mean(axis=0), np.ones(len(shipped))]
    )
    ridge = np.diag([*[_RIDGE] * (features.shape[1] - 1), _RIDGE_OF_SLOPE, _RIDGE_OF_INTERCEPT])
    training = design[training_set]
    solved = np.linalg.solve(training.T @ training + ridge, training.T)
    linear = shipped + design @ (solved @ (elution - shipped)[training_set])
    leverage = np.einsum("ij,ji->i", training, solved)
    if len(training_set) < _FEWEST_FOR_A_CUBIC:
        return np.clip(linear, 0, 1), leverage
    # The first and last peptides pile up at the ends of a gradient, which a cubic follows.
    powers = np.vander(np.clip(linear, linear[training_set].min(), linear[training_set].max()), 4)
    return powers @ np.linalg.lstsq(powers[training_set], elution[training_set])[0], leverage
