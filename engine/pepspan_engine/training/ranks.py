"""Fit the rank model and the density of fragment mass errors.

A peak in an ion's window may be the ion or be there by chance, so expectation-maximisation weights
each match. The hazards and each factor's multipliers are then fitted in turn, as in a Poisson
regression, with a prior that keeps a rarely seen level near 1.
"""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.scoring.context import CHARGE_CLASSES, FACTOR_SIZES
from pepspan_engine.scoring.model import RANK_BIN_EDGES, RankModel
from pepspan_engine.scoring.tables import ERROR_BINS, SURPRISE
from pepspan_engine.spectra.peaks import MOST_PEAKS
from pepspan_engine.training.observations import IonObservations

_ROUNDS = 12
_PRIOR_EVENTS = 10.0
_EVEN_ERROR_SHARE = 0.25
"""The uniform share of the error density. Other instruments are calibrated differently, so no error
within the tolerance is ruled out."""


def learn_ranks(
    observed: IonObservations, ion_count: int, factors: int, crowding: Floats
) -> tuple[RankModel, Floats]:
    """Return the rank model over the first `factors` factors, and the density of mass errors."""
    level_count = sum(list(FACTOR_SIZES.values())[:factors])
    model = RankModel(
        hazard=np.full((CHARGE_CLASSES, ion_count, len(RANK_BIN_EDGES) - 1), 0.003),
        multiplier=np.ones((level_count, ion_count)),
    )
    ion, rank = observed.ion.astype(np.int64), np.maximum(observed.rank, 0).astype(np.int64)
    curve = (ion_count * observed.charge_class.astype(np.int64) + ion) * (MOST_PEAKS + 1)
    at_rank, at_end = curve + rank, curve + observed.peak_count.astype(np.int64)
    cells = [
        observed.levels[:, factor].astype(np.int64) * ion_count + ion for factor in range(factors)
    ]
    inverse_chance = observed.inverse_chance / crowding[observed.crowding_class]
    error_bin = np.minimum(np.abs(observed.error) * ERROR_BINS, ERROR_BINS - 1).astype(np.int64)
    error_density, multiplier = np.ones(ERROR_BINS), np.ones(len(ion))

    for _ in range(_ROUNDS):
        cumulative = model.tables().cumulative.ravel()
        chance = np.exp(-multiplier * cumulative[at_rank])
        chance -= np.exp(-multiplier * cumulative[at_rank + 1])
        is_ion = chance * inverse_chance * error_density[error_bin]
        is_missing = np.exp(-multiplier * cumulative[at_end])
        total = is_ion + is_missing + SURPRISE / (1 - SURPRISE)
        is_ion, is_missing = is_ion / total, is_missing / total

        shares = np.bincount(error_bin, is_ion, ERROR_BINS) / is_ion.sum()
        error_density = _EVEN_ERROR_SHARE + (1 - _EVEN_ERROR_SHARE) * ERROR_BINS * shares
        _fit_hazards(model.hazard, at_rank, at_end, is_ion, is_missing, multiplier)

        cumulative = model.tables().cumulative.ravel()
        exposure = is_ion * (cumulative[at_rank] + cumulative[at_rank + 1]) / 2
        exposure += is_missing * cumulative[at_end]
        table = model.multiplier.ravel()
        for cell in cells:
            multiplier /= table[cell]
            events = np.bincount(cell, is_ion, len(table)) + _PRIOR_EVENTS
            expected = np.bincount(cell, exposure * multiplier, len(table)) + _PRIOR_EVENTS
            table[cell] = (events / expected)[cell]
            multiplier *= table[cell]
    return model, error_density


def _fit_hazards(
    hazard: Floats,
    at_rank: Ints,
    at_end: Ints,
    is_ion: Floats,
    is_missing: Floats,
    multiplier: Floats,
) -> None:
    """Refit `hazard` in place, as the expected ions in each rank bin over the exposure there."""
    shape = (*hazard.shape[:2], MOST_PEAKS + 1)

    def by_rank(where: Ints, weights: Floats) -> Floats:
        return np.bincount(where, weights, int(np.prod(shape))).astype(float).reshape(shape)

    def binned(values: Floats) -> Floats:
        return np.add.reduceat(values[..., :MOST_PEAKS], RANK_BIN_EDGES[:-1], axis=2)

    found = by_rank(at_rank, is_ion * multiplier)
    leaving = found + by_rank(at_end, is_missing * multiplier)
    still_at_risk = np.maximum(leaving.sum(axis=2, keepdims=True) - leaving.cumsum(axis=2), 0)
    events, risk = binned(by_rank(at_rank, is_ion)), binned(still_at_risk + found / 2)

    # A sparse rank bin is shrunk towards the one before, and a sparse charge towards all charges.
    pooled = (events.sum(axis=(0, 2)) + 1) / (risk.sum(axis=(0, 2)) + 1)
    for part in range(hazard.shape[2]):
        pooled = (events[..., part].sum(axis=0) + 2) / (risk[..., part].sum(axis=0) + 2 / pooled)
        prior_risk = _PRIOR_EVENTS / pooled
        hazard[..., part] = (events[..., part] + _PRIOR_EVENTS) / (risk[..., part] + prior_risk)
