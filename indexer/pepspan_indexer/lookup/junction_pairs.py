"""Extending a half from the trie to spliced peptides, by looking up the partners that it needs.

The pairs are those of `splicing.pieces`: a decoy has its acceptor before its donor.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.digestion import closes_protein, opens_protein
from pepspan_engine.runtime.arrays import Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.search_space.candidates import AT_PROTEIN_END, AT_PROTEIN_START, IS_DECOY
from pepspan_engine.search_space.found import FoundPeptides, SoughtMasses, is_sought_by
from pepspan_engine.search_space.generated import FULL
from pepspan_engine.search_space.trie import unpacked_seed
from pepspan_engine.splicing.site_scores import site_score
from pepspan_indexer.digest import NO_RESIDUE, UNITS_PER_DALTON
from pepspan_indexer.genome.codes import code_row
from pepspan_indexer.genome.halves import IntronRules
from pepspan_indexer.genome.strands import bases_number, residue_at
from pepspan_indexer.lookup.half_tables import (
    PARTNER_TILE_BITS,
    Half,
    PartnerTable,
    cell_of,
    half_units,
    mass_step,
    phase_of,
    restored_units,
    unpacked_half,
    unpacked_partner,
)


class PairSource(NamedTuple):
    """What a half needs to find its partners."""

    introns: IntronRules
    partners: PartnerTable
    breaks: Ints
    """A position between each two contigs of either strand, and one beyond each end."""


class _Anchor(NamedTuple):
    """A seed's half, and the range of junctions that its partners may have."""

    half: Half
    side: int
    owner: int
    nearest: int
    farthest: int


@kernel
def extend_half_seeds(
    source: PairSource, masses: SoughtMasses, seeds: Ints, out: FoundPeptides
) -> tuple[int, int]:
    """Fill `out` with the seeds' peptides of a sought mass. Return the seeds done and the rows."""
    rows, reach = 0, source.introns.longest
    for done, seed in enumerate(seeds):
        place, side, _, owner = unpacked_seed(seed)
        half = unpacked_half(place)
        contig = np.searchsorted(source.breaks, half.junction)
        low = max(half.junction - reach, source.breaks[contig - 1] + 1)
        high = min(half.junction + reach, source.breaks[contig])
        next_row = _extend(source, masses, _Anchor(half, side, owner, low, high), out, rows)
        if next_row == FULL:
            return done, rows
        if next_row > rows:
            strands = source.introns.strands
            out.prior[rows:next_row] += site_score(
                strands.scorer, strands.bases, side, half.junction
            )
        rows = next_row
    return len(seeds), rows


@leaf
def _extend(
    source: PairSource, masses: SoughtMasses, anchor: _Anchor, out: FoundPeptides, row: int
) -> int:
    """Add an anchor's pairs, without its own site's score. Return the next row, or `FULL`."""
    strands, half, side = source.introns.strands, anchor.half, anchor.side
    whole = half_units(half, side, strands.residues, strands.rules)
    tiles = range(anchor.nearest >> PARTNER_TILE_BITS, (anchor.farthest >> PARTNER_TILE_BITS) + 1)
    code = code_row(source.introns.codes, half.junction)
    for third in range(4):
        restored = restored_units(half, side, third, source.introns.codons, code, strands.rules)
        if restored == NO_RESIDUE:
            continue
        own = (whole + restored) / UNITS_PER_DALTON
        for window in range(masses.offsets[anchor.owner], masses.offsets[anchor.owner + 1]):
            steps = (
                mass_step(masses.low[window] - own - 1e-5),
                mass_step(masses.high[window] - own + 1e-5),
            )
            for tile in tiles:
                row = _add_partners(source, masses, anchor, tile, steps, out, row)
                if row == FULL:
                    return FULL
    return row


@leaf
def _add_partners(
    source: PairSource,
    masses: SoughtMasses,
    anchor: _Anchor,
    tile: int,
    steps: tuple[int, int],
    out: FoundPeptides,
    row: int,
) -> int:
    """Add the pairs with one tile's partners in a range of mass. Return the next row, or `FULL`."""
    (offsets, partners), introns, half = source.partners, source.introns, anchor.half
    other, group = 1 - anchor.side, phase_of(half, anchor.side) + 3 * half.is_minor
    cell = cell_of(tile, other, group, steps[0])
    first, above = offsets[cell], offsets[cell + 1]
    while first < above:
        middle = (first + above) >> 1
        is_lighter = unpacked_partner(partners[middle])[0] < steps[0]
        first, above = (middle + 1, above) if is_lighter else (first, middle)
    for partner in range(first, offsets[cell_of(tile, other, group, steps[1]) + 1]):
        step, junction, length, score = unpacked_partner(partners[partner])
        if step > steps[1]:
            break
        junction += tile << PARTNER_TILE_BITS
        intron = abs(junction - half.junction)
        if anchor.nearest <= junction <= anchor.farthest and intron >= introns.shortest:
            if row == len(out.owner):
                return FULL
            if _write_pair(introns, anchor, junction, length, out, row):
                out.prior[row] = score + as_int(introns.strands.scorer.length_score[intron])
                row += is_sought_by(masses, anchor.owner, out.neutral_mass[row])
    return row


@leaf
def _write_pair(
    introns: IntronRules, anchor: _Anchor, junction: int, length: int, out: FoundPeptides, row: int
) -> bool:
    """Write an anchor joined to a partner, and return whether that is a valid peptide."""
    bases, residues, rules = introns.strands.bases, introns.strands.residues, introns.strands.rules
    half, digestion, phase = anchor.half, rules.digestion, phase_of(anchor.half, anchor.side)
    donor, acceptor = (junction, half.junction) if anchor.side else (half.junction, junction)
    before, after = (length, half.length) if anchor.side else (half.length, length)
    total, first, rest = before + after + (phase > 0), donor - phase - 3 * before, (3 - phase) % 3
    if not digestion.shortest <= total <= digestion.longest:
        return False
    start, resumed = residue_at(first, residues), residue_at(acceptor + rest, residues)
    for index in range(before):
        out.residues[row, index] = residues[start + index]
    for index in range(after):
        out.residues[row, total - after + index] = residues[resumed + index]
    if phase:
        codon = bases_number(bases, donor - phase, phase) << 2 * rest
        codon |= bases_number(bases, acceptor, rest)
        out.residues[row, before] = introns.codons[code_row(introns.codes, donor), codon]
        if rules.mass[out.residues[row, before]] == NO_RESIDUE:
            return False
    opens = opens_protein(residues, start, digestion)
    closes = closes_protein(residues[resumed + after])
    units, missed = rules.start_mass[int(opens)] + rules.end_mass[int(closes)], 0
    for index in range(total):
        units += rules.mass[out.residues[row, index]]
        missed += (
            index > 0 and digestion.misses[out.residues[row, index - 1], out.residues[row, index]]
        )
    out.owner[row], out.length[row] = anchor.owner, total
    out.neutral_mass[row] = units / UNITS_PER_DALTON
    out.flags[row] = (
        AT_PROTEIN_START * opens + AT_PROTEIN_END * closes + IS_DECOY * (acceptor < donor)
    )
    out.start[row], out.end[row] = first, acceptor + rest + 3 * after
    out.donor[row], out.acceptor[row] = donor, acceptor
    return missed <= digestion.missed_cleavages
