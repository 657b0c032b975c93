"""Score vectors: integer log-odds, for each nominal mass, that a prefix or a suffix has that mass.

Prefix and suffix evidence are kept apart, so one pair of vectors serves every parent mass in a
query's windows: a cut at m of a peptide of mass M scores `prefix[m] + suffix[M - m]`.
"""

import math
from typing import NamedTuple

import numpy as np

from pepspan_engine.arrays import Floats, Int8s, Ints, offsets_of
from pepspan_engine.context import charge_class, mass_levels
from pepspan_engine.jit import kernel, leaf
from pepspan_engine.masses import NOMINAL_SCALE, PROTON, WATER
from pepspan_engine.peaks import PeakList, Peaks, peaks_of, window_at
from pepspan_engine.queries import Queries, Windows
from pepspan_engine.tables import Tables, chance_at_rank, chance_missing, error_density

POINTS_PER_NAT = 2.0

MOST_POINTS = 60
"""Of either sign in one vector, so that a cut's prefix and suffix together fit a byte."""

_STRETCH = 32
"""So many neighbouring masses share one context."""


class ScoreVectors(NamedTuple):
    offsets: Ints
    prefix: Int8s
    suffix: Int8s


def empty_vectors(queries: Queries, windows: Windows, longest: int) -> ScoreVectors:
    """Return zeroed vectors that reach past the nominal mass of any form in a query's windows."""
    heaviest = np.zeros(len(queries.charge))
    np.maximum.at(heaviest, windows.query, windows.high)
    # Rounding can add half a unit for each token.
    offsets = offsets_of(heaviest.astype(np.int64) + longest // 2 + 3)
    return ScoreVectors(offsets, np.zeros(offsets[-1], np.int8), np.zeros(offsets[-1], np.int8))


def add_vectors(vectors: ScoreVectors, others: ScoreVectors) -> None:
    """Add the evidence of other spectra of the same precursors (Kim 2012, 5.2.8)."""
    for own, other in zip(vectors[1:], others[1:], strict=True):
        np.clip(own + other, -MOST_POINTS, MOST_POINTS, out=own)


@kernel
def fill_rank_vectors(
    vectors: ScoreVectors, queries: Queries, peaks: Peaks, tables: Tables
) -> None:
    """Set the vectors to the evidence of all ion types under the model."""
    for query, charge in enumerate(queries.charge):
        start, size = vectors.offsets[query], vectors.offsets[query + 1] - vectors.offsets[query]
        own = peaks_of(peaks, query)
        if len(own.mz) == 0:
            continue
        log_odds, best = np.zeros((2, size)), np.zeros(size)
        parent_mass = queries.neutral_mass[query] - WATER
        for ion, side in enumerate(tables.ions.is_suffix):
            if tables.ions.charge[ion] <= charge:
                _add_ion(log_odds[side], best, own, tables, ion, charge, parent_mass)
        for mass in range(size):
            vectors.prefix[start + mass] = _points(log_odds[0, mass])
            vectors.suffix[start + mass] = _points(log_odds[1, mass])


@leaf
def _points(log_odds: float) -> int:
    return round(min(max(log_odds * POINTS_PER_NAT, -MOST_POINTS), MOST_POINTS))


@leaf
def _add_ion(
    log_odds: Floats,
    best: Floats,
    peaks: PeakList,
    tables: Tables,
    ion: int,
    precursor_charge: int,
    parent_mass: float,
) -> None:
    """Add one ion type's evidence. `best` is zeroed room for the gain of each mass's best peak."""
    z, offset, count = tables.ions.charge[ion], tables.ions.offset[ion], len(peaks.mz)
    cumulative = tables.by_mass.cumulative[charge_class(precursor_charge), ion]

    # Outside the range of its peaks a spectrum may not have been measured, and says nothing.
    first = max(round(((peaks.mz[0] - PROTON) * z - offset) * NOMINAL_SCALE) - z, 0)
    end = round(((peaks.mz[count - 1] - PROTON) * z - offset) * NOMINAL_SCALE) + z + 1
    end = min(end, len(log_odds))
    peak = 0
    for start in range(first, end, _STRETCH):
        stop = min(start + _STRETCH, end)
        multiplier = 1.0
        for level in mass_levels(precursor_charge, parent_mass, (start + stop) / 2):
            multiplier *= tables.by_mass.multiplier[level, ion]
        missing = chance_missing(cumulative, multiplier, count)
        penalty = math.log(missing)
        for mass in range(start, stop):
            log_odds[mass] += penalty

        while peak < count and ((peaks.mz[peak] - PROTON) * z - offset) * NOMINAL_SCALE < stop:
            if peaks.charge[peak] == 0 or peaks.charge[peak] == z:
                chance = chance_at_rank(cumulative, multiplier, peaks.rank[peak])
                odds = chance * peaks.sparseness[peak] / missing
                _add_peak(log_odds, best, peaks.mz[peak], odds, tables, ion)
            peak += 1
    for mass in range(len(best)):
        best[mass] = 0


@leaf
def _add_peak(
    log_odds: Floats, best: Floats, mz: float, odds: float, tables: Tables, ion: int
) -> None:
    z, offset = tables.ions.charge[ion], tables.ions.offset[ion]
    middle, reach = window_at(tables.tolerance, mz)
    centre = ((2 * mz - middle - PROTON) * z - offset) * NOMINAL_SCALE
    # An accurate peak says no more about a whole number than that it is the nearest.
    spread = 0.5 if tables.is_high_resolution else max(reach * z, 0.5)
    for mass in range(max(math.ceil(centre - spread), 0), math.floor(centre + spread) + 1):
        density = z / (2 * spread)
        if not tables.is_high_resolution:
            density *= error_density(tables.accuracy, (mass - centre) / spread)
        gain = math.log1p(odds * density)
        if mass < len(best) and gain > best[mass]:
            log_odds[mass] += gain - best[mass]
            best[mass] = gain
