"""Sets a PSM's peptide from the rounded, unsigned and unnamed modifications that engines write."""

import re
from collections.abc import Iterable, Sequence

from pepspan_engine.chemistry.masses import HYDROGEN, OXYGEN, RESIDUE_MASSES
from pepspan_engine.chemistry.shifts import recognise, rounding_of, unrounded
from pepspan_engine.chemistry.unimod import Entry
from pepspan_server.readers.peptide_notation import (
    C_TERMINUS,
    LARGEST_SHIFT,
    Peptide,
    named_mass,
    split_peptide,
)
from pepspan_server.readers.psms.record import Psm, UnresolvedMod

_UNSIGNED = re.compile(r"\d{1,6}(?:\.\d+)?")
_PHOSPHO_PREFIX = re.compile(r"(?<![a-z])p([STY])(?![a-z])")


def set_written_peptide(psm: Psm, text: str, known: Sequence[Entry]) -> None:
    """Set the PSM's peptide from a text with the modifications within it."""
    sequence, modifications = split_peptide(_PHOSPHO_PREFIX.sub(r"\1(ph)", text))
    set_peptide(psm, sequence, modifications, known)
    psm.written = text


def set_peptide(
    psm: Psm,
    sequence: str,
    modifications: Iterable[tuple[int, str | float]],
    known: Sequence[Entry],
) -> None:
    """Set the PSM's peptide and unresolved modifications; the peptide is None if it is invalid.

    A modification is a position (0 for the N-terminus, then residues from 1) with a shift or the
    name in the file.
    """
    psm.written, psm.peptide, psm.unresolved = sequence, None, ()
    if not sequence or not RESIDUE_MASSES.keys() >= set(sequence):
        return
    shifts, unresolved = [0.0] * (len(sequence) + 2), []
    for position, what in modifications:
        if not C_TERMINUS <= position < len(shifts):
            return
        position %= len(shifts)
        if not isinstance(what, str):
            if not abs(what) < LARGEST_SHIFT:
                return
            shifts[position] += unrounded(what, known)
        elif _UNSIGNED.fullmatch(what := what.strip()):
            shifts[position] += _unsigned_shift(float(what), site_mass(sequence, position), known)
        elif (mass := named_mass(what, sequence[0])) is not None:
            shifts[position] += unrounded(mass, known)
        else:
            unresolved.append(UnresolvedMod(position, what))
    psm.peptide, psm.unresolved = Peptide(sequence, tuple(shifts)), tuple(unresolved)


def site_mass(sequence: str, position: int) -> float:
    """Return what pepXML counts as the mass of an unmodified residue or terminus."""
    if 0 < position <= len(sequence):
        return RESIDUE_MASSES.get(sequence[position - 1], 0.0)
    return HYDROGEN if position == 0 else OXYGEN + HYDROGEN


def _unsigned_shift(number: float, site: float, known: Sequence[Entry]) -> float:
    """Return the shift that a number without a sign stands for, on a site of that mass.

    Comet writes the shift, `M[15.9949]`, and the TPP the site's whole mass, `M[147]`.
    """
    is_whole_mass = number.is_integer() and number > site / 2
    readings = (number - site, number) if is_whole_mass else (number, number - site)
    entries = (recognise(reading, rounding_of(number), known) for reading in readings)
    return next((entry.mass for entry in entries if entry), readings[0])
