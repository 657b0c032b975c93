"""The terminal-tag index, which finds stored peptides by the residues at their termini.

A lookup costs about the same in an index of any size. Each peptide is in two tables: one keyed by
its first residues (side 0), and one by its last residues read inwards (side 1). The residue that
the enzyme fixes is skipped, so a decoy's key at one terminus is its target's at the other. The rows
of one key on one side are a bucket, and are in order of mass.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.search_space.candidates import AT_PROTEIN_END, AT_PROTEIN_START, CandidateBlock
from pepspan_engine.search_space.generated import FULL, Buffer, add_row, generate
from pepspan_engine.search_space.tag_keys import END_LETTERS, tag_digit
from pepspan_indexer.digest import UNITS_PER_DALTON, DigestRules

_LONGEST_KEY = 4
_POSITION_BITS, _LENGTH_BITS, _FLAG_BITS, _MASS_BITS = 36, 7, 3, 17
_MASS_SHIFT = _POSITION_BITS + _LENGTH_BITS + _FLAG_BITS
_BINS_PER_DALTON = 16
_NO_SITE = -1
NO_MASSES = np.zeros(0, bool)
"""An empty mass filter for the `Buffer` of a lookup, which filters by its probe instead."""


class TagTables(NamedTuple):
    """The terminal-tag index of one peptide space.

    Bucket `side * keys + key` is `rows[offsets[bucket] : offsets[bucket + 1]]`.
    """

    offsets: Ints
    rows: Ints
    """The packed peptides. From the highest bit: mass bin, flags, length and position."""
    residues: Bytes
    rules: DigestRules
    key_length: int


class TagQuery(NamedTuple):
    """A query of the terminal-tag index: the keys of some tags, and the allowed masses."""

    keys: Ints
    low: Floats
    """With `high`, the closed ranges in which an unmodified peptide's mass must lie, in daltons."""
    high: Floats


def key_length(rules: DigestRules) -> int:
    """Return the number of residues in a key. The shortest peptide has a residue beyond its key."""
    return min(_LONGEST_KEY, rules.digestion.shortest - 1 - sum(rules.decoy_margins))


def find(tables: TagTables, probe: TagQuery) -> Iterator[CandidateBlock]:
    """Yield the peptides of the probe's masses that have, or whose decoys have, one of its keys."""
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
    """Run the step of a counting sort that puts a block's peptides into their two buckets.

    Each peptide advances its buckets' `cursors`, and is written if its row falls within `out`,
    which begins at row `first` of the tables. With an empty `out`, this only counts.
    """
    for row, position in enumerate(block.position):
        length, flags = as_int(block.length[row]), as_int(block.flags[row])
        packed = (_mass_bin(block.neutral_mass[row]) << _FLAG_BITS | flags) << _LENGTH_BITS | length
        for side in range(2):
            bucket = side
            for digit in range(tables.key_length):
                site = position + key_site(tables, side, length, digit)
                bucket = bucket * END_LETTERS + tag_digit(block.residues[site])
            if 0 <= cursors[bucket] - first < len(out):
                out[cursors[bucket] - first] = packed << _POSITION_BITS | position
            cursors[bucket] += 1


@leaf
def _mass_bin(mass: float) -> int:
    """Return the mass bin that a packed row holds for this mass."""
    return min(max(int(mass * _BINS_PER_DALTON), 0), (1 << _MASS_BITS) - 1)


@leaf
def key_site(tables: TagTables, side: int, length: int, digit: int) -> int:
    """Return the index in a peptide of the residue that gives this digit of the key on `side`."""
    inwards = tables.rules.decoy_margins[side] + digit
    return length - 1 - inwards if side else inwards


@leaf
def rows_between(tables: TagTables, bucket: int, low: float, high: float) -> tuple[int, int]:
    """Return the first and the end row of a bucket's peptides in the mass bins of a range."""
    first, end = tables.offsets[bucket], tables.offsets[bucket + 1]
    above, least = end, _mass_bin(low - 1e-6) << _MASS_SHIFT
    while first < above:
        middle = (first + above) // 2
        first, above = (middle + 1, above) if tables.rows[middle] < least else (first, middle)
    while above < end and tables.rows[above] >> _MASS_SHIFT <= _mass_bin(high + 1e-6):
        above += 1
    return first, above


class StoredPeptide(NamedTuple):
    """An unpacked row of the tables."""

    position: int
    length: int
    flags: int
    units: int
    """The neutral mass, in `UNITS_PER_DALTON`."""


@leaf
def unpacked(tables: TagTables, row: int) -> StoredPeptide:
    """Return the peptide in a row of the tables, with its exact mass summed from its residues."""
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
def is_sought(probe: TagQuery, units: int) -> bool:
    """Return whether a mass in integer units lies in one of the probe's ranges."""
    for window, low in enumerate(probe.low):
        if low - 1e-6 <= units / UNITS_PER_DALTON <= probe.high[window] + 1e-6:
            return True
    return False


@leaf
def add_peptide(
    tables: TagTables, peptide: StoredPeptide, site: int, letter: int, out: Buffer, row: int
) -> int:
    """Add a peptide to `out`, with `letter` at `site` if any. Return the next row, or `FULL`."""
    at = add_row(out, row, peptide.units / UNITS_PER_DALTON, peptide.length, peptide.flags)
    if at == FULL:
        return FULL
    for index in range(peptide.length):
        out.residues[at + index] = (
            letter if index == site else tables.residues[peptide.position + index]
        )
    return row + 1


@kernel
def _sample(tables: TagTables, first: int, stride: int, out: Buffer) -> tuple[int, int]:
    """Fill `out` with every `stride`-th row from `first`. Return the next row and the count."""
    rows = 0
    for stored in range(first, len(tables.rows) // 2, stride):
        if add_peptide(tables, unpacked(tables, stored), _NO_SITE, 0, out, rows) == FULL:
            return stored, rows
        rows += 1
    return len(tables.rows), rows


@kernel
def _find(tables: TagTables, probe: TagQuery, first: int, out: Buffer) -> tuple[int, int]:
    """Fill `out` with the peptides of keys from `first` on. Return the next key and row count."""
    starts, ends = _starts(tables, probe.keys, probe.low.min())
    rows, heaviest = 0, _mass_bin(probe.high.max() + 1e-6)
    for number in range(first, len(probe.keys)):
        next_row = rows
        for bucket in range(2 * number, 2 * number + 2):
            for stored in range(starts[bucket], ends[bucket]):
                mass_bin = tables.rows[stored] >> _MASS_SHIFT
                if mass_bin > heaviest:
                    break
                if _is_near(probe, mass_bin):
                    peptide = unpacked(tables, stored)
                    if is_sought(probe, peptide.units):
                        next_row = add_peptide(tables, peptide, _NO_SITE, 0, out, next_row)
                        if next_row == FULL:
                            return number, rows
        rows = next_row
    return len(probe.keys), rows


@kernel
def _starts(tables: TagTables, keys: Ints, low: float) -> tuple[Ints, Ints]:
    """Return where each key's two buckets reach the mass `low`, and where they end.

    All bisections advance together and without branches, so their memory accesses overlap.
    """
    count, least = 2 * len(keys), _mass_bin(low - 1e-6) << _MASS_SHIFT
    starts, ends, spans = (
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
    )
    widest, last_row = 0, len(tables.rows) - 1
    for lane in range(count):
        bucket = lane % 2 * END_LETTERS**tables.key_length + keys[lane // 2]
        starts[lane], ends[lane] = tables.offsets[bucket], tables.offsets[bucket + 1]
        spans[lane] = ends[lane] - starts[lane]
        widest = max(widest, spans[lane])
    while widest:
        widest //= 2
        for lane in range(count):
            half = spans[lane] // 2
            is_below = (tables.rows[min(starts[lane] + half, last_row)] < least) & (spans[lane] > 0)
            starts[lane] += is_below * (half + 1)
            spans[lane] = half - is_below * (1 - spans[lane] % 2)
    return starts, ends


@leaf
def _is_near(probe: TagQuery, mass_bin: int) -> bool:
    """Return whether a mass bin touches one of the probe's ranges.

    This test comes first because it does not read the residues, which are scattered in memory.
    """
    for window, low in enumerate(probe.low):
        if _mass_bin(low - 1e-6) <= mass_bin <= _mass_bin(probe.high[window] + 1e-6):
            return True
    return False
