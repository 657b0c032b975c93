"""What the search-space budget leaves to the candidates of one class, as kernels read it."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.search_space.budget import ROUNDING, Penalties


class Allowance(NamedTuple):
    """The limits that the remaining budget puts on the candidates of one class."""

    most_mods: Ints
    """[missed cleavages]: the most variable modifications, or -1 if it admits no such peptide."""
    misses: Bools
    """See `Digestion.misses`."""
    is_binding: bool
    """False if the other settings are as strict, so that missed cleavages need not be counted."""


def make_allowance(
    left: float, penalties: Penalties, misses: Bools, missed_cleavages: int, max_mods: int
) -> Allowance:
    """Return the allowance of a class that has `left` of the budget after its own penalty."""
    missed, mods = np.ogrid[:256, : max_mods + 1]
    costs = missed * penalties.missed_cleavage + mods * penalties.modification
    most_mods = np.count_nonzero(costs <= left + ROUNDING, axis=1) - 1
    return Allowance(most_mods, misses, bool(most_mods[missed_cleavages] < max_mods))
