"""The candidate blocks of an index that does not store its non-specific peptides."""

from collections.abc import Iterator

import numpy as np

from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Bytes, Floats
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.search_space.candidates import (
    AT_PROTEIN_END,
    AT_PROTEIN_START,
    HAS_DECOY,
    CandidateBlock,
)
from pepspan_engine.search_space.digest_rules import UNITS_PER_DALTON, DigestRules
from pepspan_engine.search_space.generated import (
    FULL,
    Buffer,
    add_row,
    generate,
    is_wanted,
    wanted_masses,
)
from pepspan_engine.search_space.running_sums import (
    LANES,
    STARTS,
    PeptideLimits,
    RunningSums,
    fill_sums,
    make_limits,
    make_sums,
    within_limits,
)

_PROTEIN_N_TERM, _PROTEIN_C_TERM = int(Place.PROTEIN_N_TERM), int(Place.PROTEIN_C_TERM)


def unstored_blocks(
    residues: Bytes, rules: DigestRules, low: Floats, high: Floats
) -> Iterator[CandidateBlock]:
    """Yield blocks with every occurrence of a peptide whose mass is in one of the closed ranges."""
    if not len(low):
        return
    heaviest = (
        rules.digestion.longest * rules.mass.max() + max(rules.start_mass) + max(rules.end_mass)
    )
    low, high = (np.minimum(end, heaviest / UNITS_PER_DALTON + 1) for end in (low, high))
    limits, sums = make_limits(rules, low.min(), high.max(), (0, 0)), make_sums(rules)
    yield from generate(
        lambda out, first: _collect(residues, rules, limits, sums, first, out),
        range(1, len(residues)),
        wanted_masses(low, high),
    )


@kernel
def _collect(
    residues: Bytes,
    rules: DigestRules,
    limits: PeptideLimits,
    sums: RunningSums,
    first: int,
    out: Buffer,
) -> tuple[int, int]:
    """Fill `out` with the peptides from `first` on. Return the next start and the row count."""
    row = 0
    for stretch in range(first, len(residues), STARTS):
        fill_sums(sums, residues, stretch, rules)
        rows_before = row
        for length in range(limits.length[0], limits.length[1] + 1):
            for word in range(0, STARTS, LANES):
                lanes = within_limits(sums, word, length, limits)
                while lanes:
                    start = word + simd.lowest_bit(lanes)
                    lanes &= lanes - np.uint64(1)
                    end = start + length
                    mass = (sums.start.units[start] + sums.end.units[end]) / UNITS_PER_DALTON
                    if not is_wanted(out, mass):
                        continue
                    flags = HAS_DECOY
                    flags += AT_PROTEIN_START * (sums.start.terminus[start] == _PROTEIN_N_TERM)
                    flags += AT_PROTEIN_END * (sums.end.terminus[end] == _PROTEIN_C_TERM)
                    at = add_row(out, row, mass, length, flags)
                    if at == FULL:
                        return stretch, rows_before
                    source, target = residues[stretch + start :], out.residues[at:]
                    for index in range(length):
                        target[index] = source[index]
                    row += 1
    return len(residues), row
