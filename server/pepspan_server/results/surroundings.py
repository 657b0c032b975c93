"""What the database says at a peptide's place: its own I and L, and the flanking residues."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry.digestion import SEPARATOR, STOP
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_indexer.annotation.transcripts import Span
from pepspan_indexer.genome.strands import residues_at
from pepspan_server.store.schema import TERMINUS

_SAME_MASS = frozenset("IJL")
_FLANKS = [TERMINUS if code in (SEPARATOR, STOP) else chr(code) for code in range(256)]


def flanking_residues(residues: Bytes, positions: Ints) -> pa.Array:
    """Return the residues at these positions, with `TERMINUS` beyond a sequence and at a stop."""
    return pa.array(_FLANKS, pa.string()).take(residues[positions])


def protein_spellings(sequences: Sequence[str], residues: Bytes, starts: Ints) -> list[str]:
    """Return each sequence with the I and L of the packed residues from its start on."""
    packed = residues.data
    return [
        _spelled(sequence, str(packed[start : start + len(sequence)], "latin-1"))
        for sequence, start in zip(sequences, starts.tolist(), strict=True)
    ]


def locus_spelling(sequence: str, first: int, introns: Iterable[Span], frames: Bytes) -> str:
    """Return a sequence with the I and L that the six frames have from the base `first` on.

    A codon that an intron splits is in no frame, so its residue stays.
    """
    bases = np.arange(first, first + 3 * len(sequence))
    for donor, acceptor in introns:
        bases[bases >= donor] += acceptor - donor
    is_whole = bases[2::3] - bases[::3] == 2
    letters = np.where(is_whole, frames[residues_at(bases[::3], frames)], np.uint8(STOP))
    return _spelled(sequence, letters.tobytes().decode("latin-1"))


def locus_flanks(first: int, last: int, frames: Bytes) -> tuple[str, str]:
    """Return the residues of the codons before the base `first` and after the base `last`."""
    before, after = frames[residues_at(np.array([first - 3, last + 1]), frames)].tolist()
    return _FLANKS[before], _FLANKS[after]


def _spelled(sequence: str, reference: str) -> str:
    """Return the sequence with the reference's I and L. Any other difference stays."""
    if sequence == reference:
        return sequence
    pairs = zip(sequence, reference, strict=True)
    return "".join(new if {old, new} <= _SAME_MASS else old for old, new in pairs)
