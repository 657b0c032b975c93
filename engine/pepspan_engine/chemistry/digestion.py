"""Where peptides may start and end in packed residues."""

from typing import NamedTuple

from pepspan_engine.runtime.arrays import Bools, Bytes
from pepspan_engine.runtime.jit import leaf

SEPARATOR = ord("\n")
"""Stands before and after every sequence, so a kernel may always look one residue further."""

STOP, _MET = b"*M"


class Digestion(NamedTuple):
    cleaves: Bools
    """[residue before, residue after]"""
    misses: Bools
    """As `cleaves`, but empty for an enzyme that cuts anywhere, which cannot miss."""
    missed_cleavages: int
    shortest: int
    longest: int
    is_translated: bool
    """The residues are reading frames, in which any methionine may begin a protein."""


@leaf
def opens_protein(residues: Bytes, start: int, digestion: Digestion) -> bool:
    """Say whether a protein may begin here. Most lose their first methionine."""
    if digestion.is_translated:
        return bool(residues[start] == _MET or residues[start - 1] == _MET)
    before = residues[start - 1]
    return bool(before == SEPARATOR or (before == _MET and residues[start - 2] == SEPARATOR))


@leaf
def closes_protein(after: int) -> bool:
    return after in (SEPARATOR, STOP)


@leaf
def is_specific_start(residues: Bytes, start: int, first: int, digestion: Digestion) -> bool:
    """`first` is the peptide's first residue, which a variant may have changed."""
    before = residues[start - 1]
    if closes_protein(before) or digestion.cleaves[before, first]:
        return True
    return opens_protein(residues, start, digestion)


@leaf
def is_specific_end(last: int, after: int, digestion: Digestion) -> bool:
    return closes_protein(after) or bool(digestion.cleaves[last, after])


@leaf
def non_enzymatic_termini(residues: Bytes, start: int, end: int, digestion: Digestion) -> int:
    """Return how many ends of the peptide at that place are not the enzyme's."""
    specific = is_specific_start(residues, start, residues[start], digestion)
    return 2 - specific - is_specific_end(residues[end - 1], residues[end], digestion)
