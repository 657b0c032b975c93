"""Peak preparation: recalibrating, deisotoping, filtering and ranking the peaks of each query."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Float32s, Floats, Ints, offsets_of
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.runtime.sorting import stable_order
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_engine.spectra.recalibration import Drift, find_drift, no_drift

MOST_PEAKS = 150
"""The number of peaks that are kept of each spectrum."""
LOWEST_MZ = 140.0
"""The lowest m/z kept. Reporter and immonium ions below it would outrank the fragments."""

_HIGHEST_FRAGMENT_CHARGE = 3
_NEIGHBOURHOOD_MZ = 75.0
_UNIFORM_SHARE = 0.3
"""The weight of a uniform density in the noise model; the rest goes to the local density."""


class PeakCleaning(NamedTuple):
    """The settings of peak preparation."""

    tolerance: Tolerance
    deisotope: bool
    precursor_charge_loss: Ints
    """For each precursor peak to remove: the number of charges that the precursor has lost."""
    precursor_offset: Floats
    """For each precursor peak to remove: the mass that it has gained, in daltons."""
    recalibrates: bool = False
    only_if_significant: bool = True
    """Whether to recalibrate only the spectra whose drift is significant."""


class PeakList(NamedTuple):
    """Prepared peaks, in order of m/z within a query."""

    mz: Floats
    intensity: Floats
    rank: Ints
    """The intensity rank; 0 for the strongest."""
    charge: Ints
    """The charge shown by the spacing of its isotopes; 0 if it has none."""
    sparseness: Floats
    """1 over the probability density, per m/z, that a peak of its rank would lie here by chance."""


class Peaks(NamedTuple):
    """The peak lists of many queries."""

    offsets: Ints
    columns: PeakList


@kernel
def peaks_of(peaks: Peaks, query: int) -> PeakList:
    """Return the peaks of one query, as views."""
    own = slice(peaks.offsets[query], peaks.offsets[query + 1])
    mz, intensity, rank, charge, sparseness = peaks.columns
    return PeakList(mz[own], intensity[own], rank[own], charge[own], sparseness[own])


@leaf
def window_at(tolerance: Tolerance, mz: float) -> tuple[float, float]:
    """Return the centre and the half-width of the window in which an ion of that m/z is seen."""
    unit = mz * 1e-6 if tolerance.is_ppm else 1.0
    middle = mz + unit * (tolerance.lower + tolerance.upper) / 2
    return middle, unit * (tolerance.upper - tolerance.lower) / 2


def prepare_peaks(spectra: Spectra, queries: Queries, cleaning: PeakCleaning) -> Peaks:
    """Return each query's strongest fragment peaks, without isotopes and precursor peaks."""
    first, end = spectra.peak_offsets[queries.spectrum], spectra.peak_offsets[queries.spectrum + 1]
    peaks = empty_peaks(len(first), offsets_of(np.minimum(end - first, MOST_PEAKS))[-1])
    drift = _drift(spectra, first, end, cleaning)
    _prepare(spectra.mz, spectra.intensity, first, end, drift, queries, cleaning, peaks)
    return peaks


def empty_peaks(queries: int, capacity: int) -> Peaks:
    """Return zeroed peak lists for that many queries, with space for `capacity` peaks in all."""
    kinds: tuple[type, ...] = (np.float64, np.float64, np.int64, np.int64, np.float64)
    return Peaks(np.zeros(queries + 1, np.int64), PeakList(*(np.zeros(capacity, k) for k in kinds)))


def _drift(spectra: Spectra, first: Ints, end: Ints, cleaning: PeakCleaning) -> Drift:
    """Return the calibration error to subtract from each query's peaks; zeros if there is none."""
    if not cleaning.recalibrates:
        return no_drift(len(first))
    # An asymmetric tolerance already allows for an error, which must not be subtracted twice.
    lower, upper, is_ppm = cleaning.tolerance
    middle = (lower + upper) / 2
    expected = (0.0, middle * 1e-6) if is_ppm else (middle, 0.0)
    drift = find_drift(spectra.mz, spectra.intensity, first, end, expected)
    return drift.where_significant() if cleaning.only_if_significant else drift


@kernel
def _prepare(
    all_mz: Floats,
    all_intensity: Float32s,
    first: Ints,
    end: Ints,
    drift: Drift,
    queries: Queries,
    cleaning: PeakCleaning,
    peaks: Peaks,
) -> None:
    """Fill in `peaks` from the raw peaks `first[query]` to `end[query]` of each query."""
    for query, neutral_mass in enumerate(queries.neutral_mass):
        count = end[query] - first[query]
        mz, intensity, charge = np.empty(count), np.empty(count), np.zeros(count, np.int64)
        kept, is_sorted = 0, True
        for peak in range(first[query], end[query]):
            true_mz = all_mz[peak] * (1 - drift.slope[query]) - drift.offset[query]
            if LOWEST_MZ <= true_mz < neutral_mass + 5 and 0 < all_intensity[peak] < np.inf:
                mz[kept], intensity[kept] = true_mz, all_intensity[peak]
                is_sorted &= kept == 0 or mz[kept - 1] <= mz[kept]
                kept += 1
        mz, intensity = mz[:kept], intensity[:kept]
        if not is_sorted:
            order = stable_order(mz)
            mz, intensity = _taken(mz, order), _taken(intensity, order)

        if cleaning.deisotope:
            highest = min(queries.charge[query], _HIGHEST_FRAGMENT_CHARGE)
            _deisotope(mz, intensity, charge, highest, cleaning.tolerance)
        _remove_precursor_peaks(mz, intensity, neutral_mass, queries.charge[query], cleaning)

        rank, negated = np.full(kept, MOST_PEAKS), np.empty(kept)
        for peak in range(kept):
            negated[peak] = -intensity[peak]
        for its_rank, peak in enumerate(stable_order(negated)):
            if intensity[peak] > 0:
                rank[peak] = its_rank
        out, row = peaks.columns, peaks.offsets[query]
        for peak in range(kept):
            if rank[peak] < MOST_PEAKS:
                out.mz[row], out.intensity[row] = mz[peak], intensity[peak]
                out.rank[row], out.charge[row] = rank[peak], charge[peak]
                row += 1
        peaks.offsets[query + 1] = row
        _measure_sparseness(peaks_of(peaks, query))


@kernel
def _taken(values: Floats, order: Ints) -> Floats:
    """Return `values[order]`, which numba would take long to compile."""
    taken = np.empty(len(order))
    for place in range(len(order)):
        taken[place] = values[order[place]]
    return taken


@leaf
def _deisotope(
    mz: Floats, intensity: Floats, charge: Ints, highest_charge: int, tolerance: Tolerance
) -> None:
    """Move the intensity of isotope peaks to their monoisotopic peak, and record its charge."""
    for mono in range(len(mz)):
        if intensity[mono] == 0:
            continue
        # Half the tolerance, because neighbours share their calibration error.
        slack = window_at(tolerance, mz[mono])[1] / 2
        for z in range(highest_charge, 0, -1):
            last, last_intensity = mono, intensity[mono]
            # Generous, because a precursor isolated on a heavy isotope passes it to its fragments.
            most_growth = 0.5 + mz[mono] * z / 800
            for peak in range(mono + 1, len(mz)):
                error = mz[peak] - mz[last] - ISOTOPE_STEP / z
                if error > slack:
                    break
                if error >= -slack and 0 < intensity[peak] < last_intensity * most_growth:
                    last, last_intensity = peak, intensity[peak]
                    intensity[mono] += last_intensity
                    intensity[peak] = 0
            if last != mono:
                charge[mono] = z
                break


@leaf
def _remove_precursor_peaks(
    mz: Floats, intensity: Floats, neutral_mass: float, charge: int, cleaning: PeakCleaning
) -> None:
    """Set the intensity of the precursor's own peaks to 0."""
    for kind, loss in enumerate(cleaning.precursor_charge_loss):
        if charge > loss:
            mass = neutral_mass + cleaning.precursor_offset[kind] + charge * PROTON
            middle, half_width = window_at(cleaning.tolerance, mass / (charge - loss))
            for peak in range(len(mz)):
                if abs(mz[peak] - middle) <= half_width:
                    intensity[peak] = 0


@leaf
def _measure_sparseness(peaks: PeakList) -> None:
    """Fill in `sparseness` from the local density of peaks of similar or better rank."""
    count = len(peaks.mz)
    if count == 0:
        return
    span = max(peaks.mz[count - 1] - peaks.mz[0], 2 * _NEIGHBOURHOOD_MZ)
    low = high = 0
    for peak in range(count):
        while peaks.mz[low] < peaks.mz[peak] - _NEIGHBOURHOOD_MZ:
            low += 1
        while high < count and peaks.mz[high] <= peaks.mz[peak] + _NEIGHBOURHOOD_MZ:
            high += 1
        peers, near = min(max(2 * peaks.rank[peak], 30), count), 0
        for other in range(low, high):
            near += peaks.rank[other] < peers
        local = near / (peers * 2 * _NEIGHBOURHOOD_MZ)
        peaks.sparseness[peak] = 1 / ((1 - _UNIFORM_SHARE) * local + _UNIFORM_SHARE / span)
