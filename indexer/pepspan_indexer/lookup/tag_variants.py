"""Lookups in the tables of `ends` for stored peptides with one residue changed."""

from collections.abc import Iterator

from pepspan_engine.chemistry.digestion import is_specific_end, is_specific_start
from pepspan_engine.chemistry.residues import folded
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.search_space.candidates import HAS_DECOY, CandidateBlock
from pepspan_engine.search_space.generated import FULL, Buffer, generate
from pepspan_engine.search_space.tag_keys import END_LETTERS, KEY_LETTERS
from pepspan_indexer.digest import UNITS_PER_DALTON
from pepspan_indexer.genome.substitutions import Substitutions, options_row
from pepspan_indexer.lookup.terminal_tags import (
    NO_MASSES,
    Probe,
    StoredPeptide,
    TagTables,
    add_peptide,
    is_sought,
    key_site,
    rows_between,
    unpacked,
)


def find_variants(
    tables: TagTables, probe: Probe, substitutions: Substitutions
) -> Iterator[CandidateBlock]:
    """As `ends.find`, among the stored peptides with one residue changed."""

    def fill(out: Buffer, first: int) -> tuple[int, int]:
        return _find_variants(tables, probe, substitutions, first, out)

    return generate(fill, range(len(probe.keys)), NO_MASSES)


@kernel
def _find_variants(
    tables: TagTables, probe: Probe, substitutions: Substitutions, first: int, out: Buffer
) -> tuple[int, int]:
    masses = tables.rules.mass[KEY_LETTERS] / UNITS_PER_DALTON
    span, rows = (probe.low.min(), probe.high.max()), 0
    for number in range(first, len(probe.keys)):
        grown = rows
        for side in range(2):
            bucket = side * END_LETTERS**tables.key_length + probe.keys[number]
            grown = _add_bucket(tables, probe, substitutions, bucket, masses, span, out, grown)
            if grown == FULL:
                return number, rows
        rows = grown
    return len(probe.keys), rows


@leaf
def _add_bucket(
    tables: TagTables,
    probe: Probe,
    substitutions: Substitutions,
    bucket: int,
    masses: Floats,
    span: tuple[float, float],
    out: Buffer,
    row: int,
) -> int:
    """The change lies outside the key, at any mass, or it made the key out of another."""
    lightest = heaviest = masses[0]
    for mass in masses:
        lightest, heaviest = min(lightest, mass), max(heaviest, mass)
    start, end = rows_between(
        tables, bucket, span[0] - heaviest + lightest, span[1] + heaviest - lightest
    )
    side = bucket // END_LETTERS**tables.key_length
    for stored in range(start, end):
        peptide = unpacked(tables, stored)
        outermost = key_site(tables, side, peptide.length, 0)
        for site in range(peptide.length):
            if not 0 <= (site - outermost) * (1 - 2 * side) < tables.key_length:
                row = _add_changed(tables, probe, substitutions, peptide, site, 0, out, row)

    for digit in range(tables.key_length):
        place = END_LETTERS ** (tables.key_length - 1 - digit)
        new = bucket // place % END_LETTERS
        for old in range(END_LETTERS):
            gain = masses[new] - masses[old]
            start, end = rows_between(
                tables, bucket + (old - new) * place, span[0] - gain, span[1] - gain
            )
            for stored in range(start, start if old == new else end):
                peptide = unpacked(tables, stored)
                site = key_site(tables, side, peptide.length, digit)
                row = _add_changed(
                    tables, probe, substitutions, peptide, site, KEY_LETTERS[new], out, row
                )
    return row


@leaf
def _add_changed(
    tables: TagTables,
    probe: Probe,
    substitutions: Substitutions,
    peptide: StoredPeptide,
    site: int,
    wanted: int,
    out: Buffer,
    row: int,
) -> int:
    """Add each change at that site, or the `wanted` one. `FULL` stays `FULL`."""
    residues, mass, at = tables.residues, tables.rules.mass, peptide.position + site
    for letter in substitutions.letters[options_row(substitutions, residues, at)]:
        if letter == 0 or row == FULL:
            break
        units = peptide.units + mass[letter] - mass[residues[at]]
        fits = (wanted == 0 or wanted == folded(letter)) and is_sought(probe, units)
        if fits and _is_still_digested(tables, peptide, at, as_int(letter)):
            changed = StoredPeptide(
                peptide.position, peptide.length, peptide.flags | HAS_DECOY, units
            )
            row = add_peptide(tables, changed, site, as_int(letter), out, row)
    return row


@leaf
def _is_still_digested(tables: TagTables, peptide: StoredPeptide, site: int, letter: int) -> bool:
    residues, digestion, start = tables.residues, tables.rules.digestion, peptide.position
    residue, missed = letter if site == start else as_int(residues[start]), 0
    if not is_specific_start(residues, start, residue, digestion):
        return False
    for at in range(start + 1, start + peptide.length):
        after = letter if site == at else as_int(residues[at])
        missed, residue = missed + digestion.misses[residue, after], after
    is_ended = is_specific_end(residue, residues[start + peptide.length], digestion)
    return is_ended and missed <= digestion.missed_cleavages
