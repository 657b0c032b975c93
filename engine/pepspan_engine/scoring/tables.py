"""A scoring model as the arrays that kernels read, and the probabilities of one ion under it.

The rank of an ion's peak follows a proportional-hazards model. Going down the ranks, each peak has
some chance of being the ion if no stronger one was; the context of the fragmentation site
multiplies that chance. So a spectrum with few peaks is one that ends early, and needs no model of
its own.
"""

import math
from typing import NamedTuple

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.jit import leaf
from pepspan_engine.scoring.context import class_of

ERROR_BINS = 8
CROWDING_MZ_EDGES = (200.0, 300.0, 450.0, 700.0, 1000.0, 1400.0)
EDGE_ERROR_EDGES = (0.25, 0.5, 1.0)

SURPRISE = 0.03
"""The probability that an ion is missing whatever the model expects. It bounds that penalty."""

ION_LANES = 16
"""The number of ion types whose multipliers are read at once, as one SIMD vector."""


class Ions(NamedTuple):
    """Ion types, the most frequent first. m/z is (residues + offset) / charge + a proton."""

    is_suffix: Ints
    charge: Ints
    offset: Floats
    reference: Ints
    """The reference ion: the earlier type whose rank at the same site helps to predict this one's.

    Type 0 refers to itself at the previous site.
    """


class Hazards(NamedTuple):
    """A rank model: the baseline hazards of each ion type, and their multipliers by context."""

    cumulative: Floats
    """[charge class, ion, r]: the hazard summed over the r strongest peaks."""
    multiplier: Floats
    """[level, ion]; see `context`. A model's rows are padded to a multiple of `ION_LANES`."""


class Accuracy(NamedTuple):
    """The model of fragment mass errors, which are measured in half-widths of the window."""

    error_density: Floats
    """The density of true ions' absolute errors over a uniform one, in `ERROR_BINS` bins."""
    crowding: Floats
    """By m/z class: how much more often a wrong peptide's ion matches a peak than a random m/z."""
    edge_log_odds: Floats
    """[is_suffix, error class]: the log-odds of two peaks of one series a residue apart."""


class ModelTables(NamedTuple):
    """A scoring model and a fragment tolerance, as kernels read them; see `model.Model`."""

    ions: Ions
    by_mass: Hazards
    by_sequence: Hazards
    accuracy: Accuracy
    tolerance: Tolerance
    is_high_resolution: bool


@leaf
def error_density(accuracy: Accuracy, error: float) -> float:
    """Return the density of true ions at a mass error, relative to a uniform one."""
    return float(accuracy.error_density[min(int(abs(error) * ERROR_BINS), ERROR_BINS - 1)])


@leaf
def crowding_class(mz: float) -> int:
    """Return the index of an m/z in `Accuracy.crowding`."""
    return class_of(mz, CROWDING_MZ_EDGES)


@leaf
def chance_missing(cumulative: Floats, multiplier: float, peak_count: int) -> float:
    """Return the probability that none of a spectrum's peaks is the ion."""
    return chance_surviving(multiplier * cumulative[peak_count])


@leaf
def chance_surviving(hazard: float) -> float:
    """Return the probability that an ion is missing, from its hazard summed over all peaks.

    The exponential is a short series to the power of 256, good to 1e-10, so that it vectorises.
    """
    x = min(hazard, 64.0) / -256
    power = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))))
    for _ in range(8):
        power *= power
    return SURPRISE + (1 - SURPRISE) * power


@leaf
def chance_at_rank(cumulative: Floats, multiplier: float, rank: int) -> float:
    """Return the probability that the peak of that rank is the ion."""
    hazard = multiplier * (cumulative[rank + 1] - cumulative[rank])
    return (1 - SURPRISE) * math.exp(-multiplier * cumulative[rank]) * hazard / (1 + hazard / 2)
