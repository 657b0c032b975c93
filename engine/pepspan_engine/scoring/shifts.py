"""The fragments of a peptide with a mass shift on one residue, whose position counts from 1.

A shift on a terminus gives the same fragments as one on the residue there.
"""

import numpy as np

from pepspan_engine.chemistry.masses import NOMINAL_SCALE, WATER
from pepspan_engine.runtime.arrays import Bytes, Floats, Int8s, Ints
from pepspan_engine.runtime.jit import as_int, leaf
from pepspan_engine.scoring.context import Ladder

_ROUNDING_DA = 0.05


def parent_masses(neutral_mass: Floats) -> Ints:
    """Return the nominal masses that peptides of these neutral masses have."""
    return np.rint((neutral_mass - WATER) * NOMINAL_SCALE).astype(np.int64)


@leaf
def shift_ladder(ladder: Ladder, position: int, shift: float) -> None:
    """Add the shift to the residue at `position`."""
    for site in range(position, len(ladder.prefix_mass)):
        ladder.prefix_mass[site] += shift


@leaf
def can_carry(ladder: Ladder, position: int, shift: float) -> bool:
    """Say whether the residue at `position` has as much mass as a negative shift takes away."""
    return bool(
        ladder.prefix_mass[position] - ladder.prefix_mass[position - 1] + shift > -_ROUNDING_DA
    )


@leaf
def fill_position_scores(
    out: Ints, prefix: Int8s, suffix: Int8s, peptidoform: Bytes, nominal_mass: Ints, parent: int
) -> None:
    """Write to `out[position]` the summed scores of the fragmentation sites with the shift there.

    The shift is what brings the peptidoform to the nominal mass `parent`.
    """
    length, own = len(peptidoform) - 2, 0
    for token in peptidoform:
        own += nominal_mass[token]
    mass, all_after, out[1] = nominal_mass[peptidoform[0]], 0, 0
    for site in range(1, length):
        mass += nominal_mass[peptidoform[site]]
        before = score_at(prefix, mass) + score_at(suffix, parent - mass)
        after = score_at(prefix, parent - own + mass) + score_at(suffix, own - mass)
        out[site + 1], all_after = out[site] + before - after, all_after + after
    for position in range(1, length + 1):
        out[position] += all_after


@leaf
def score_at(vector: Int8s, mass: int) -> int:
    """Return a vector's score at a nominal mass, or 0 if it does not reach there."""
    return as_int(vector[mass]) if 0 < mass < len(vector) else 0
