"""Stored peptides by the residues at their ends, so that a probe costs the same in any index.

Each peptide stands in two tables: by its first, and by its last residues read inwards. The residue
that the enzyme decides is passed over, so a decoy's key at one end is its target's at the other.
Within a key, rows are in order of mass.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.search_space.candidates import AT_PROTEIN_END, AT_PROTEIN_START, CandidateBlock
from pepspan_engine.search_space.generated import FULL, Buffer, add_row, generate
from pepspan_engine.search_space.tag_keys import END_LETTERS, tag_digit
from pepspan_indexer.digest import UNITS_PER_DALTON, Rules

_LONGEST_KEY = 4
_POSITION_BITS, _LENGTH_BITS, _FLAG_BITS, _MASS_BITS = 36, 7, 3, 17
_MASS_SHIFT = _POSITION_BITS + _LENGTH_BITS + _FLAG_BITS
_BINS_PER_DALTON = 16
_NO_SITE = -1
NO_MASSES = np.zeros(0, bool)
"""For the buffer of a lookup, whose probe has the masses that are wanted."""


class TagTables(NamedTuple):
    """Bucket `side * keys + key` is `rows[offsets[bucket] : offsets[bucket + 1]]`."""

    offsets: Ints
    rows: Ints
    """From the highest bit: coarse mass, flags, length and position."""
    residues: Bytes
    rules: Rules
    key_length: int


class Probe(NamedTuple):
    keys: Ints
    low: Floats
    """With `high`: the closed ranges in which an unmodified peptide's mass must lie."""
    high: Floats


def key_length(rules: Rules) -> int:
    """Even the shortest peptide has a residue beyond its key."""
    return min(_LONGEST_KEY, rules.digestion.shortest - 1 - sum(rules.decoy_margins))


def find(tables: TagTables, probe: Probe) -> Iterator[CandidateBlock]:
    """Yield the peptides that have one of the keys, or whose decoys have, at either end."""
    keys = range(len(probe.keys))
    return generate(lambda out, first: _find(tables, probe, first, out), keys, NO_MASSES)


def sample(tables: TagTables, stride: int) -> Iterator[CandidateBlock]:
    """Yield every `stride`-th peptide."""
    rows = range(stride // 2, len(tables.rows) // 2)
    return generate(lambda out, first: _sample(tables, first, stride, out), rows, NO_MASSES)


@kernel
def place_rows(
    block: CandidateBlock, tables: TagTables, cursors: Ints, first: int, out: Ints
) -> None:
    """Move each row's buckets' cursors on, and write the rows that belong in `out`, which begins
    at row `first` of the tables. With no room there, this counts."""
    for row, position in enumerate(block.position):
        length, flags = as_int(block.length[row]), as_int(block.flags[row])
        packed = (_coarse(block.neutral_mass[row]) << _FLAG_BITS | flags) << _LENGTH_BITS | length
        for side in range(2):
            bucket = side
            for digit in range(tables.key_length):
                site = position + key_site(tables, side, length, digit)
                bucket = bucket * END_LETTERS + tag_digit(block.residues[site])
            if 0 <= cursors[bucket] - first < len(out):
                out[cursors[bucket] - first] = packed << _POSITION_BITS | position
            cursors[bucket] += 1


@leaf
def _coarse(mass: float) -> int:
    return min(max(int(mass * _BINS_PER_DALTON), 0), (1 << _MASS_BITS) - 1)


@leaf
def key_site(tables: TagTables, side: int, length: int, digit: int) -> int:
    inwards = tables.rules.decoy_margins[side] + digit
    return length - 1 - inwards if side else inwards


@leaf
def rows_between(tables: TagTables, bucket: int, low: float, high: float) -> tuple[int, int]:
    first, end = tables.offsets[bucket], tables.offsets[bucket + 1]
    above, least = end, _coarse(low - 1e-6) << _MASS_SHIFT
    while first < above:
        middle = (first + above) // 2
        first, above = (middle + 1, above) if tables.rows[middle] < least else (first, middle)
    while above < end and tables.rows[above] >> _MASS_SHIFT <= _coarse(high + 1e-6):
        above += 1
    return first, above


class StoredPeptide(NamedTuple):
    position: int
    length: int
    flags: int
    units: int


@leaf
def unpacked(tables: TagTables, row: int) -> StoredPeptide:
    packed, rules = tables.rows[row], tables.rules
    position, length = (
        packed & (1 << _POSITION_BITS) - 1,
        packed >> _POSITION_BITS & (1 << _LENGTH_BITS) - 1,
    )
    flags = packed >> _POSITION_BITS + _LENGTH_BITS & (1 << _FLAG_BITS) - 1
    units = (
        rules.start_mass[int(flags & AT_PROTEIN_START > 0)]
        + rules.end_mass[int(flags & AT_PROTEIN_END > 0)]
    )
    for at in range(position, position + length):
        units += rules.mass[tables.residues[at]]
    return StoredPeptide(position, length, flags, units)


@leaf
def is_sought(probe: Probe, units: int) -> bool:
    for window, low in enumerate(probe.low):
        if low - 1e-6 <= units / UNITS_PER_DALTON <= probe.high[window] + 1e-6:
            return True
    return False


@leaf
def add_peptide(
    tables: TagTables, peptide: StoredPeptide, site: int, letter: int, out: Buffer, row: int
) -> int:
    at = add_row(out, row, peptide.units / UNITS_PER_DALTON, peptide.length, peptide.flags)
    if at == FULL:
        return FULL
    for own in range(peptide.length):
        out.residues[at + own] = letter if own == site else tables.residues[peptide.position + own]
    return row + 1


@kernel
def _sample(tables: TagTables, first: int, stride: int, out: Buffer) -> tuple[int, int]:
    rows = 0
    for stored in range(first, len(tables.rows) // 2, stride):
        if add_peptide(tables, unpacked(tables, stored), _NO_SITE, 0, out, rows) == FULL:
            return stored, rows
        rows += 1
    return len(tables.rows), rows


@kernel
def _find(tables: TagTables, probe: Probe, first: int, out: Buffer) -> tuple[int, int]:
    starts, ends = _starts(tables, probe.keys, probe.low.min())
    rows, heaviest = 0, _coarse(probe.high.max() + 1e-6)
    for number in range(first, len(probe.keys)):
        grown = rows
        for bucket in range(2 * number, 2 * number + 2):
            for stored in range(starts[bucket], ends[bucket]):
                coarse = tables.rows[stored] >> _MASS_SHIFT
                if coarse > heaviest:
                    break
                if _is_near(probe, coarse):
                    peptide = unpacked(tables, stored)
                    if is_sought(probe, peptide.units):
                        grown = add_peptide(tables, peptide, _NO_SITE, 0, out, grown)
                        if grown == FULL:
                            return number, rows
        rows = grown
    return len(probe.keys), rows


@kernel
def _starts(tables: TagTables, keys: Ints, low: float) -> tuple[Ints, Ints]:
    """Return where each key's two buckets reach that mass, and where they end.

    All bisections advance together and without branches, so their waits for memory overlap.
    """
    count, least = 2 * len(keys), _coarse(low - 1e-6) << _MASS_SHIFT
    starts, ends, spans = (
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
    )
    widest, last_row = 0, len(tables.rows) - 1
    for own in range(count):
        bucket = own % 2 * END_LETTERS**tables.key_length + keys[own // 2]
        starts[own], ends[own] = tables.offsets[bucket], tables.offsets[bucket + 1]
        spans[own] = ends[own] - starts[own]
        widest = max(widest, spans[own])
    while widest:
        widest //= 2
        for own in range(count):
            half = spans[own] // 2
            is_below = (tables.rows[min(starts[own] + half, last_row)] < least) & (spans[own] > 0)
            starts[own] += is_below * (half + 1)
            spans[own] = half - is_below * (1 - spans[own] % 2)
    return starts, ends


@leaf
def _is_near(probe: Probe, coarse: int) -> bool:
    """Decided without the residues, which lie anywhere in memory."""
    for window, low in enumerate(probe.low):
        if _coarse(low - 1e-6) <= coarse <= _coarse(probe.high[window] + 1e-6):
            return True
    return False
