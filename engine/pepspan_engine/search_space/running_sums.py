"""Running sums along a stretch of residues, which give any peptide's mass by one addition."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.digestion import (
    closes_protein,
    is_specific_start,
    opens_protein,
)
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Bools, Bytes, Int16s, Int32s, Ints
from pepspan_engine.runtime.jit import as_int, leaf
from pepspan_engine.search_space.digest_rules import NO_RESIDUE, UNITS_PER_DALTON, DigestRules

LANES = 64
STARTS = 16 * LANES
"""The starts in a stretch, whose sums stay in the processor's cache."""
COARSE_BITS = 20
"""The low bits that a coarse mass lacks, which leaves it in units of about 0.001 Da."""
PER_TERMINUS, PER_GAP = 128, 512
"""A peptide's cleavage code is its missed cleavages, plus `PER_TERMINUS` for each non-enzymatic
terminus, plus `PER_GAP` for each byte in it that is no residue."""

_MISSED, _UNCUT, _NEAR_AN_END = 1, PER_TERMINUS, 1024
_N_TERM, _PROTEIN_N_TERM = int(Place.N_TERM), int(Place.PROTEIN_N_TERM)
_C_TERM, _PROTEIN_C_TERM = int(Place.C_TERM), int(Place.PROTEIN_C_TERM)


class _ResidueTables(NamedTuple):
    """What a residue or a bond adds to the sums. A byte that is no residue has no mass."""

    units: Ints
    nominal_mass: Int32s
    is_modifiable: Bools
    code: Int16s
    """[256 * byte before + byte after]: the `_MISSED`, `_UNCUT`, `_NEAR_AN_END` and gap bits."""


class Terms(NamedTuple):
    """What each position contributes to a peptide that starts there, or to one that ends there.

    A peptide's mass or code is the sum of its start's term and its end's.
    """

    units: Ints
    """The mass, in the units of `DigestRules`."""
    coarse: Int32s
    """`units` less `COARSE_BITS`."""
    code: Int32s
    terminus: Bytes
    """The terminus's token."""


class RunningSums(NamedTuple):
    """The sums of a stretch. Position i is the bond before its residue i."""

    start: Terms
    end: Terms
    nominal_mass: Int32s
    """Of the residues before each position; `sites` counts the modifiable ones."""
    sites: Int32s
    tables: _ResidueTables


class PeptideLimits(NamedTuple):
    """Closed ranges outside which a peptide is not wanted."""

    length: tuple[int, int]
    coarse_mass: tuple[int, int]
    code: tuple[int, int]


def make_sums(rules: DigestRules, alphabet: Alphabet | None = None) -> RunningSums:
    """Return the buffers for a stretch. Without an alphabet, nominal masses and sites stay 0."""
    digestion, is_residue = rules.digestion, rules.mass != NO_RESIDUE
    may_end = ~is_residue | (np.arange(256) == ord("M"))
    code = digestion.misses * _MISSED + ~digestion.cleaves * _UNCUT + ~is_residue * PER_GAP
    is_near = may_end[:, None] | (may_end if digestion.is_translated else ~is_residue)
    code = (code + is_near * _NEAR_AN_END).astype(np.int16).ravel()
    tables = _ResidueTables(
        rules.mass * is_residue, np.zeros(256, np.int32), np.zeros(256, bool), code
    )
    if alphabet is not None:
        used = np.unique(alphabet.combinations[alphabet.combinations >= 0])
        tables.nominal_mass[:] = alphabet.nominal_mass * is_residue
        tables.is_modifiable[:] = alphabet.varied[used].any(axis=0) & is_residue
    size, kinds = STARTS + digestion.longest, (np.int64, np.int32, np.int32, np.uint8)
    start, end = (Terms._make(np.zeros(size, kind) for kind in kinds) for _ in range(2))
    return RunningSums(start, end, np.zeros(size, np.int32), np.zeros(size, np.int32), tables)


def make_limits(
    rules: DigestRules, low: float, high: float, code: tuple[int, int]
) -> PeptideLimits:
    """Return limits that admit every peptide from `low` to `high` daltons with such a code."""
    least, most = int(low * UNITS_PER_DALTON), int(high * UNITS_PER_DALTON)
    residues = np.maximum(rules.mass[rules.mass != NO_RESIDUE], 1)
    shortest = (least - max(rules.start_mass) - max(rules.end_mass)) // int(residues.max())
    longest = (most - min(rules.start_mass) - min(rules.end_mass)) // int(residues.min()) + 1
    return PeptideLimits(
        (max(shortest, rules.digestion.shortest), min(longest, rules.digestion.longest)),
        ((least >> COARSE_BITS) - 2, (most >> COARSE_BITS) + 1),
        code,
    )


@leaf
def within_limits(sums: RunningSums, first: int, length: int, limits: PeptideLimits) -> np.uint64:
    """Return a bit for each of `LANES` starts, set if its peptide of this length is within them."""
    lanes = _within(sums.start.coarse, sums.end.coarse, first, length, limits.coarse_mass)
    return lanes & _within(sums.start.code, sums.end.code, first, length, limits.code)


@leaf
def _within(
    of_start: Int32s, of_end: Int32s, first: int, length: int, bounds: tuple[int, int]
) -> np.uint64:
    low, high = simd.splat(np.int32(bounds[0]), LANES), simd.splat(np.int32(bounds[1]), LANES)
    total = simd.add(simd.load(of_start, first, low), simd.load(of_end, first + length, low))
    lanes: np.uint64 = simd.at_least(total, low) & simd.at_least(high, total)
    return lanes


@leaf
def fill_sums(sums: RunningSums, residues: Bytes, first: int, rules: DigestRules) -> None:
    """Fill in the sums from `residues[first]` on. No peptide reaches beyond the last residue."""
    start, end, tables = sums.start, sums.end, sums.tables
    own = residues[first : first + len(sums.sites)]
    # Several short loops keep their arrays in registers, and the plainest are vectorised.
    units, nominal_mass, sites = rules.end_mass[0], 0, 0
    for at in range(len(own)):
        residue = own[at]
        end.units[at], sums.nominal_mass[at], sums.sites[at] = units, nominal_mass, sites
        units += tables.units[residue]
        nominal_mass += tables.nominal_mass[residue]
        sites += tables.is_modifiable[residue]
    for at in range(len(own)):
        start.units[at] = rules.start_mass[0] + rules.end_mass[0] - end.units[at]
    for at in range(len(own)):
        start.terminus[at], end.terminus[at] = _N_TERM, _C_TERM

    code, before = 0, as_int(residues[first - 1])
    for at in range(len(own)):
        bits = tables.code[np.uint64(256 * before + own[at])]
        end.code[at] = (bits & _UNCUT) + code
        start.code[at] = (bits & _UNCUT) - code - (bits & _MISSED)
        if bits & _NEAR_AN_END:
            _mark_protein_ends(sums, at, residues, first + at, rules, bits & _UNCUT)
        code, before = code + (bits & (_MISSED | PER_GAP)), as_int(own[at])
    for at in range(len(own), len(sums.sites)):
        start.code[at], end.code[at] = PER_GAP, code + PER_GAP
    for at in range(len(own)):
        start.coarse[at] = start.units[at] >> COARSE_BITS
        end.coarse[at] = end.units[at] >> COARSE_BITS


@leaf
def _mark_protein_ends(
    sums: RunningSums, at: int, residues: Bytes, position: int, rules: DigestRules, uncut: int
) -> None:
    """Correct the terms at a position if a protein starts or ends there."""
    if is_specific_start(residues, position, residues[position], rules.digestion):
        sums.start.code[at] -= uncut
    if opens_protein(residues, position, rules.digestion):
        sums.start.units[at] += rules.start_mass[1] - rules.start_mass[0]
        sums.start.terminus[at] = _PROTEIN_N_TERM
    if closes_protein(residues[position]):
        sums.end.code[at] -= uncut
        sums.end.units[at] += rules.end_mass[1] - rules.end_mass[0]
        sums.end.terminus[at] = _PROTEIN_C_TERM
