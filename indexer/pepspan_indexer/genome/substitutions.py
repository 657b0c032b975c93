"""Tables of the amino acid substitutions that a variant search may try."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.genetic_code import CODONS
from pepspan_engine.chemistry.lookup_tables import codon_table
from pepspan_engine.chemistry.masses import RESIDUE_MASSES
from pepspan_engine.runtime.arrays import Bytes
from pepspan_engine.runtime.jit import as_int, leaf
from pepspan_indexer.genome.codes import CodeMap, code_row, make_code_map
from pepspan_indexer.genome.strands import NO_BASES, base_at, bases_number

_NO_GENOME = (np.frombuffer(b"", np.uint8), make_code_map(1))


class Substitutions(NamedTuple):
    """The residues that may replace the one at each position of a packed sequence."""

    letters: Bytes
    """The replacements by residue if `bases` is empty, and else by codon number, 64 rows for each
    genetic code and an empty one for ambiguous codons. A 0 ends each row."""
    bases: Bytes
    """The packed genome, or an empty array for proteins."""
    codes: CodeMap


def protein_substitutions(genetic_code: int) -> Substitutions:
    """Return the substitutions that one changed base can cause in any codon of a residue."""
    letters = _one_base_away(genetic_code, by_residue=True)
    letters[ord("*")] = 0
    return Substitutions(letters, *_NO_GENOME)


def genome_substitutions(bases: Bytes, codes: CodeMap) -> Substitutions:
    """Return the substitutions that one changed base of the genome can cause."""
    tables = codes.tables(lambda code: _one_base_away(code, by_residue=False)[: len(CODONS)])
    return Substitutions(np.pad(np.concatenate(list(tables)), ((0, 1), (0, 0))), bases, codes)


def _one_base_away(genetic_code: int, by_residue: bool) -> Bytes:
    """Return the replacements by residue or by codon number, with I and L as one residue."""
    table = codon_table(genetic_code).tobytes().decode()
    reachable: dict[int, set[str]] = {}
    for number, codon in enumerate(CODONS):
        neighbours = (
            table[i] for i, other in enumerate(CODONS) if sum(map(str.__ne__, codon, other)) == 1
        )
        same = "IL" if table[number] in "IL" else table[number]
        row = ord(table[number]) if by_residue else number
        reachable.setdefault(row, set()).update(set(neighbours) - {"*", *same})
    letters = np.zeros((256, 21), np.uint8)
    for row, found in reachable.items():
        kept = sorted(found - {"I"} if "L" in found else found)
        letters[row, : len(kept)] = list(map(ord, kept))
    return letters


def any_substitutions() -> Substitutions:
    """Return the substitutions of any residue by any standard residue of a different mass."""
    letters = np.zeros((256, 21), np.uint8)
    for old in RESIDUE_MASSES:
        others = [
            new for new in b"ACDEFGHKLMNPQRSTVWY" if RESIDUE_MASSES[chr(new)] != RESIDUE_MASSES[old]
        ]
        letters[ord(old), : len(others)] = others
    return Substitutions(letters, *_NO_GENOME)


@leaf
def options_row(substitutions: Substitutions, residues: Bytes, position: int) -> int:
    """Return the row of `letters` for the residue at that position."""
    if len(substitutions.bases) == 0:
        return as_int(residues[position])
    base = base_at(position, residues)
    codon = bases_number(substitutions.bases, base, 3)
    if codon == NO_BASES:
        return len(substitutions.letters) - 1
    return 64 * code_row(substitutions.codes, base) + codon
