"""Matching a peptide's fragment ions to peaks at accurate mass, and scoring those matches.

`annotate` assigns the peaks, and `log_likelihood_ratios` scores them against noise.
"""

import math
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.scoring.context import (
    ABSENT,
    FACTORS,
    UNOBSERVABLE,
    Ladder,
    charge_class,
    fill_levels,
    reference_level,
)
from pepspan_engine.scoring.tables import (
    ION_LANES,
    Ions,
    ModelTables,
    chance_at_rank,
    chance_surviving,
    crowding_class,
    error_density,
)
from pepspan_engine.spectra.peaks import PeakList, window_at

_BINS_PER_MZ = 4
_SITE_BITS, _SITE_MASK = 16, 0xFFFF


class SpectrumAnnotation(NamedTuple):
    """Reusable buffers for annotating one spectrum with the fragments of a peptide."""

    peaks: PeakList
    charge: int
    """The precursor charge."""
    first_peak: Bytes
    """[bin of m/z]: the first peak that is not in a lower bin."""
    peak: Ints
    """[ion, site]: the matched peak, `ABSENT` or `UNOBSERVABLE`."""
    error: Floats
    """[ion, site]: the mass error of the matched peak, in half-widths of the window."""
    levels: Ints
    """[is_suffix, site, factor]: the context; see `context.fill_levels`."""
    is_explained: Bools
    """[peak]: whether an ion matches it."""
    reference_level: Ints
    """[peak - `UNOBSERVABLE`]: the context level that it gives as a reference ion."""
    near: Ints
    """The ions and sites that may have a peak. This and the later fields are scratch."""
    by_site: Floats
    """[is_suffix, site, ion]: the product of the multipliers of `levels`."""
    by_ion: Floats
    """[2, ion and site]: the whole multiplier, and the hazard or then the chance to be missing."""


@kernel
def ladder_of(peptidoform: Bytes, alphabet: Alphabet) -> Ladder:
    """Return the letters and prefix masses of a peptidoform."""
    ladder = Ladder(np.empty(len(peptidoform) - 2, np.uint8), np.empty(len(peptidoform) - 1))
    fill_ladder(ladder, peptidoform, alphabet)
    return ladder


@leaf
def fill_ladder(ladder: Ladder, peptidoform: Bytes, alphabet: Alphabet) -> None:
    """Write the letters and prefix masses of a peptidoform into a ladder of its length."""
    length, mass = len(peptidoform) - 2, alphabet.mass[peptidoform[0]]
    ladder.prefix_mass[0] = 0.0
    for slot in range(1, length + 1):
        mass += alphabet.mass[peptidoform[slot]]
        ladder.letters[slot - 1], ladder.prefix_mass[slot] = alphabet.plain[peptidoform[slot]], mass
    ladder.prefix_mass[length] += alphabet.mass[peptidoform[length + 1]]


@kernel
def make_annotation(peaks: PeakList, charge: int, ions: Ions, longest: int) -> SpectrumAnnotation:
    """Return the buffers for annotating these peaks with peptides of up to `longest` residues."""
    count, kinds, sites = len(peaks.mz), len(ions.charge), longest + 1
    bins = int(peaks.mz[count - 1] * _BINS_PER_MZ) + 2 if count else 0
    annotation = SpectrumAnnotation(
        peaks,
        charge,
        np.empty(bins, np.uint8),
        np.empty((kinds, sites), np.int64),
        np.empty((kinds, sites)),
        np.empty((2, sites, FACTORS - 1), np.int64),
        np.empty(count, np.bool_),
        np.empty(count + 2, np.int64),
        np.empty(kinds * sites, np.int64),
        np.empty((2, sites, kinds + -kinds % ION_LANES)),
        np.empty((2, kinds * sites)),
    )
    _index_peaks(annotation)
    return annotation


@leaf
def _index_peaks(annotation: SpectrumAnnotation) -> None:
    """Fill in what depends on the peaks alone, and leave every ion `UNOBSERVABLE`."""
    peaks, start = annotation.peaks, 0
    for peak in range(len(peaks.mz) + 1):
        end = len(annotation.first_peak)
        if peak < len(peaks.mz):
            end = int(peaks.mz[peak] * _BINS_PER_MZ) + 1
            annotation.reference_level[peak - UNOBSERVABLE] = reference_level(peaks.rank[peak])
        stretch = annotation.first_peak[start:end]
        for at in range(len(stretch)):
            stretch[at] = peak
        start = end
    for marker in range(UNOBSERVABLE, 0):
        annotation.reference_level[marker - UNOBSERVABLE] = reference_level(marker)
    for ion in range(len(annotation.peak)):
        for site in range(annotation.peak.shape[1]):
            annotation.peak[ion, site] = UNOBSERVABLE


@leaf
def annotate(
    annotation: SpectrumAnnotation, ladder: Ladder, ions: Ions, tolerance: Tolerance
) -> None:
    """Match each ion to the strongest peak in its window.

    No peak serves two ions: the later ion is marked `UNOBSERVABLE`.
    """
    peaks, count = annotation.peaks, len(annotation.peaks.mz)
    fill_levels(ladder, annotation.charge, annotation.levels)
    for peak in range(count):
        annotation.is_explained[peak] = False
    for number in range(_find_near_ions(annotation, ladder, ions, tolerance)):
        ion, site = annotation.near[number] >> _SITE_BITS, annotation.near[number] & _SITE_MASK
        middle, half_width = window_at(tolerance, _ion_mz(ladder, ions, ion, site))
        best, peak = ABSENT, _first_peak(annotation, middle - half_width)
        while peak < count and peaks.mz[peak] <= middle + half_width:
            fits = peaks.charge[peak] in (0, ions.charge[ion])
            if (
                fits
                and peaks.mz[peak] >= middle - half_width
                and (best == ABSENT or peaks.rank[peak] < peaks.rank[best])
            ):
                best = peak
            peak += 1
        if best == ABSENT:
            continue
        annotation.peak[ion, site] = UNOBSERVABLE if annotation.is_explained[best] else best
        annotation.error[ion, site] = (peaks.mz[best] - middle) / half_width
        annotation.is_explained[best] = True


@leaf
def _find_near_ions(
    annotation: SpectrumAnnotation, ladder: Ladder, ions: Ions, tolerance: Tolerance
) -> int:
    """Mark each ion `ABSENT` or `UNOBSERVABLE`, and return how many were listed in `near`.

    Few ions have a peak. The loop takes no branch on that, since the processor could not guess it.
    """
    mz, length, near = annotation.peaks.mz, len(ladder.letters), 0
    for ion in range(len(ions.charge)):
        marks = annotation.peak[ion]
        if ions.charge[ion] > annotation.charge or len(mz) == 0:
            continue
        lowest, highest = mz[0], mz[len(mz) - 1]
        for site in range(1, length):
            middle, half_width = window_at(tolerance, _ion_mz(ladder, ions, ion, site))
            is_in_range = (middle + half_width >= lowest) & (middle - half_width <= highest)
            marks[site] = UNOBSERVABLE + is_in_range
            first = _first_peak(annotation, max(min(middle - half_width, highest), 0.0))
            annotation.near[np.uint64(near)] = ion << _SITE_BITS | site
            near += is_in_range & (mz[np.uint64(first)] <= middle + half_width)
    return near


@leaf
def _ion_mz(ladder: Ladder, ions: Ions, ion: int, site: int) -> float:
    mass, whole = ladder.prefix_mass[np.uint64(site)], ladder.prefix_mass[len(ladder.letters)]
    residues = whole - mass if ions.is_suffix[ion] else mass
    return float((residues + ions.offset[ion]) * (1 / ions.charge[ion]) + PROTON)


@leaf
def _first_peak(annotation: SpectrumAnnotation, mz: float) -> int:
    """Return the first peak that is not in a lower bin than `mz`."""
    return as_int(annotation.first_peak[np.uint64(max(int(mz * _BINS_PER_MZ), 0))])


@leaf
def shared_error(annotation: SpectrumAnnotation, length: int) -> float:
    """Return the systematic mass error: the mean over the two main ion types, shrunk towards 0."""
    total, count = 0.0, 1
    for ion in range(min(len(annotation.peak), 2)):
        for site in range(1, length):
            if annotation.peak[ion, site] >= 0:
                total, count = total + annotation.error[ion, site], count + 1
    return total / count


@leaf
def reference_level_at(annotation: SpectrumAnnotation, ions: Ions, ion: int, site: int) -> int:
    """Return the context level that the rank of an ion's reference ion gives at one site."""
    peak = annotation.peak[ions.reference[ion]][np.uint64(site if ion else site - 1)]
    return as_int(annotation.reference_level[np.uint64(peak - UNOBSERVABLE)])


@leaf
def log_likelihood_ratios(
    annotation: SpectrumAnnotation, length: int, tables: ModelTables
) -> tuple[float, float]:
    """Return the log-likelihood ratios of the annotated prefix ions and suffix ions, in nats.

    Each observable ion contributes a factor: the probability that it is missing, plus, if it has a
    peak, the probability that the ion has that rank and mass error over the probability that noise
    falls in its window.
    """
    peaks, accuracy, sites = annotation.peaks, tables.accuracy, length - 1
    _fill_hazards(annotation, length, tables)
    multipliers, odds = annotation.by_ion[0], annotation.by_ion[1]
    for each in range(len(tables.ions.charge) * sites):
        odds[each] = chance_surviving(odds[each])
    as_prefix = as_suffix = 0.0
    shared, prefix_ratio, suffix_ratio = shared_error(annotation, length), 1.0, 1.0
    for ion, side in enumerate(tables.ions.is_suffix):
        cumulative = tables.by_sequence.cumulative[charge_class(annotation.charge), ion]
        total, ratio, matched = 0.0, suffix_ratio if side else prefix_ratio, annotation.peak[ion]
        for site in range(1, length):
            peak, cell = matched[site], np.uint64(ion * sites + site - 1)
            factor = odds[cell]
            if peak >= 0:
                mz = peaks.mz[peak]
                by_chance = 2 * window_at(tables.tolerance, mz)[1] / peaks.sparseness[peak]
                by_chance *= accuracy.crowding[crowding_class(mz)]
                as_ion = chance_at_rank(cumulative, multipliers[cell], peaks.rank[peak])
                as_ion *= error_density(accuracy, annotation.error[ion, site] - shared)
                factor += as_ion / by_chance
            ratio *= factor
            if not 1e-200 < ratio < 1e200:
                total, ratio = total + math.log(ratio), 1.0
        if side:
            as_suffix, suffix_ratio = as_suffix + total, ratio
        else:
            as_prefix, prefix_ratio = as_prefix + total, ratio
    return as_prefix + math.log(prefix_ratio), as_suffix + math.log(suffix_ratio)


@leaf
def _fill_hazards(annotation: SpectrumAnnotation, length: int, tables: ModelTables) -> None:
    """Fill in `by_ion` with each ion's multiplier, and its hazard summed over all peaks."""
    hazards, ions = tables.by_sequence, tables.ions
    for side in range(2):
        for site in range(1, length):
            levels, products = annotation.levels[side, site], annotation.by_site[side, site]
            for first in range(0, len(products), ION_LANES):
                product = simd.splat(1.0, ION_LANES)
                for factor in range(FACTORS - 1):
                    row = hazards.multiplier[np.uint64(levels[factor])]
                    product = simd.multiply(product, simd.load(row, first, product))
                simd.store(products, first, product)
    for ion, side in enumerate(ions.is_suffix):
        summed = hazards.cumulative[charge_class(annotation.charge), ion, len(annotation.peaks.mz)]
        for site in range(1, length):
            level = np.uint64(reference_level_at(annotation, ions, ion, site))
            multiplier = annotation.by_site[side, site, ion] * hazards.multiplier[level, ion]
            cell = np.uint64(ion * (length - 1) + site - 1)
            is_observable = annotation.peak[ion, site] != UNOBSERVABLE
            annotation.by_ion[0, cell] = multiplier
            annotation.by_ion[1, cell] = multiplier * summed * is_observable
