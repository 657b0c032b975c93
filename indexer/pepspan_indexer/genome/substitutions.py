"""Tables of the amino acid substitutions that a variant search may try."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.genetic_code import CODONS
from pepspan_engine.chemistry.lookup_tables import codon_table
from pepspan_engine.chemistry.masses import RESIDUE_MASSES
from pepspan_engine.runtime.arrays import Bytes
from pepspan_engine.runtime.jit import as_int, leaf
from pepspan_indexer.genome.strands import NO_BASES, base_at, bases_number

_EMPTY_ROW = 255
"""An empty row of `Substitutions.letters`, for ambiguous codons."""


class Substitutions(NamedTuple):
    """The residues that may replace the one at each position of a packed sequence."""

    letters: Bytes
    """The replacements by codon number, or by residue if `bases` is empty. A 0 ends each row."""
    bases: Bytes
    """The packed genome, or an empty array for proteins."""


def make_substitutions(genetic_code: int, bases: Bytes | None) -> Substitutions:
    """Return the substitutions that one changed base can cause, with I and L as one residue.

    Without `bases`, a residue may have had any of its codons.
    """
    table = codon_table(genetic_code).tobytes().decode()
    reachable: dict[int, set[str]] = {}
    for number, codon in enumerate(CODONS):
        neighbours = (
            table[i] for i, other in enumerate(CODONS) if sum(map(str.__ne__, codon, other)) == 1
        )
        same = "IL" if table[number] in "IL" else table[number]
        row = ord(table[number]) if bases is None else number
        reachable.setdefault(row, set()).update(set(neighbours) - {"*", *same})
    letters = np.zeros((256, 21), np.uint8)
    for row, found in reachable.items():
        kept = sorted(found - {"I"} if "L" in found else found)
        letters[row, : len(kept)] = list(map(ord, kept))
    if bases is None:
        letters[ord("*")] = 0
    return Substitutions(letters, np.frombuffer(b"", np.uint8) if bases is None else bases)


def any_substitutions() -> Substitutions:
    """Return the substitutions of any residue by any standard residue of a different mass."""
    letters = np.zeros((256, 21), np.uint8)
    for old in RESIDUE_MASSES:
        others = [
            new for new in b"ACDEFGHKLMNPQRSTVWY" if RESIDUE_MASSES[chr(new)] != RESIDUE_MASSES[old]
        ]
        letters[ord(old), : len(others)] = others
    return Substitutions(letters, np.frombuffer(b"", np.uint8))


@leaf
def options_row(substitutions: Substitutions, residues: Bytes, position: int) -> int:
    """Return the row of `letters` for the residue at that position."""
    if len(substitutions.bases) == 0:
        return as_int(residues[position])
    codon = bases_number(substitutions.bases, base_at(position, residues), 3)
    return _EMPTY_ROW if codon == NO_BASES else codon
