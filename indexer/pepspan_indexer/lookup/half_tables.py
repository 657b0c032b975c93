"""The two lookup tables of junction halves: by their residues, and by position and mass.

The trie finds the half that a spectrum or a peptide begins or ends with. That fixes the mass, the
phase and the neighbourhood of the other half, which the table of partners is sorted by.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.digestion import STOP, closes_protein, opens_protein
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.search_space.trie import sort_key
from pepspan_engine.splicing.pieces import FIRST_SPLIT_KEY, GROUPS, Halves, restored_residue
from pepspan_engine.splicing.site_scores import LOWEST_SCORE, UNITS_PER_NAT
from pepspan_indexer.digest import NO_RESIDUE, UNITS_PER_DALTON, DigestRules
from pepspan_indexer.genome.strands import residue_at

HALF_BITS = 13
"""The low bits of a half's place, below its junction."""
PARTNER_TILE_BITS = 17
"""The partners of 2 ** this many bases are sorted together."""
CELLS_PER_TILE = 2 * GROUPS * 32
_CELLS_PER_GROUP, _CELL_BITS = 32, 14
_MASS_STEPS_PER_DALTON, _MASS_SHIFT, _HEAVIEST_STEP = 256, 32, (1 << 30) - 1


class Half(NamedTuple):
    """One half, with the fields of `Halves`. Its junction is a position in the packed bases."""

    junction: int
    length: int
    split_key: int
    is_minor: int


class PartnerTable(NamedTuple):
    """The halves by tile, side, group and mass, as `pieces` reckons it with the split codon.

    A cell is a range of 64 daltons; the last of each group has all heavier halves.
    """

    offsets: Ints
    rows: Ints
    """From the highest bit: the mass, the junction in its tile, the length and the site score."""


@leaf
def unpacked_half(place: int) -> Half:
    """Return the half at a place of the trie."""
    return Half(place >> HALF_BITS, place >> 6 & 127, place >> 1 & 31, place & 1)


@leaf
def split_bases(split_key: int) -> int:
    """Return how many bases of the split codon a half has."""
    return as_int(split_key >= 1) + as_int(split_key >= 5)


@leaf
def phase_of(half: Half, side: int) -> int:
    """Return the number of bases of the split codon that lie before the intron."""
    return (3 - split_bases(half.split_key)) % 3 if side else split_bases(half.split_key)


@leaf
def first_base(junction: int, side: int, length: int, own_bases: int) -> int:
    """Return the first base of a half's whole residues."""
    return junction + own_bases if side else junction - own_bases - 3 * length


@leaf
def half_units(half: Half, side: int, residues: Bytes, rules: DigestRules) -> int:
    """Return the mass of a half's terminus and whole residues. The N-terminus has the water."""
    base = first_base(half.junction, side, half.length, split_bases(half.split_key))
    start = residue_at(base, residues)
    if side:
        units = rules.end_mass[int(closes_protein(residues[start + half.length]))]
    else:
        units = rules.start_mass[int(opens_protein(residues, start, rules.digestion))]
    for at in range(start, start + half.length):
        units += rules.mass[residues[at]]
    return units


@leaf
def restored_units(
    half: Half, side: int, third: int, codons: Bytes, code: int, rules: DigestRules
) -> int:
    """Return the mass that the split codon adds to a half with this third base, or `NO_RESIDUE`.

    Only the half with two of its bases takes the residue, and each mass is returned only once.
    """
    if split_bases(half.split_key) < 2:
        return NO_RESIDUE if third else 0
    bases = half.split_key - FIRST_SPLIT_KEY[side][phase_of(half, side)]
    letter, same = restored_residue(codons, code, side, bases, third)
    return NO_RESIDUE if letter == STOP or same & (1 << third) - 1 else rules.mass[letter]


@leaf
def _half_at(halves: Halves, row: int) -> Half:
    length, key = as_int(halves.length[row]), as_int(halves.split_key[row])
    return Half(halves.junction[row], length, key, as_int(halves.is_minor[row]))


@kernel
def half_rows(halves: Halves, side: int, residues: Bytes, shortest: int, key_length: int) -> Ints:
    """Return the sort key and the place of each half that can be the longer one of a peptide."""
    rows, count = np.empty((len(halves.length), 2), np.int64), 0
    for row, start in enumerate(halves.start):
        half = _half_at(halves, row)
        if 2 * (3 * half.length + split_bases(half.split_key)) >= 3 * shortest:
            terminus, score = (
                start + side * (half.length - 1),
                halves.site_score[row] / UNITS_PER_NAT,
            )
            rows[count, 0] = sort_key(residues, terminus, side, half.length, key_length, score)
            place = half.junction << HALF_BITS | half.length << 6 | half.split_key << 1
            rows[count, 1], count = place | half.is_minor, count + 1
    return rows[:count]


@leaf
def mass_step(mass: float) -> int:
    """Return a mass in daltons as the table of partners holds it."""
    return min(max(int(mass * _MASS_STEPS_PER_DALTON), 0), _HEAVIEST_STEP)


@leaf
def cell_of(tile: int, side: int, group: int, step: int) -> int:
    """Return the number of the cell that holds such partners."""
    by_mass = min(step >> _CELL_BITS, _CELLS_PER_GROUP - 1)
    return tile * CELLS_PER_TILE + (side * GROUPS + group) * _CELLS_PER_GROUP + by_mass


@leaf
def unpacked_partner(row: int) -> tuple[int, int, int, int]:
    """Return a partner's mass step, its junction within the tile, its length and its site score."""
    junction = row >> 15 & (1 << PARTNER_TILE_BITS) - 1
    return row >> _MASS_SHIFT, junction, row >> 8 & 127, (row & 255) + LOWEST_SCORE


@kernel
def partner_rows(
    sides: tuple[Halves, Halves], residues: Bytes, codons: Bytes, rules: DigestRules
) -> tuple[Ints, Ints]:
    """Return the partners of one tile's halves, unsorted, and the cell of each."""
    room = 4 * (len(sides[0].length) + len(sides[1].length))
    rows, cells, count = np.empty(room, np.int64), np.empty(room, np.int64), 0
    for side, halves in enumerate(sides):
        for row, score in enumerate(halves.site_score):
            half = _half_at(halves, row)
            units = half_units(half, side, residues, rules)
            in_tile = half.junction & (1 << PARTNER_TILE_BITS) - 1
            facts = in_tile << 15 | half.length << 8 | as_int(score) - LOWEST_SCORE
            for third in range(4):
                restored = restored_units(half, side, third, codons, halves.code[row], rules)
                if restored != NO_RESIDUE:
                    step = mass_step((units + restored) / UNITS_PER_DALTON)
                    rows[count] = step << _MASS_SHIFT | facts
                    cells[count] = cell_of(0, side, phase_of(half, side) + 3 * half.is_minor, step)
                    count += 1
    return rows[:count], cells[:count]
