"""A genome as two flat strings: the bases of both strands, and their three reading frames.

The reverse complement of the whole packed genome follows it, so both strands are read forwards and
three frames cover all six. Frame f holds the codons that start at f, f + 3, and so on.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pepspan_engine.chemistry.digestion import SEPARATOR
from pepspan_engine.chemistry.genetic_code import IUPAC
from pepspan_engine.chemistry.lookup_tables import ambiguous_codon_table, base_numbers
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.runtime.jit import leaf
from pepspan_indexer.genome.codes import CodeChanges, make_code_map
from pepspan_indexer.letters import BASES, RESIDUES

NO_BASES = -1
_CHUNK = 3 << 20
_COMPLEMENTS = bytes.maketrans(b"ACMGRSVTWYHKDBN", b"TGKCYSBAWRDMHVN")
_BASE_NUMBERS = base_numbers()


@cache
def iupac_bits() -> NDArray[np.uint16]:
    """Return a table from ASCII code to the bases that it stands for, as bits; 0 if none."""
    bits = np.zeros(256, np.uint16)
    bits[list("".join(IUPAC).encode())] = list(IUPAC.values())
    return bits


def reverse_complement(bases: bytes) -> bytes:
    """Return the reverse complement of upper-case bases, which may be ambiguous."""
    return bases.translate(_COMPLEMENTS)[::-1]


def packed_codon_table(genetic_code: int) -> Bytes:
    """Return `ambiguous_codon_table`, in which a codon with a separator gives a separator."""
    table = ambiguous_codon_table(genetic_code).copy()
    table[0, :, :] = table[:, 0, :] = table[:, :, 0] = SEPARATOR
    return table


def complete_strands(folder: Path, genetic_code: int, changes: CodeChanges = ()) -> None:
    """Add the reverse strand to the forward one in `BASES`, and translate both to `RESIDUES`."""
    bits = iupac_bits()
    with (folder / BASES).open("r+b") as bases, (folder / RESIDUES).open("wb") as residues:
        forward = bases.seek(0, 2)
        for end in range(forward, 0, -_CHUNK):
            bases.seek(start := max(end - _CHUNK, 0))
            chunk = bases.read(end - start)
            bases.seek(0, 2)
            bases.write(reverse_complement(chunk))

        codes = make_code_map(genetic_code, changes, 2 * forward)
        tables = codes.tables(packed_codon_table).reshape(len(codes.codes), -1)
        frame_size = -(-2 * forward // 3)
        for start in range(0, 2 * forward, _CHUNK):
            bases.seek(start)
            codons = min(_CHUNK // 3, frame_size - start // 3)
            base_sets = bits[
                np.frombuffer(bases.read(_CHUNK + 2).ljust(3 * codons + 2, b"\n"), np.uint8)
            ]
            numbers = base_sets[:-2] << 8 | base_sets[1:-1] << 4 | base_sets[2:]
            sizes = np.diff(np.r_[0, (codes.bounds - start).clip(0, len(numbers)), len(numbers)])
            letters = tables[np.repeat(codes.rows.astype(np.uint8), sizes), numbers]
            for frame in range(3):
                residues.seek(frame * frame_size + start // 3)
                residues.write(letters[frame::3].tobytes())


@leaf
def residue_at(base: int, residues: Bytes) -> int:
    """Return the position of the residue whose codon starts at that base."""
    return base % 3 * (len(residues) // 3) + base // 3


def residues_at(bases: Ints, residues: Bytes) -> Ints:
    """Return `residue_at` for each of an array of bases."""
    return bases % 3 * (len(residues) // 3) + bases // 3


@leaf
def base_at(residue: int, residues: Bytes) -> int:
    """Return the position of the first base of the codon of the residue at that position."""
    frame, codon = divmod(residue, len(residues) // 3)
    return 3 * codon + frame


@leaf
def bases_number(bases: Bytes, start: int, count: int) -> int:
    """Return `count` bases as a number in base 4, or `NO_BASES` unless all are A, C, G or T."""
    number = 0
    for base in range(start, start + count):
        digit = _BASE_NUMBERS[bases[base]]
        if digit > 3:
            return NO_BASES
        number = 4 * number + digit
    return number
