"""A scoring model in the shape that kernels read, and the evidence of one ion under it.

The rank of an ion's peak follows a proportional-hazards model. Going down the ranks, each peak has
some chance of being the ion if no stronger one was; the context of the cut multiplies that chance.
So a spectrum with few peaks is simply one that ends early, and needs no model of its own.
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
"""The chance that an ion is missing whatever the model expects, which bounds what that costs."""


class Ions(NamedTuple):
    """Ion types, the most frequent first. m/z is (residues + offset) / charge + a proton."""

    is_suffix: Ints
    charge: Ints
    offset: Floats
    lead: Ints
    """The earlier type whose peak at the same cut foretells this one's; type 0 follows itself."""


class Hazards(NamedTuple):
    cumulative: Floats
    """[charge class, ion, r]: summed over the r strongest peaks."""
    multiplier: Floats
    """[level, ion]; see `context`."""


class Accuracy(NamedTuple):
    """How mass errors speak. They are measured in half-widths of the fragment window."""

    error_density: Floats
    """Of true ions, relative to an even spread, in `ERROR_BINS` of absolute error."""
    crowding: Floats
    """By m/z: how much more often than a random m/z a wrong peptide's ion meets a peak."""
    edge_log_odds: Floats
    """[is_suffix, error class]: for two peaks of one series that lie a residue apart."""


class Tables(NamedTuple):
    ions: Ions
    by_mass: Hazards
    by_sequence: Hazards
    accuracy: Accuracy
    tolerance: Tolerance
    is_high_resolution: bool


@leaf
def error_density(accuracy: Accuracy, error: float) -> float:
    return float(accuracy.error_density[min(int(abs(error) * ERROR_BINS), ERROR_BINS - 1)])


@leaf
def crowding_class(mz: float) -> int:
    return class_of(mz, CROWDING_MZ_EDGES)


@leaf
def chance_missing(cumulative: Floats, multiplier: float, peak_count: int) -> float:
    """Return the probability that none of a spectrum's peaks is the ion."""
    return SURPRISE + (1 - SURPRISE) * math.exp(-multiplier * cumulative[peak_count])


@leaf
def chance_at_rank(cumulative: Floats, multiplier: float, rank: int) -> float:
    """Return the probability that the peak of that rank is the ion."""
    hazard = multiplier * (cumulative[rank + 1] - cumulative[rank])
    return (1 - SURPRISE) * math.exp(-multiplier * cumulative[rank]) * hazard / (1 + hazard / 2)
