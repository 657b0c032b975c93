"""The edges of an exon graph: introns and alleles, which leave the genome and rejoin it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Ints, offsets_of
from pepspan_indexer.graph.alleles import Alleles
from pepspan_indexer.graph.genes import NO_PHASE

PRESENT, OWN, LISTED_INTRON, LEAVES_FRAME = 1, 2, 4, 8
"""The marks that an edge gives to a path.

Every edge is `PRESENT` in its phases, and is `OWN` if it makes a peptide one of the class that is
being walked. A frameshift or a lost stop `LEAVES_FRAME`.
"""
NO_VARIANT = -1


class Edges(NamedTuple):
    """Edges in order of their start and end.

    The alleles' letters have the positions that follow the genome's, so that every edge is a jump.
    """

    start: Ints
    end: Ints
    target: Ints
    """The position that is read next: the first letter of the allele, or else `end`."""
    following: Ints
    """The first edge that a path may take after this one."""
    marks: Bytes
    """By edge and phase; 0 where the edge cannot be taken."""
    variant: Ints
    """The row of the variant, or `NO_VARIANT` for an intron."""
    letters_from: int
    """The position of the first letter."""
    letters: Bytes
    edge_of_letter: Ints
    after_letter: Ints
    """The position that is read after each letter."""


def make_edges(
    introns: Sequence[tuple[Ints, int]],
    alleles: Sequence[tuple[Alleles, Ints | int]],
    letters: Bytes,
    size: int,
) -> Edges:
    """Return the edges of sets of introns and of alleles, each set with its marks.

    Introns are rows of a donor, an acceptor and a phase. Those that repeat become one edge.
    """
    rows = np.concatenate([own[:, :3] for own, _ in introns])
    spans, number = np.unique(rows[:, :2], axis=0, return_inverse=True)
    marks = np.zeros((len(spans), NO_PHASE + 1), np.uint8)
    by_row = np.concatenate([np.full(len(own), PRESENT | each, np.uint8) for own, each in introns])
    np.bitwise_or.at(marks, (number.ravel(), rows[:, 2]), by_row)

    none = np.zeros(len(spans), np.int64)
    parts = [Alleles(spans[:, 0], spans[:, 1], none, none, none + NO_VARIANT)]
    parts += [own for own, _ in alleles]
    of_alleles = (np.full(len(own.start), PRESENT, np.int64) | each for own, each in alleles)
    marks = np.concatenate([marks[:, :3], *(np.tile(own[:, None], 3) for own in of_alleles)])
    edges = Alleles._make(map(np.concatenate, zip(*parts, strict=True)))
    # An insertion comes before the other edges at its position, and excludes other insertions.
    keys = 2 * edges.start + (edges.start != edges.end)
    order = np.argsort(keys, kind="stable")
    edges, keys, marks = edges.take(order), keys[order], marks[order]

    owner, offsets = np.repeat(np.arange(len(keys)), edges.size), offsets_of(edges.size)
    letter = np.arange(len(owner)) + (edges.first_letter - offsets[:-1])[owner]
    letters_from = size + 1
    after_letter = letters_from + 1 + np.arange(len(owner))
    after_letter[offsets[1:][edges.size > 0] - 1] = edges.end[edges.size > 0]
    return Edges(
        edges.start,
        edges.end,
        np.where(edges.size > 0, letters_from + offsets[:-1], edges.end),
        np.searchsorted(keys, 2 * edges.end + (edges.start == edges.end)),
        marks.astype(np.uint8),
        edges.variant,
        letters_from,
        letters[letter],
        owner,
        after_letter,
    )


def without(rows: Ints, others: Ints, columns: int) -> Ints:
    """Return the rows whose first `columns` are those of none of the others."""

    def keys(own: Ints) -> np.ndarray:
        return np.ascontiguousarray(own[:, :columns]).view(f"V{8 * columns}").ravel()

    return rows[~np.isin(keys(rows), keys(others))]


def in_all_phases(introns: Ints) -> Ints:
    """Return each row three times, with the phases 0 to 2 as its third column."""
    rows = np.repeat(introns, 3, axis=0)
    return np.column_stack([rows[:, :2], np.arange(len(rows)) % 3, rows[:, 3:]])
