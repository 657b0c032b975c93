"""Locating known peptides in a genome through its tries, without a pass over its sequence.

A place is found from a terminus that is enzymatic in the genome; `places` scans for any other.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.residues import folded
from pepspan_engine.runtime.arrays import Bools, Bytes, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.search_space.candidates import KmerHits
from pepspan_engine.search_space.found import FoundPeptides, SoughtMasses
from pepspan_engine.search_space.tag_keys import tag_digit
from pepspan_engine.search_space.trie import (
    END,
    TAIL_LENGTH,
    Trie,
    TrieNode,
    child_of,
    make_seed,
    root_of,
    unpacked_seed,
)
from pepspan_engine.splicing.pieces import FIRST_SPLIT_KEY, restored_residue
from pepspan_indexer.digest import UNITS_PER_DALTON
from pepspan_indexer.genome.codes import CodeMap, code_row
from pepspan_indexer.genome.strands import residue_at, residues_at
from pepspan_indexer.lookup.genome_tables import GenomeTable
from pepspan_indexer.lookup.half_tables import phase_of, split_bases, unpacked_half
from pepspan_indexer.lookup.kmer_hits import SoughtKmers, make_sought_kmers, matching
from pepspan_indexer.lookup.places import NONE, Places, places_of, places_of_whole_hits

_PEPTIDES_PER_TASK = 1024
_ENOUGH_ROWS = 8
"""A k-mer is lengthened beyond what a hit needs as long as so many rows still have it."""


class JunctionPlaces(NamedTuple):
    """The introns across which a genome spells some peptides, in order of peptide.

    The fields are those of `FoundPeptides`. A decoy's acceptor lies before its donor.
    """

    peptide: Ints
    start: Ints
    end: Ints
    donor: Ints
    acceptor: Ints
    prior: Ints


def look_up_exact(table: GenomeTable, sequences: Sequence[str], pool: Executor) -> Places:
    """Return where the reading frames have the sequences, with I = L."""
    sought = make_sought_kmers(sequences, lambda length: length)
    hits = look_up_kmer_hits(table, sought, pool)
    return places_of_whole_hits(hits, sought, table.residues, table.rules.digestion)


def look_up_spliced(
    table: GenomeTable, sequences: Sequence[str], min_anchor: int, pool: Executor
) -> Places:
    """Return where the genome encodes the sequences across an intron, with so long an anchor."""
    found = look_up_junctions(table, sequences, pool)
    anchor = np.minimum(found.donor - found.start, found.end - found.acceptor)
    start, last = (residues_at(base, table.residues) for base in (found.start, found.end - 3))
    zeros = np.zeros_like(start)
    rows = np.column_stack(
        [found.peptide, zeros, start, last, zeros + NONE, found.donor, found.acceptor]
    )
    return places_of(rows[(found.donor < found.acceptor) & (anchor >= min_anchor)])


def look_up_kmer_hits(table: GenomeTable, sought: SoughtKmers, pool: Executor) -> KmerHits:
    """Return where the reading frames match the peptides furthest from either terminus."""

    def hits_of(own: SoughtKmers) -> Ints:
        def find(rows: range) -> list[Ints]:
            return [
                _frame_seeds(table.trie, (rows.start, rows.stop), own, table.rules.decoy_margins)
            ]

        parts = (_verified_hits(seeds, own, table.residues) for seeds in table.seeds(find))
        return np.concatenate([np.zeros((0, 4), np.int64), *parts])

    peptide, is_end, position, matched = _in_tasks(sought, hits_of, pool).T.copy()
    return KmerHits(peptide, is_end.astype(bool), position, matched, matched)


def look_up_junctions(
    table: GenomeTable, sequences: Sequence[str], pool: Executor
) -> JunctionPlaces:
    """Return every target and decoy junction that spells one of the sequences, with I = L."""
    assert table.pairs
    introns, rules = table.pairs.introns, table.rules
    termini = np.unique(np.add.outer(rules.start_mass, rules.end_mass))

    def junctions_of(own: SoughtKmers) -> Ints:
        def find(rows: range) -> list[Ints]:
            return [
                _half_seeds(table.trie, (rows.start, rows.stop), own, introns.codons, introns.codes)
            ]

        whole = np.diff(np.append(0, rules.mass[own.letters].cumsum())[own.offsets])
        mass = np.add.outer(whole, termini).ravel() / UNITS_PER_DALTON
        masses = SoughtMasses(np.arange(len(whole) + 1) * len(termini), mass, mass)
        parts = [np.zeros((0, len(JunctionPlaces._fields)), np.int64)]
        for found in table.peptides(find, masses):
            facts = (found.owner, found.start, found.end, found.donor, found.acceptor, found.prior)
            parts.append(np.column_stack(facts)[_are_sought(found, own)])
        return np.unique(np.concatenate(parts), axis=0)

    sought = make_sought_kmers(sequences, lambda length: length)
    return JunctionPlaces(*_in_tasks(sought, junctions_of, pool).T.copy())


def _in_tasks(sought: SoughtKmers, rows_of: Callable[[SoughtKmers], Ints], pool: Executor) -> Ints:
    """Return the rows of all peptides. The first column is the peptide's number."""

    def task(first: int) -> Ints:
        offsets = sought.offsets[first : first + _PEPTIDES_PER_TASK + 1]
        needed = sought.needed[first : first + _PEPTIDES_PER_TASK]
        letters = sought.letters[offsets[0] : offsets[-1]]
        rows = rows_of(SoughtKmers(offsets - offsets[0], letters, needed))
        rows[:, 0] += first
        return rows

    firsts = range(0, max(len(sought.needed), 1), _PEPTIDES_PER_TASK)
    return np.concatenate(list(pool.map(task, firsts)))


@leaf
def _letter(sought: SoughtKmers, peptide: int, side: int, index: int) -> int:
    """Return a peptide's residue, counting inwards from one terminus."""
    at = sought.offsets[peptide + 1] - 1 - index if side else sought.offsets[peptide] + index
    return folded(sought.letters[at])


@leaf
def _rows_within(node: TrieNode, rows: tuple[int, int]) -> tuple[int, int]:
    return max(node.first, rows[0]), min(node.end, rows[1])


@leaf
def _has_rows(node: TrieNode, rows: tuple[int, int]) -> bool:
    return max(node.first, rows[0]) < min(node.end, rows[1])


@kernel
def _frame_seeds(
    trie: Trie, rows: tuple[int, int], sought: SoughtKmers, margins: tuple[int, int]
) -> Ints:
    """Return the seeds, among these rows, of the reading frames that share a terminal k-mer."""
    seeds = [0 for _ in range(0)]
    for peptide, needed in enumerate(sought.needed):
        for side in range(2):
            node, length = (
                root_of(trie, side),
                sought.offsets[peptide + 1] - sought.offsets[peptide],
            )
            for index in range(margins[side], length):
                if node.depth == trie.key_length + TAIL_LENGTH or not _has_rows(node, rows):
                    break
                child = child_of(trie, node, tag_digit(_letter(sought, peptide, side, index)))
                if index >= needed and child.end - child.first < _ENOUGH_ROWS:
                    break
                node = child
            first, end = _rows_within(node, rows)
            for row in range(first, end):
                seeds.append(make_seed(trie.places[row], side, 0, peptide))
    return np.array(seeds, np.int64)


@kernel
def _verified_hits(seeds: Ints, sought: SoughtKmers, residues: Bytes) -> Ints:
    """Return the first four fields of `KmerHits` for each seed that matches as far as needed."""
    hits, count = np.empty((len(seeds), 4), np.int64), 0
    for seed in seeds:
        base, side, _, peptide = unpacked_seed(seed)
        position = residue_at(base, residues) + side
        matched = matching(residues, position, sought, peptide, side)
        hits[count, 0], hits[count, 1], hits[count, 2] = peptide, side, position
        hits[count, 3] = matched
        count += matched >= sought.needed[peptide]
    return hits[:count]


@kernel
def _half_seeds(
    trie: Trie, rows: tuple[int, int], sought: SoughtKmers, codons: Bytes, codes: CodeMap
) -> Ints:
    """Return the seeds, among these rows, of the halves that may be a peptide's longer one."""
    seeds, deepest = [0 for _ in range(0)], trie.key_length + TAIL_LENGTH
    for peptide, length in enumerate(sought.needed):
        for side in range(2):
            node = root_of(trie, side)
            while node.depth < min(length - 1, deepest) and _has_rows(node, rows):
                node = child_of(trie, node, tag_digit(_letter(sought, peptide, side, node.depth)))
                is_last = node.depth == deepest
                if not (_has_rows(node, rows) and (is_last or 6 * node.depth + 4 >= 3 * length)):
                    continue
                first, end = _rows_within(node if is_last else child_of(trie, node, END), rows)
                for row in range(first, end):
                    place = trie.places[row]
                    if _may_be_longer_half(place, side, sought, peptide, codons, codes):
                        seeds.append(make_seed(place, side, 0, peptide))
    return np.array(seeds, np.int64)


@leaf
def _may_be_longer_half(
    place: int, side: int, sought: SoughtKmers, peptide: int, codons: Bytes, codes: CodeMap
) -> bool:
    """Return whether a half has enough bases, and those of the split codon fit the peptide."""
    half, length = unpacked_half(place), sought.needed[peptide]
    own_bases = split_bases(half.split_key)
    if half.length >= length or 2 * (3 * half.length + own_bases) < 3 * length:
        return False
    bases, fits = half.split_key - FIRST_SPLIT_KEY[side][phase_of(half, side)], own_bases < 2
    for third in range(0 if fits else 4):
        code = code_row(codes, half.junction)
        letter = folded(restored_residue(codons, code, side, bases, third)[0])
        fits |= letter == _letter(sought, peptide, side, half.length)
    return fits


@kernel
def _are_sought(found: FoundPeptides, sought: SoughtKmers) -> Bools:
    """Return which of the found peptides have the sequence of their owner."""
    is_same = found.length == sought.needed[found.owner]
    for row, peptide in enumerate(found.owner):
        for index in range(found.length[row] * is_same[row]):
            is_same[row] &= folded(found.residues[row, index]) == _letter(sought, peptide, 0, index)
    return is_same
