"""In-silico digestion: finding every fully enzymatic peptide in the packed residues."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.digestion import (
    Digestion,
    closes_protein,
    is_specific_end,
    is_specific_start,
    opens_protein,
)
from pepspan_engine.chemistry.lookup_tables import cleavage_table, token_masses
from pepspan_engine.chemistry.masses import WATER
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.chemistry.residues import extend_hash
from pepspan_engine.runtime.arrays import Bytes, Hashes, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.search_space.candidates import AT_PROTEIN_END, AT_PROTEIN_START, decoy_source
from pepspan_engine.search_space.digest_rules import NO_RESIDUE as NO_RESIDUE
from pepspan_engine.search_space.digest_rules import UNITS_PER_DALTON as UNITS_PER_DALTON
from pepspan_engine.search_space.digest_rules import DigestRules as DigestRules
from pepspan_indexer.settings import IndexSettings

_BATCH_ROWS = 1 << 18


class Occurrences(NamedTuple):
    """A batch of digested peptides, with one row for each position where a peptide occurs."""

    mass_units: Ints
    position: Ints
    """The peptide's start in the packed residues."""
    length: Bytes
    flags: Bytes
    """The bits `AT_PROTEIN_START` and `AT_PROTEIN_END`."""
    hash: Hashes
    decoy_hash: Hashes
    """The `hash` that the peptide's reversed decoy would have."""


OCCURRENCE_DTYPES = (np.int64, np.int64, np.uint8, np.uint8, np.uint64, np.uint64)
"""The types of the columns of `Occurrences`."""


def make_rules(settings: IndexSettings, origin: Origin) -> DigestRules:
    """Return the rules for digesting the proteins, or the genome's reading frames."""
    masses = token_masses(settings.fixed_mods)
    units = np.round(np.nan_to_num(masses) * UNITS_PER_DALTON).astype(np.int64)
    water, enzyme = round(WATER * UNITS_PER_DALTON), settings.enzyme
    is_residue = ~np.isnan(masses) & (np.arange(256) >= ord("A"))
    return DigestRules(
        mass=np.where(is_residue, units, NO_RESIDUE),
        start_mass=(int(units[Place.N_TERM]) + water, int(units[Place.PROTEIN_N_TERM]) + water),
        end_mass=(int(units[Place.C_TERM]), int(units[Place.PROTEIN_C_TERM])),
        digestion=Digestion(
            cleaves=cleavage_table(enzyme),
            misses=cleavage_table(enzyme) & enzyme.is_specific,
            missed_cleavages=settings.missed_cleavages,
            shortest=settings.length.shortest,
            longest=settings.length.longest,
            is_translated=origin is Origin.GENOME,
        ),
        decoy_margins=enzyme.decoy_margins,
    )


def digest(residues: Bytes, rules: DigestRules, stretch: range) -> Iterator[Occurrences]:
    """Yield, in batches, the peptides that start at the positions in `stretch`."""
    start = max(stretch.start, 1)
    while start < stretch.stop:
        batch = Occurrences._make(np.empty(_BATCH_ROWS, dtype) for dtype in OCCURRENCE_DTYPES)
        start, rows = _digest(residues, start, stretch.stop, rules, batch)
        yield Occurrences._make(column[:rows] for column in batch)


@kernel
def _digest(
    residues: Bytes, start: int, stop: int, rules: DigestRules, out: Occurrences
) -> tuple[int, int]:
    """Fill `out` with the peptides from `start` on. Return the next start and the row count."""
    rows = 0
    while start < stop and rows + rules.digestion.longest <= len(out.position):
        if is_specific_start(residues, start, residues[start], rules.digestion):
            rows = _peptides_from(residues, start, rules, out, rows)
        start += 1
    return start, rows


@leaf
def _peptides_from(
    residues: Bytes, start: int, rules: DigestRules, out: Occurrences, row: int
) -> int:
    """Add the peptides that begin at `start` to `out`, and return the next free row."""
    digestion = rules.digestion
    opens = opens_protein(residues, start, digestion)
    mass, sequence_hash, missed = rules.start_mass[int(opens)], np.uint64(0), 0
    for length in range(1, digestion.longest + 1):
        residue = residues[start + length - 1]
        if rules.mass[residue] == NO_RESIDUE:
            break
        after = residues[start + length]
        mass, sequence_hash = mass + rules.mass[residue], extend_hash(sequence_hash, residue)
        if length >= digestion.shortest and is_specific_end(residue, after, digestion):
            closes, decoy_hash = closes_protein(after), np.uint64(0)
            for index in range(length):
                source = start + decoy_source(index, length, rules.decoy_margins)
                decoy_hash = extend_hash(decoy_hash, residues[source])
            out.mass_units[row] = mass + rules.end_mass[int(closes)]
            out.position[row], out.length[row] = start, length
            out.flags[row] = AT_PROTEIN_START * opens + AT_PROTEIN_END * closes
            out.hash[row], out.decoy_hash[row] = sequence_hash, decoy_hash
            row += 1
        missed += digestion.misses[residue, after]
        if missed > digestion.missed_cleavages:
            break
    return row
