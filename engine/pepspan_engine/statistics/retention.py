"""Retention time from composition, fitted to the run by additive coefficients."""

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Floats, Ints

FEWEST_PEPTIDES = 50
_RIDGE = 1.0


def composition(peptidoforms: Bytes, length: Ints) -> Floats:
    """Return each peptidoform's token counts, damped by its length, and two length columns.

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
    damping = (12 / length[:, None]) ** 0.4
    return np.column_stack([counts * damping, np.log(length), 10 / length])


def retention_surprise(features: Floats, elution: Floats, training_set: Ints) -> Floats:
    """Return how far each row elutes from its predicted time, on a log scale.

    The prediction is fitted to the rows of `training_set`. `elution` is a rank from 0 to 1, which
    suits any gradient; NaN where unknown, which gives 0.
    """
    training_set = training_set[~np.isnan(elution[training_set])]
    if len(training_set) < FEWEST_PEPTIDES:
        return np.zeros(len(elution))
    centred = features - features[training_set].mean(axis=0)
    training, observed = centred[training_set], elution[training_set] - elution[training_set].mean()
    normal = training.T @ training + _RIDGE * np.eye(training.shape[1])
    linear = centred @ np.linalg.solve(normal, training.T @ observed)
    # The first and last peptides pile up at the ends of a gradient, which a cubic follows.
    powers = np.vander(np.clip(linear, linear[training_set].min(), linear[training_set].max()), 4)
    predicted = powers @ np.linalg.lstsq(powers[training_set], elution[training_set], rcond=None)[0]
    miss = np.abs(elution - predicted)
    typical = max(float(np.median(miss[training_set])), 1e-3)
    surprise = np.log1p((miss / (2 * typical)) ** 2)
    return np.nan_to_num(surprise - surprise[training_set].mean())
