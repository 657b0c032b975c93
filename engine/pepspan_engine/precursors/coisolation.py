"""The other precursors in a spectrum's isolation window, from the MS1 scan before it.

An instrument reports the ion that it aimed at. It fragments that ion's neighbours too, and may have
misjudged its charge or its monoisotopic peak. So each isotope envelope with a fair share of the
isolated current is searched as well, as pParse proposes (Yuan et al. 2012). No peptide is involved,
so targets and decoys meet the same precursors.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Bools, Float32s, Floats, Ints, take_segments
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.spectra.batch import Spectra, Surveys
from pepspan_engine.spectra.isolation import WIDEST_ISOLATION, isolation_window
from pepspan_engine.spectra.queries import HEAVIEST_PRECURSOR, Queries

LEAST_SHARE = 0.1
"""The share of the window's ion current from which an envelope is searched."""

_ENVELOPES = 6
_HIGHEST_CHARGE, _HEAVIEST_ISOTOPE = 6, 3
_MOST_TALL_PEAKS = 3
_ACCURACY = 1e-5
_LEAST_FIT = 0.85
_DALTONS_PER_HEAVY_ATOM = 1800.0
"""The mean of a peptide's Poisson distribution of isotopes is its mass over this."""


class Envelopes(NamedTuple):
    """The isotope envelopes in each isolation window, as [spectrum, n]; unused places are 0."""

    mz: Floats
    """The m/z of the monoisotopic peak."""
    charge: Ints
    share: Floats
    """The envelope's share of the ion current in the window."""


def with_coisolated(
    spectra: Spectra, queries: Queries, isotope_errors: Sequence[int], most: int
) -> Queries:
    """Return the queries and up to `most` more for each of their spectra, in order of mass."""
    if spectra.surveys is None or not most:
        return queries
    rows, first, owner = np.unique(queries.spectrum, return_index=True, return_inverse=True)
    found = find_envelopes(
        spectra, rows, (queries.neutral_mass / queries.charge)[first] + PROTON, spectra.surveys
    )
    mass = (found.mz - PROTON) * found.charge
    # Singly charged ions claim their peaks, but few of them are peptides.
    is_new = (found.share >= LEAST_SHARE) & (found.charge > 1)
    is_new &= (mass > 0) & (mass <= HEAVIEST_PRECURSOR)
    for error in {0, *isotope_errors}:
        gap = np.abs(queries.neutral_mass[:, None] - error * ISOTOPE_STEP - mass[owner])
        is_known = (gap < 2 * _ACCURACY * mass[owner]) & (
            found.charge[owner] == queries.charge[:, None]
        )
        query, place = np.nonzero(is_known)
        is_new[owner[query], place] = False
    places = np.argsort(-found.share * is_new, axis=1, kind="stable")[:, :most]
    row, turn = np.nonzero(np.take_along_axis(is_new, places, axis=1))
    chosen = row, places[row, turn]
    more = Queries(rows[row], found.charge[chosen], mass[chosen])
    return Queries.concatenate([queries, more]).by_mass()


def are_coisolated(spectra: Spectra, queries: Queries, window: Tolerance) -> Bools:
    """Return which queries have their m/z from the MS1 scan, and not from the file."""
    if spectra.surveys is None or not window.is_accurate_mass:
        return np.zeros(len(queries.charge), bool)
    offsets, stated = take_segments(spectra.precursor_offsets, queries.spectrum)
    query = np.repeat(np.arange(len(queries.charge)), np.diff(offsets))
    mz = queries.neutral_mass / queries.charge + PROTON
    is_same = np.abs(spectra.precursor_mz[stated] - mz[query]) < 1e-6
    return np.bincount(query, is_same, len(mz)) == 0


def find_envelopes(spectra: Spectra, rows: Ints, aimed_at: Floats, surveys: Surveys) -> Envelopes:
    """Return the envelopes in the isolation windows of these spectra."""
    low, high = isolation_window(
        spectra.isolation_low[rows], spectra.isolation_high[rows], aimed_at
    )
    shape = (len(rows), _ENVELOPES)
    found = Envelopes(np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape))
    _find(surveys, rows, low, np.where(high - low <= WIDEST_ISOLATION, high, low), found)
    return found


@kernel
def _find(surveys: Surveys, rows: Ints, low: Floats, high: Floats, found: Envelopes) -> None:
    """Fill `found`. The strongest peak that no envelope has claimed starts the next one."""
    for number, row in enumerate(rows):
        own = slice(surveys.offsets[row], surveys.offsets[row + 1])
        mz, height = surveys.mz[own], surveys.intensity[own]
        unclaimed, total = np.zeros(len(mz)), 0.0
        for peak in range(len(mz)):
            if low[number] <= mz[peak] < high[number] and height[peak] > 0:
                unclaimed[peak] = height[peak]
                total += height[peak]
        for place in range(_ENVELOPES if total else 0):
            tallest = 0
            for peak in range(len(mz)):
                tallest = peak if unclaimed[peak] > unclaimed[tallest] else tallest
            # An envelope has no more than a few peaks of this height.
            if unclaimed[tallest] * _MOST_TALL_PEAKS < total * LEAST_SHARE:
                break
            first, charge = _best_assignment(mz, height, tallest)
            current, unclaimed[tallest] = unclaimed[tallest], 0.0
            if charge:
                for isotope in range(_HEAVIEST_ISOTOPE + 3):
                    peak = _peak_at(mz, mz[first] + isotope * ISOTOPE_STEP / charge)
                    if peak >= 0:
                        current, unclaimed[peak] = current + unclaimed[peak], 0.0
                found.mz[number, place], found.charge[number, place] = mz[first], charge
                found.share[number, place] = current / total


@leaf
def _best_assignment(mz: Floats, height: Float32s, tallest: int) -> tuple[int, int]:
    """Return the monoisotopic peak and the charge of a peak's ion; charge 0 if none fits."""
    best_fit, first, best_charge = _LEAST_FIT, 0, 0
    for charge in range(1, _HIGHEST_CHARGE + 1):
        for isotope in range(_HEAVIEST_ISOTOPE + 1):
            mono = _peak_at(mz, mz[tallest] - isotope * ISOTOPE_STEP / charge)
            if mono < 0:
                break
            fit = _fit(mz, height, mono, charge, isotope)
            if fit > best_fit:
                best_fit, first, best_charge = fit, mono, charge
    return first, best_charge


@leaf
def _fit(mz: Floats, height: Float32s, mono: int, charge: int, tallest_isotope: int) -> float:
    """Return the cosine of the roots of seen and expected heights, from one place below `mono`."""
    step, mean = ISOTOPE_STEP / charge, mz[mono] * charge / _DALTONS_PER_HEAVY_ATOM
    below = _peak_at(mz, mz[mono] - step)
    seen_sum = max(height[below], 0.0) if below >= 0 else 0.0
    product, expected_sum, expected = 0.0, 0.0, 1.0
    for isotope in range(tallest_isotope + 3):
        peak = _peak_at(mz, mz[mono] + isotope * step)
        if peak < 0 and isotope < 2:
            return 0.0
        seen = max(height[peak], 0.0) if peak >= 0 else 0.0
        product += math.sqrt(seen * expected)
        seen_sum, expected_sum = seen_sum + seen, expected_sum + expected
        expected *= mean / (isotope + 1)
    return product / math.sqrt(seen_sum * expected_sum)


@leaf
def _peak_at(mz: Floats, wanted: float) -> int:
    """Return the nearest peak within the accuracy, or -1. Peaks ascend."""
    low, high = 0, len(mz)
    while low < high:
        middle = (low + high) // 2
        if mz[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    if low == len(mz) or (low > 0 and wanted - mz[low - 1] < mz[low] - wanted):
        low -= 1
    return low if abs(mz[low] - wanted) < _ACCURACY * wanted else -1
