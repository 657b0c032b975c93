"""Candidate peptides as an index hands them to the scorer, and their decoys."""

from typing import NamedTuple

from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Ints
from pepspan_engine.runtime.jit import leaf

AT_PROTEIN_START = 1
AT_PROTEIN_END = 2
HAS_DECOY = 4
IS_DECOY = 8
"""Bits of `CandidateBlock.flags`. The scorer reverses a peptide that has a decoy; it has none if
that reverse is itself a target. Spliced decoys are rows of their own."""


class CandidateBlock(NamedTuple):
    """Unmodified peptides in order of mass. Every array is read-only."""

    neutral_mass: Floats
    """With water and the fixed modifications."""
    position: Ints
    """Where the peptide starts in `residues`."""
    length: Bytes
    flags: Bytes
    residues: Bytes
    """Upper-case ASCII."""


class Composition(NamedTuple):
    """How often each residue stands first, inside and last in an index's distinct peptides."""

    first: dict[str, int]
    inner: dict[str, int]
    last: dict[str, int]
    at_protein_start: int
    at_protein_end: int
    with_decoy: int | None = None


class KmerHits(NamedTuple):
    """Places in packed residues that share the first, or the last, residues of some peptides."""

    peptide: Ints
    is_end: Bools
    position: Ints
    """Where the peptide would start, or where it would have ended."""
    matched: Ints
    support: Ints
    """`matched`, and what agrees at the other end too, as in a variant's own parent."""


def reverse(sequence: str, margins: tuple[int, int]) -> str:
    """Return the decoy of a target, or the target of a decoy."""
    first, end = margins[0], len(sequence) - margins[1]
    return sequence[:first] + sequence[first:end][::-1] + sequence[end:]


@leaf
def decoy_source(index: int, length: int, margins: tuple[int, int]) -> int:
    """Return which residue of a target stands at `index` of its decoy, and the other way round."""
    kept_first, kept_last = margins
    if index < kept_first or index >= length - kept_last:
        return index
    return length - kept_last - 1 - (index - kept_first)
