"""The joins that an annotation suggests but does not have: skipped exons and new splice sites."""

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Ints, offsets_of
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.genome.halves import NO_SITE, Strands, kept_site

NEW_SITE_REACH = 100
"""The most bases between a new splice site and the known one that it replaces."""
MOST_JOINS_OF_A_GENE = 200_000
"""This allows all joins of a gene with 447 introns. Titin has 362."""


def skipping_joins(introns: Ints, shortest: int, progress: Progress) -> Ints:
    """Return each donor, in its phases, with each later acceptor of its gene.

    `introns` are rows of a donor, an acceptor, a phase and a gene, and are among the result.
    """
    stride = introns[:, 1].max(initial=0) + shortest
    acceptors = np.unique(introns[:, 3] * stride + introns[:, 1])
    donor, phase, gene = np.unique(introns[:, [0, 2, 3]], axis=0).T
    first = np.searchsorted(acceptors, gene * stride + donor + shortest)
    begin, end = (np.searchsorted(acceptors, each * stride) for each in (gene, gene + 1))
    counts = np.minimum(end - first, MOST_JOINS_OF_A_GENE // (end - begin) + 1)
    if crowded := len(np.unique(gene[counts < end - first])):
        progress.warn(
            f"{crowded:,} genes have so many introns that exon skipping would take over "
            f"{MOST_JOINS_OF_A_GENE:,} joins; each donor is joined to its nearest acceptors only. "
            "Do several genes of the annotation have one name?"
        )
    row = np.repeat(np.arange(len(donor)), counts)
    acceptor = acceptors[np.arange(len(row)) + (first - offsets_of(counts)[:-1])[row]] % stride
    return np.column_stack([donor[row], acceptor, phase[row]])


def new_site_joins(introns: Ints, strands: Strands, shortest: int) -> Ints:
    """Return the introns with one end moved to each splice site nearby that the model keeps.

    The exon before the intron keeps its reading frame.
    """
    found = []
    for side in range(2):
        row, step = np.nonzero(_are_sites(strands, side, introns[:, side].copy()))
        moved = introns[row, :3]
        moved[:, side] += step - NEW_SITE_REACH
        moved[:, 2] = (moved[:, 2] + moved[:, 0] - introns[row, 0]) % 3
        found.append(moved[moved[:, 1] - moved[:, 0] >= shortest])
    return np.concatenate(found)


@kernel
def _are_sites(strands: Strands, side: int, known: Ints) -> Bools:
    """Return which positions within reach of each known site are a kept site on the same contig."""
    is_site = np.zeros((len(known), 2 * NEW_SITE_REACH + 1), np.bool_)
    for row, site in enumerate(known):
        for direction in (-1, 1):
            for step in range(direction, direction * (NEW_SITE_REACH + 1), direction):
                if strands.bases[site + step] < ord("A"):
                    break
                is_site[row, NEW_SITE_REACH + step] = (
                    kept_site(strands, side, site + step)[0] != NO_SITE
                )
    return is_site
