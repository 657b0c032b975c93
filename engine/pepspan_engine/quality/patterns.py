"""Features of peak pairs: residue gaps, complements and neutral losses (Roos's thesis, 3.3.4-6)."""

import math

import numpy as np

from pepspan_engine.chemistry.masses import (
    AMMONIA,
    CARBON_MONOXIDE,
    NOMINAL_SCALE,
    PROTON,
    RESIDUE_MASSES,
    WATER,
    nominal,
)
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.quality.subsets import Subset
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.jit import leaf
from pepspan_engine.spectra.peaks import window_at

LOSSES = (AMMONIA, WATER, CARBON_MONOXIDE)
CONTROL_GAPS = (5, 6, 7, 8, 12, 13, 21, 22, 23, 24)
"""Nominal distances that are no common neutral loss, and so show how many pairs arise by chance."""

CONTROL_MASS_STEP, CONTROL_MASS_STEPS = 10 / NOMINAL_SCALE, 5
"""The spacing in daltons, and the number on each side, of the shifted precursor masses that show
how many complementary pairs arise by chance."""


def _by_nominal_mass(masses: list[float]) -> Floats:
    """Return the lightest and the heaviest mass of each nominal mass; infinity for none."""
    table = np.full((nominal(max(masses)) + 1, 2), np.inf)
    for mass in masses:
        alike = [other for other in masses if nominal(other) == nominal(mass)]
        table[nominal(mass)] = min(alike), max(alike)
    return table


_RESIDUES = _by_nominal_mass([RESIDUE_MASSES[letter] for letter in "ACDEFGHKLMNPQRSTVWY"])
_GAPS = _by_nominal_mass([*LOSSES, *(gap / NOMINAL_SCALE for gap in CONTROL_GAPS)])
_LOSS_GAPS = tuple(map(nominal, LOSSES))
_SHORTEST_RESIDUE = nominal(RESIDUE_MASSES["G"]) - 1


@leaf
def describe_tags(
    peaks: Subset, count: int, tolerance: Tolerance, length: Floats, out: Floats
) -> None:
    """Write the four sequence-tag features. `length` is a scratch buffer.

    They are the longest tag, the mean length of the longest tag that ends at a peak, the number of
    peak pairs a residue apart, and those pairs' share of the intensity weight of all pairs.
    """
    mz, intensity = peaks
    first = end = pairs = 0
    longest = summed = weight = roots = all_weight = 0.0
    for peak in range(count):
        while (mz[peak] - mz[first]) * NOMINAL_SCALE + 0.5 >= len(_RESIDUES):
            first += 1
        while mz[peak] - mz[end] > _SHORTEST_RESIDUE:
            end += 1
        slack, root, tag_length = window_at(tolerance, mz[peak])[1], math.sqrt(intensity[peak]), 0.0
        for other in range(first, end):
            gap = mz[peak] - mz[other]
            unit = int(gap * NOMINAL_SCALE + 0.5)
            if min(abs(gap - _RESIDUES[unit, 0]), abs(gap - _RESIDUES[unit, 1])) <= slack:
                tag_length, pairs = max(tag_length, length[other] + 1), pairs + 1
                weight += root * math.sqrt(intensity[other])
        length[peak], longest, summed = tag_length, max(longest, tag_length), summed + tag_length
        all_weight, roots = all_weight + root * roots, roots + root
    out[0], out[1], out[2] = longest, summed / max(count, 1), math.sqrt(pairs)
    out[3] = math.sqrt(weight / all_weight) if pairs else 0.0


@leaf
def count_complements(
    mz: Floats, count: int, precursor_mz: float, charge: int, tolerance: Tolerance
) -> tuple[int, float]:
    """Return how many peak pairs add up to the precursor, and the mean at the control masses."""
    mass = (precursor_mz - PROTON) * charge
    slack = 2 * window_at(tolerance, mass / 2)[1]
    reach = CONTROL_MASS_STEP * CONTROL_MASS_STEPS + slack
    observed = controls = 0
    for z in range(1, 3 if charge > 2 else 2):
        first = end = count
        for peak in range(count):
            wanted = mass + (1 + z) * PROTON - mz[peak]
            while first > 0 and z * mz[first - 1] >= wanted - reach:
                first -= 1
            while end > 0 and z * mz[end - 1] > wanted + reach:
                end -= 1
            for other in range(max(first, peak + 1) if z == 1 else first, end):
                error = abs(z * mz[other] - wanted)
                step = int(error * (1 / CONTROL_MASS_STEP) + 0.5)
                fits = abs(error - step * CONTROL_MASS_STEP) <= slack
                observed, controls = observed + (fits & (step == 0)), controls + (fits & (step > 0))
    return observed, controls / (2 * CONTROL_MASS_STEPS)


@leaf
def describe_losses(mz: Floats, count: int, tolerance: Tolerance, pairs: Ints, out: Floats) -> None:
    """Write three features for each of `LOSSES`. `pairs` is a scratch buffer."""
    for unit in range(len(_GAPS)):
        pairs[unit] = 0
    for peak in range(count):
        slack = window_at(tolerance, mz[peak])[1]
        for other in range(peak + 1, count):
            gap = mz[other] - mz[peak]
            unit = int(gap * NOMINAL_SCALE + 0.5)
            if unit >= len(_GAPS):
                break
            pairs[unit] += abs(gap - _GAPS[unit, 0]) <= slack
    by_chance = 0.0
    for unit in CONTROL_GAPS:
        by_chance += pairs[unit] / len(CONTROL_GAPS)
    for loss, unit in enumerate(_LOSS_GAPS):
        describe_excess(pairs[unit], by_chance, out[3 * loss :])


@leaf
def describe_excess(pairs: int, by_chance: float, out: Floats) -> None:
    """Write a count, its ratio to chance and its excess over it, on scales without long tails."""
    out[0], out[1] = math.sqrt(pairs), math.log((pairs + 1) / (by_chance + 1))
    out[2] = math.copysign(math.sqrt(abs(pairs - by_chance)), pairs - by_chance)
