"""Spectral self-convolution: the evidence for each parent mass near the stated (Payne 2008, 2.2).

The prefix and suffix ions of one fragmentation site add up to the parent, so at the correct mass
many strong peaks pair up, also with a partner's isotope or neutral loss. The precursor's own
neutral losses mark that mass too.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import (
    AMMONIA,
    CARBON_MONOXIDE,
    ISOTOPE_STEP,
    PHOSPHORIC_ACID,
    PROTON,
    WATER,
)
from pepspan_engine.runtime.arrays import Float32s, Floats, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries

STEP = 0.1
SHIFTS = np.arange(-45, 46) * STEP
"""The shifts from the stated mass that are tried, in daltons."""

PAIR_OFFSETS = np.array(
    [0, ISOTOPE_STEP, 2 * ISOTOPE_STEP, -AMMONIA, -WATER, -CARBON_MONOXIDE, -PHOSPHORIC_ACID]
)
PAIR_CHARGES = np.array([[1, 1], [1, 2], [2, 2]])
PRECURSOR_LOSSES = np.array([WATER, AMMONIA, PHOSPHORIC_ACID])
PAIR_FEATURES = len(PAIR_CHARGES) * len(PAIR_OFFSETS)

STRONGEST, HALF_WEIGHT_RANK = 100, 20.0
ISOTOPE_WEIGHT, ISOTOPE_GAP = 0.3, (0.7, 1.3)
"""The weight of a likely isotope peak, and the m/z above a stronger peak that marks it as one. It
would vote for a mass that is one too high."""

REACH_PER_CHARGE = 0.3
"""The daltons over which a vote falls to 0, for each charge of the ions involved."""


class Convolution(NamedTuple):
    """The convolution features of some queries."""

    votes: Floats
    """Votes by [query, feature, shift]: of pairs by charges and offset, then of precursor
    losses."""
    above: Floats
    """The share of the peaks' weight beyond n + 1 times the precursor's m/z, by [query, n]."""


def convolve(spectra: Spectra, queries: Queries) -> Convolution:
    """Return the convolution features of each query."""
    count, features = len(queries.charge), PAIR_FEATURES + len(PRECURSOR_LOSSES)
    found = Convolution(np.zeros((count, features, len(SHIFTS))), np.zeros((count, 3)))
    _convolve(spectra.mz, spectra.intensity, spectra.peak_offsets, queries, found)
    return found


@kernel
def _convolve(
    all_mz: Floats, intensity: Float32s, offsets: Ints, queries: Queries, found: Convolution
) -> None:
    mz, weight = np.empty(STRONGEST), np.empty(STRONGEST)
    for query, spectrum in enumerate(queries.spectrum):
        own = slice(offsets[spectrum], offsets[spectrum + 1])
        count = _strongest(all_mz[own], intensity[own], mz, weight)
        mass, charge, votes = queries.neutral_mass[query], queries.charge[query], found.votes[query]
        for kind in range(len(PAIR_CHARGES)):
            first, second = PAIR_CHARGES[kind, 0], PAIR_CHARGES[kind, 1]
            # Each ion of a singly charged precursor may be the one that kept the proton.
            if first + second <= max(charge, 2):
                rows = votes[kind * len(PAIR_OFFSETS) :]
                _vote_in_pairs(rows, mz[:count], weight[:count], mass, first, second)
        total = 0.0
        for peak in range(count):
            total += weight[peak]
            excess = (mz[peak] - PROTON) * charge - mass
            for kind, loss in enumerate(PRECURSOR_LOSSES):
                reach = REACH_PER_CHARGE * (charge + 1)
                _vote(votes[PAIR_FEATURES + kind], excess + loss, reach, weight[peak] ** 2)
            for times in range(found.above.shape[1]):
                if mz[peak] > (times + 1) * mass / charge + SHIFTS[-1]:
                    found.above[query, times] += weight[peak]
        for times in range(found.above.shape[1]):
            found.above[query, times] /= max(total, 1.0)


@leaf
def _strongest(all_mz: Floats, intensity: Float32s, mz: Floats, weight: Floats) -> int:
    """Fill in the strongest peaks' m/z and weight in order of rank, and return their number.

    Of equally strong peaks the earlier comes first.
    """
    count = 0
    for peak in range(len(all_mz)):
        if 0 < all_mz[peak] < 1e6 and 0 < intensity[peak] < np.inf:
            place, count = count, min(count + 1, STRONGEST)
            while place > 0 and weight[place - 1] < intensity[peak]:
                if place < STRONGEST:
                    mz[place], weight[place] = mz[place - 1], weight[place - 1]
                place -= 1
            if place < STRONGEST:
                mz[place], weight[place] = all_mz[peak], intensity[peak]
    for rank in range(count):
        is_isotope = False
        for stronger in range(rank):
            is_isotope |= ISOTOPE_GAP[0] < mz[rank] - mz[stronger] < ISOTOPE_GAP[1]
        weight[rank] = (ISOTOPE_WEIGHT if is_isotope else 1.0) / (1 + rank / HALF_WEIGHT_RANK)
    return count


@leaf
def _vote_in_pairs(
    rows: Floats, mz: Floats, weight: Floats, mass: float, first: int, second: int
) -> None:
    """Add the votes of all peak pairs at charges `first` and `second`, one row for each offset."""
    reach = REACH_PER_CHARGE * (first + second)
    lowest, highest = SHIFTS[0] - PHOSPHORIC_ACID - reach, SHIFTS[-1] + 2 * ISOTOPE_STEP + reach
    for one in range(len(mz)):
        for other in range(one if first == second else len(mz)):
            excess = (mz[one] - PROTON) * first + (mz[other] - PROTON) * second - mass
            if lowest < excess < highest and one != other:
                for kind, offset in enumerate(PAIR_OFFSETS):
                    _vote(rows[kind], excess - offset, reach, weight[one] * weight[other])


@leaf
def _vote(row: Floats, shift: float, reach: float, weight: float) -> None:
    """Add `weight` to the shifts within `reach` of `shift`, spread by a biweight kernel."""
    if abs(shift) < SHIFTS[-1] + reach:
        start = max(int((shift - reach - SHIFTS[0]) / STEP), 0)
        for step in range(start, min(start + int(2 * reach / STEP) + 3, len(SHIFTS))):
            row[step] += weight * max(1 - ((SHIFTS[step] - shift) / reach) ** 2, 0.0) ** 2
