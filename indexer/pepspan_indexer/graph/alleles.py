"""The alleles of a VCF on both strands, and which of them change a coding exon."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pepspan_engine.runtime.arrays import Bools, Bytes, Ints, offsets_of
from pepspan_indexer.genome.strands import reverse_complement
from pepspan_indexer.graph.tracks import FRAMES, Tracks

_FURTHEST_MOVE = 100
"""The most bases by which an indel is moved along a repeat."""


class Alleles(NamedTuple):
    """Variants on one strand or the other. Each replaces a range by `size` of the letters."""

    start: Ints
    end: Ints
    first_letter: Ints
    size: Ints
    variant: Ints
    """The row among all variants."""

    def take(self, rows: Ints | Bools) -> "Alleles":
        """Return these rows."""
        return Alleles._make(column[rows] for column in self)

    @property
    def reach(self) -> Ints:
        """Return the end of each range, which for an insertion takes in the next base."""
        return np.maximum(self.end, self.start + 1)

    @property
    def shifts_frame(self) -> Bools:
        """Return which add or remove a number of bases that is no multiple of three."""
        return (self.size - (self.end - self.start)) % 3 != 0

    def change_any(self, bases: Ints) -> Bools:
        """Return which replace one of these ascending bases, or are inserted between two."""
        is_insertion = self.start == self.end
        first = np.searchsorted(bases, self.start - is_insertion)
        return np.searchsorted(bases, self.reach) - first > is_insertion


def alleles_of(variants: pa.Table, size: int) -> tuple[Alleles, Bytes]:
    """Return each variant on both strands of a genome of `size` packed bases, and their letters."""
    start, end = variants["start"].to_numpy(), variants["end"].to_numpy()
    sizes = pc.binary_length(variants["bases"]).to_numpy().astype(np.int64)
    letters, offsets = "".join(variants["bases"].to_pylist()).encode(), offsets_of(sizes)
    alleles = Alleles(
        np.append(start, size - end),
        np.append(end, size - start),
        np.append(offsets[:-1], 2 * len(letters) - offsets[1:]),
        np.tile(sizes, 2),
        np.tile(np.arange(len(sizes)), 2),
    )
    return alleles, np.frombuffer(letters + reverse_complement(letters), np.uint8)


def are_coding(alleles: Alleles, tracks: Tracks) -> Bools:
    """Return which alleles lie in an exon that is read. An insertion may also be at its end."""
    before = alleles.start - (alleles.start == alleles.end)
    ranges = ((alleles.start, alleles.reach), (before, alleles.end))
    is_coding: Bools = np.any([tracks.hold(f, *each) for f in FRAMES for each in ranges], axis=0)
    return is_coding


def moved_into_exons(variants: pa.Table, bases: Bytes, tracks: Tracks) -> pa.Table:
    """Return the variants, with each indel that can equally be placed in an exon placed there.

    Callers move an indel to the left end of its repeat, which may be in a splice site.
    """
    size = len(bases)

    def change_an_exon(table: pa.Table) -> Bools:
        by_strand = are_coding(alleles_of(table, size)[0], tracks)
        return by_strand[: len(table)] | by_strand[len(table) :]

    bounds = tracks.ranges_of(FRAMES).ravel()
    bounds = np.sort(np.minimum(bounds, size - bounds))
    start, end = variants["start"].to_numpy(), variants["end"].to_numpy()
    is_indel = (start == end) | (pc.binary_length(variants["bases"]).to_numpy() == 0)
    is_near = np.searchsorted(bounds, start - _FURTHEST_MOVE) < np.searchsorted(
        bounds, end + _FURTHEST_MOVE
    )
    rows = np.flatnonzero(is_indel & is_near & ~change_an_exon(variants))
    others = [
        {**variant, "row": row, "start": low, "end": high, "bases": inserted}
        for row, variant in zip(rows.tolist(), variants.take(rows).to_pylist(), strict=True)
        for low, high, inserted in _same_indel(
            bases, variant["start"], variant["end"], variant["bases"]
        )
    ]
    if not others:
        return variants
    table = pa.Table.from_pylist(others, variants.schema.append(pa.field("row", pa.int64())))
    table, chosen = table.filter(change_an_exon(table)), np.arange(len(variants))
    moved, first = np.unique(table["row"].to_numpy(), return_index=True)
    chosen[moved] = len(variants) + first
    return pa.concat_tables([variants, table.drop_columns("row")]).take(chosen)


def _same_indel(
    bases: Bytes, start: int, end: int, inserted: str
) -> Iterator[tuple[int, int, str]]:
    """Yield the other ranges and inserted bases that give the same sequence, to either side."""
    for step in (1, -1):
        low, high, own = start, end, inserted or bases[start:end].tobytes().decode()
        for _ in range(_FURTHEST_MOVE):
            passed = chr(bases[high if step > 0 else low - 1])
            if passed != own[0 if step > 0 else -1]:
                break
            own = own[1:] + passed if step > 0 else passed + own[:-1]
            low, high = low + step, high + step
            yield low, high, own * bool(inserted)
