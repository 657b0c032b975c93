"""Looking up, in the terminal-tag index, the stored peptides with one residue substituted."""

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
    StoredPeptide,
    TagQuery,
    TagTables,
    add_peptide,
    is_sought,
    key_site,
    rows_between,
    unpacked,
)


def find_variants(
    tables: TagTables, probe: TagQuery, substitutions: Substitutions
) -> Iterator[CandidateBlock]:
    """Yield the variants of stored peptides that match a probe, as `terminal_tags.find` does."""

    def fill(out: Buffer, first: int) -> tuple[int, int]:
        return _find_variants(tables, probe, substitutions, first, out)

    return generate(fill, range(len(probe.keys)), NO_MASSES)


@kernel
def _find_variants(
    tables: TagTables, probe: TagQuery, substitutions: Substitutions, first: int, out: Buffer
) -> tuple[int, int]:
    """Fill `out` with the variants for keys from `first` on. Return the next key and row count."""
    masses = tables.rules.mass[KEY_LETTERS] / UNITS_PER_DALTON
    mass_range, rows = (probe.low.min(), probe.high.max()), 0
    for number in range(first, len(probe.keys)):
        next_row = rows
        for side in range(2):
            bucket = side * END_LETTERS**tables.key_length + probe.keys[number]
            next_row = _add_bucket(
                tables, probe, substitutions, bucket, masses, mass_range, out, next_row
            )
            if next_row == FULL:
                return number, rows
        rows = next_row
    return len(probe.keys), rows


@leaf
def _add_bucket(
    tables: TagTables,
    probe: TagQuery,
    substitutions: Substitutions,
    bucket: int,
    masses: Floats,
    mass_range: tuple[float, float],
    out: Buffer,
    row: int,
) -> int:
    """Add the variants that have this bucket's key. Return the next free row, or `FULL`.

    Either the substitution lies outside the key, so the stored peptide is in this bucket, or it
    lies inside, so the stored peptide is in a bucket whose key differs by one residue.
    """
    lightest = heaviest = masses[0]
    for mass in masses:
        lightest, heaviest = min(lightest, mass), max(heaviest, mass)
    start, end = rows_between(
        tables, bucket, mass_range[0] - heaviest + lightest, mass_range[1] + heaviest - lightest
    )
    side = bucket // END_LETTERS**tables.key_length
    for stored in range(start, end):
        peptide = unpacked(tables, stored)
        outermost = key_site(tables, side, peptide.length, 0)
        for site in range(peptide.length):
            if not 0 <= (site - outermost) * (1 - 2 * side) < tables.key_length:
                row = _add_changed(tables, probe, substitutions, peptide, site, 0, out, row)

    for digit in range(tables.key_length):
        place_value = END_LETTERS ** (tables.key_length - 1 - digit)
        new = bucket // place_value % END_LETTERS
        for old in range(END_LETTERS):
            gain = masses[new] - masses[old]
            start, end = rows_between(
                tables,
                bucket + (old - new) * place_value,
                mass_range[0] - gain,
                mass_range[1] - gain,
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
    probe: TagQuery,
    substitutions: Substitutions,
    peptide: StoredPeptide,
    site: int,
    wanted: int,
    out: Buffer,
    row: int,
) -> int:
    """Add the variants with a substitution at `site`: to the letter `wanted`, or to any if it is 0.

    Return the next free row, or `FULL`, also if `row` is `FULL` already.
    """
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
    """Return whether the enzyme still yields the peptide with `letter` at the position `site`."""
    residues, digestion, start = tables.residues, tables.rules.digestion, peptide.position
    residue, missed = letter if site == start else as_int(residues[start]), 0
    if not is_specific_start(residues, start, residue, digestion):
        return False
    for at in range(start + 1, start + peptide.length):
        after = letter if site == at else as_int(residues[at])
        missed, residue = missed + digestion.misses[residue, after], after
    is_ended = is_specific_end(residue, residues[start + peptide.length], digestion)
    return is_ended and missed <= digestion.missed_cleavages
