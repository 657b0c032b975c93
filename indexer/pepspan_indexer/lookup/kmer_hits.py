"""Scanning packed residues for k-mer hits: matches to the first or last residues of peptides.

I and L count as equal.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import NamedTuple, TypeVar

import numpy as np

from pepspan_engine.chemistry.residues import folded
from pepspan_engine.runtime.arrays import Bytes, Int32s, Ints, offsets_of
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.search_space.candidates import KmerHits

Result = TypeVar("Result")

_CHUNK = 1 << 21
_TABLE_BITS = 18
_SHORT, _LONGEST_KEY = 5, 12


class SoughtKmers(NamedTuple):
    """The peptides to scan for. Peptide p is `letters[offsets[p] : offsets[p + 1]]`."""

    offsets: Ints
    letters: Bytes
    needed: Ints
    """The number of residues at one terminus of each peptide that a hit must match."""


class _KmerTable(NamedTuple):
    """A chained hash table of terminal k-mers.

    An entry's number is twice its peptide's, plus 1 for the C-terminus. `first` holds each slot's
    first entry and `next` each entry's successor, or -1.
    """

    key_length: int
    first: Int32s
    next: Int32s


def make_sought_kmers(sequences: Sequence[str], needed: Callable[[Ints], Ints]) -> SoughtKmers:
    """Pack peptides for `scan`. `needed` maps their lengths to the residues a hit must match."""
    offsets = offsets_of([len(sequence) for sequence in sequences])
    letters = np.frombuffer("".join(sequences).encode(), np.uint8)
    return SoughtKmers(offsets, letters, needed(np.diff(offsets)))


def scan(
    residues: Bytes, sought: SoughtKmers, pool: Executor, reduce_hits: Callable[[KmerHits], Result]
) -> Iterator[Result]:
    """Scan the residues in parallel chunks, and yield `reduce_hits` of each chunk's k-mer hits.

    Short k-mers can have very many hits, so they are reduced chunk by chunk.
    """
    # One short key would slow the search for all the long ones.
    groups = (np.flatnonzero(sought.needed < _SHORT), np.flatnonzero(sought.needed >= _SHORT))
    tables = [_make_table(sought, group) for group in groups if len(group)]

    def chunk(first: int) -> Result:
        end, capacity, rows = min(first + _CHUNK, len(residues)), 1 << 12, -1
        while rows < 0:
            capacity *= 8
            out, rows = (
                KmerHits._make(np.empty(capacity, k) for k in (np.int64, bool, *[np.int64] * 3)),
                0,
            )
            for table in tables:
                rows = rows if rows < 0 else _scan(residues, first, end, sought, table, out, rows)
        return reduce_hits(KmerHits._make(column[:rows] for column in out))

    return pool.map(chunk, range(0, len(residues) if tables else 1, _CHUNK))


def longest_kmer_hits(hits: KmerHits, most: int) -> KmerHits:
    """Return, for each terminus of each peptide, up to `most` hits with the highest support."""
    terminus = 2 * hits.peptide + hits.is_end
    order = np.lexsort((hits.position, -hits.support, terminus))
    rank = np.arange(len(order)) - np.searchsorted(terminus[order], terminus[order])
    return KmerHits._make(column[order[rank < most]] for column in hits)


@kernel
def _make_table(sought: SoughtKmers, peptides: Ints) -> _KmerTable:
    """Return the hash table of these peptides' terminal k-mers."""
    length = min(sought.needed[peptides].min(), _LONGEST_KEY)
    first, following = (
        np.full(1 << _TABLE_BITS, -1, np.int32),
        np.empty(2 * len(sought.needed), np.int32),
    )
    for peptide in peptides:
        start, stop = sought.offsets[peptide], sought.offsets[peptide + 1]
        # A hit that must cover the whole peptide is found from its N-terminus alone.
        for is_end in range(1 if sought.needed[peptide] == stop - start else 2):
            key = 0
            for i in range(length):
                key = _shifted(
                    key, sought.letters[(stop - length if is_end else start) + i], length
                )
            following[2 * peptide + is_end], first[_slot(key)] = (
                first[_slot(key)],
                2 * peptide + is_end,
            )
    return _KmerTable(length, first, following)


@leaf
def _shifted(key: int, letter: int, length: int) -> int:
    """Return a rolling key of `length` residues, 5 bits each, with one more letter shifted in."""
    return (key << 5 | folded(letter) & 31) & (1 << 5 * length) - 1


@leaf
def _slot(key: int) -> int:
    """Return a key's slot in the hash table."""
    # Unsigned, because the compiler assumes that a signed product never overflows.
    return as_int(np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _TABLE_BITS))


@kernel
def _scan(
    residues: Bytes,
    first: int,
    end: int,
    sought: SoughtKmers,
    table: _KmerTable,
    out: KmerHits,
    row: int,
) -> int:
    """Add the hits whose key ends in that range. Return the row count, or -1 if `out` is full."""
    key, length = 0, table.key_length
    for at in range(max(first - length, 0), end):
        key = _shifted(key, residues[at], length)
        entry = table.first[_slot(key)] if at >= max(first, length) else -1
        while entry >= 0:
            peptide, is_end = entry >> 1, entry & 1
            position = at + 1 if is_end else at + 1 - length
            matched = matching(residues, position, sought, peptide, is_end)
            if matched >= sought.needed[peptide]:
                if row == len(out.peptide):
                    return -1
                out.peptide[row], out.is_end[row] = peptide, is_end
                out.position[row], out.matched[row] = position, matched
                size = sought.offsets[peptide + 1] - sought.offsets[peptide]
                other = position - size if is_end else position + size
                is_inside = 0 < other < len(residues)
                beyond = matching(residues, other, sought, peptide, 1 - is_end) if is_inside else 0
                out.support[row] = matched + beyond
                row += 1
            entry = table.next[entry]
    return row


@leaf
def matching(residues: Bytes, position: int, sought: SoughtKmers, peptide: int, is_end: int) -> int:
    """Return how many residues agree, reading inwards from the peptide's N- or C-terminus."""
    start, stop = sought.offsets[peptide], sought.offsets[peptide + 1]
    here, there, step = (position - 1, stop - 1, -1) if is_end else (position, start, 1)
    count = 0
    while count < stop - start and folded(residues[here]) == folded(sought.letters[there]):
        count, here, there = count + 1, here + step, there + step
    return count
