"""Decoy edges: real splice sites that are joined wrongly, and real changes in the wrong place.

Their peptides share most of a real one, as false targets do. A reversed peptide would not.
"""

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_indexer.graph.alleles import Alleles
from pepspan_indexer.graph.genes import NO_PHASE
from pepspan_indexer.graph.tracks import FRAMES, Tracks

_NEAREST_CODONS, _FURTHEST_CODONS = 15, 200
"""A decoy variant is sought this far from its target: in the same gene, but in another peptide."""
_SPARE_TARGETS = 0.1
"""Added to each length's targets, so that one without any can still make up for missing decoys."""


def decoy_introns(introns: Ints, random: np.random.Generator) -> Ints:
    """Return the introns with their acceptors exchanged at random among those of one phase."""
    decoys = introns.copy()
    for phase in range(NO_PHASE + 1):
        rows = random.permutation(np.flatnonzero(introns[:, 2] == phase))
        decoys[rows, 1] = introns[np.roll(rows, 1), 1]
    return decoys


def decoy_alleles(
    alleles: Alleles, bases: Bytes, tracks: Tracks, random: np.random.Generator
) -> Alleles:
    """Return each change moved by whole codons, to the same base in the same reading frames.

    The few that have no such place are left out.
    """
    far = 3 * np.arange(_NEAREST_CODONS, _FURTHEST_CODONS)
    near = 3 * np.arange(1, _NEAREST_CODONS)
    steps = np.concatenate([random.permutation(np.append(each, -each)) for each in (far, near)])
    is_read = [tracks.hold(frame, alleles.start, alleles.reach) for frame in FRAMES]
    sign = random.choice([-1, 1], len(alleles.start))
    shift, rows = np.zeros(len(sign), np.int64), np.arange(len(sign))
    for step in steps.tolist():
        own, moves = alleles.take(rows), step * sign[rows]
        fits = bases.take(own.start + moves, mode="clip") == bases[own.start]
        for frame in FRAMES:
            is_held = tracks.hold(frame, (own.start + moves)[fits], (own.reach + moves)[fits])
            fits[fits] = is_held | ~is_read[frame][rows[fits]]
        shift[rows[fits]] = moves[fits]
        if not len(rows := rows[~fits]):
            break
    return alleles._replace(start=alleles.start + shift, end=alleles.end + shift).take(shift != 0)


def decoy_shares(targets: Ints, decoys: Ints) -> Floats:
    """Return the share of the decoys of each length to keep, given the peptides by length.

    The kept decoys are as many as the targets, and have their lengths as far as there are enough.
    """
    wanted, room = targets + _SPARE_TARGETS, np.maximum(decoys, 1)
    # The decoys that are kept grow with the factor on `wanted`, and bend where a length runs out.
    factors = np.sort(np.append(0, decoys / wanted))
    kept = np.minimum(factors[:, None] * wanted, decoys).sum(axis=1)
    return np.minimum(np.interp(targets.sum(), kept, factors) * wanted / room, 1.0)
