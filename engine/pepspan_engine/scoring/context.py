"""The context of a fragment ion: the categorical factors that predict its intensity rank.

Every level of every factor has a number of its own, so a model holds one multiplier for each level
and ion type. The first `MASS_FACTORS` factors need only masses, and serve the score vectors. The
rest need the sequence. The last is the rank of the ion's reference ion (see `tables.Ions`). These
numbers are part of the model format.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.residues import folded
from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_engine.runtime.jit import leaf

CHARGE_CLASSES = 4
REGIONS = 8
_PARENT_MASS_EDGES = (1000.0, 1350.0, 1750.0, 2400.0)
FRAGMENT_MASS_EDGES = (200.0, 300.0, 450.0, 700.0, 1000.0, 1400.0, 1900.0)
_REFERENCE_RANK_EDGES = (8.0, 25.0, 60.0)

FACTOR_SIZES = {
    "charge and place in the peptide": CHARGE_CLASSES * REGIONS,
    "charge and parent mass": CHARGE_CLASSES * (len(_PARENT_MASS_EDGES) + 1),
    "fragment mass": len(FRAGMENT_MASS_EDGES) + 1,
    "proton mobility and residue before the site": 2 * 26,
    "proton mobility and residue after the site": 2 * 26,
    "charge and basicity of both fragments": CHARGE_CLASSES * 4 * 4,
    "lengths of both fragments": 4 * 4,
    "rank of the reference ion": len(_REFERENCE_RANK_EDGES) + 3,
}
"""The number of levels of each factor, in order."""
MASS_FACTORS = 3
FACTORS = len(FACTOR_SIZES)
LEVELS = sum(FACTOR_SIZES.values())
_FIRST_LEVEL = tuple(int(level) for level in np.cumsum([0, *FACTOR_SIZES.values()]))

ABSENT = -1
"""The marker, in place of a peak or a rank, of an ion that is missing."""
UNOBSERVABLE = -2
"""The marker of an ion that could not have been observed, and so counts neither way."""

_A, _H, _K, _R = b"AHKR"


class Ladder(NamedTuple):
    """A peptide as its residue letters and prefix masses, from which its fragments follow."""

    letters: Bytes
    prefix_mass: Floats
    """[n]: the mass of the first n residues with their modifications.

    A terminal modification counts with the residue at that terminus.
    """


@leaf
def class_of(value: float, edges: tuple[float, ...]) -> int:
    """Return the bin of `value`: the number of edges that it reaches."""
    reached = 0
    for edge in edges:
        reached += value >= edge
    return reached


@leaf
def charge_class(charge: int) -> int:
    """Return the class of a precursor charge, from 0. The last class holds all higher charges."""
    return min(charge, CHARGE_CLASSES) - 1


@leaf
def mass_levels(charge: int, parent_mass: float, fragment_mass: float) -> tuple[int, int, int]:
    """Return the levels of the factors that need no sequence. Masses are sums of residues."""
    kind = charge_class(charge)
    region = max(0, min(int(REGIONS * fragment_mass / parent_mass), REGIONS - 1))
    size = class_of(parent_mass, _PARENT_MASS_EDGES)
    return (
        _FIRST_LEVEL[0] + kind * REGIONS + region,
        _FIRST_LEVEL[1] + kind * (len(_PARENT_MASS_EDGES) + 1) + size,
        _FIRST_LEVEL[2] + class_of(fragment_mass, FRAGMENT_MASS_EDGES),
    )


@leaf
def reference_level(rank: int) -> int:
    """Return the level of the last factor, from the rank of the reference ion."""
    level = rank - UNOBSERVABLE if rank < 0 else 2 + class_of(rank, _REFERENCE_RANK_EDGES)
    return _FIRST_LEVEL[7] + level


@leaf
def fill_levels(ladder: Ladder, charge: int, levels: Ints) -> None:
    """Fill in `levels[is_suffix, site]` for all factors but the last. Site n follows residue n."""
    letters, length = ladder.letters, len(ladder.letters)
    parent_mass = ladder.prefix_mass[length]
    basicity, bound_protons = 0, 0
    for letter in letters:
        basicity += _basicity(letter)
        bound_protons += _basicity(letter) > 0
    mobility = 26 * (charge > bound_protons)
    before = 0
    for site in range(1, length):
        before += _basicity(letters[site - 1])
        masses = (ladder.prefix_mass[site], parent_mass - ladder.prefix_mass[site])
        basic = (min(before, 3), min(basicity - before, 3))
        sizes = (min(site, 4) - 1, min(length - site, 4) - 1)
        for side in range(2):
            out = levels[side, site]
            out[0], out[1], out[2] = mass_levels(charge, parent_mass, masses[side])
            out[3] = _FIRST_LEVEL[3] + mobility + folded(letters[site - 1]) - _A
            out[4] = _FIRST_LEVEL[4] + mobility + folded(letters[site]) - _A
            out[5] = _FIRST_LEVEL[5] + 16 * charge_class(charge) + 4 * basic[side] + basic[1 - side]
            out[6] = _FIRST_LEVEL[6] + 4 * sizes[side] + sizes[1 - side]


@leaf
def _basicity(letter: int) -> int:
    """Return 2 for arginine, 1 for lysine or histidine, and otherwise 0."""
    return 2 * (letter == _R) + (letter == _K) + (letter == _H)
