"""Matching a peptide's fragment ions to peaks at accurate mass, and scoring those matches.

`annotate` assigns the peaks, and `log_likelihood_ratios` scores them against noise.
"""

import math
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Ints
from pepspan_engine.runtime.jit import kernel, leaf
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
    Ions,
    ModelTables,
    chance_at_rank,
    chance_missing,
    crowding_class,
    error_density,
)
from pepspan_engine.spectra.peaks import MOST_PEAKS, PeakList, window_at


class SpectrumAnnotation(NamedTuple):
    """Reusable buffers for annotating one spectrum with the fragments of a peptide."""

    peaks: PeakList
    charge: int
    """The precursor charge."""
    first_peak: Ints
    """[m/z]: the first peak at or above that whole number."""
    peak: Ints
    """[ion, site]: the matched peak, `ABSENT` or `UNOBSERVABLE`."""
    error: Floats
    """[ion, site]: the mass error of the matched peak, in half-widths of the window."""
    levels: Ints
    """[is_suffix, site, factor]: the context; see `context.fill_levels`."""
    is_explained: Bools
    """[peak]: whether an ion matches it."""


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
    first_peak = np.zeros(int(peaks.mz[-1]) + 2 if len(peaks.mz) else 0, np.int64)
    peak = 0
    for mz in range(len(first_peak)):
        while peak < len(peaks.mz) and peaks.mz[peak] < mz:
            peak += 1
        first_peak[mz] = peak
    shape = (len(ions.charge), longest + 1)
    return SpectrumAnnotation(
        peaks,
        charge,
        first_peak,
        np.full(shape, UNOBSERVABLE),
        np.zeros(shape),
        np.zeros((2, longest + 1, FACTORS - 1), np.int64),
        np.zeros(MOST_PEAKS, np.bool_),
    )


@leaf
def annotate(
    annotation: SpectrumAnnotation, ladder: Ladder, ions: Ions, tolerance: Tolerance
) -> None:
    """Match each ion to the strongest peak in its window.

    No peak serves two ions: the later ion is marked `UNOBSERVABLE`.
    """
    peaks, length = annotation.peaks, len(ladder.letters)
    count = len(peaks.mz)
    fill_levels(ladder, annotation.charge, annotation.levels)
    for peak in range(count):
        annotation.is_explained[peak] = False
    for ion, z in enumerate(ions.charge):
        for site in range(1, length):
            annotation.peak[ion, site] = UNOBSERVABLE
            if z > annotation.charge or count == 0:
                continue
            mass = ladder.prefix_mass[site]
            mass = ladder.prefix_mass[length] - mass if ions.is_suffix[ion] else mass
            middle, half_width = window_at(tolerance, (mass + ions.offset[ion]) / z + PROTON)
            if middle + half_width < peaks.mz[0] or middle - half_width > peaks.mz[count - 1]:
                continue
            best, peak = ABSENT, annotation.first_peak[int(middle - half_width)]
            while peak < count and peaks.mz[peak] <= middle + half_width:
                fits = peaks.mz[peak] >= middle - half_width and peaks.charge[peak] in (0, z)
                if fits and (best == ABSENT or peaks.rank[peak] < peaks.rank[best]):
                    best = peak
                peak += 1
            if best == ABSENT:
                annotation.peak[ion, site] = ABSENT
            elif not annotation.is_explained[best]:
                annotation.peak[ion, site], annotation.is_explained[best] = best, True
                annotation.error[ion, site] = (peaks.mz[best] - middle) / half_width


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
    peak = annotation.peak[ions.reference[ion], site if ion else site - 1]
    return reference_level(annotation.peaks.rank[peak] if peak >= 0 else peak)


@leaf
def log_likelihood_ratios(
    annotation: SpectrumAnnotation, length: int, tables: ModelTables
) -> tuple[float, float]:
    """Return the log-likelihood ratios of the annotated prefix ions and suffix ions, in nats.

    Each observable ion contributes a factor: the probability that it is missing, plus, if it has a
    peak, the probability that the ion has that rank and mass error over the probability that noise
    falls in its window.
    """
    peaks, hazards, accuracy = annotation.peaks, tables.by_sequence, tables.accuracy
    as_prefix = as_suffix = 0.0
    shared = shared_error(annotation, length)
    for ion, side in enumerate(tables.ions.is_suffix):
        cumulative = hazards.cumulative[charge_class(annotation.charge), ion]
        total, ratio = 0.0, 1.0
        for site in range(1, length):
            peak = annotation.peak[ion, site]
            if peak == UNOBSERVABLE:
                continue
            multiplier = hazards.multiplier[
                reference_level_at(annotation, tables.ions, ion, site), ion
            ]
            for factor in range(FACTORS - 1):
                multiplier *= hazards.multiplier[annotation.levels[side, site, factor], ion]
            odds = chance_missing(cumulative, multiplier, len(peaks.mz))
            if peak != ABSENT:
                mz = peaks.mz[peak]
                by_chance = 2 * window_at(tables.tolerance, mz)[1] / peaks.sparseness[peak]
                by_chance *= accuracy.crowding[crowding_class(mz)]
                as_ion = chance_at_rank(cumulative, multiplier, peaks.rank[peak])
                as_ion *= error_density(accuracy, annotation.error[ion, site] - shared)
                odds += as_ion / by_chance
            ratio *= odds
            if ratio > 1e200:
                total, ratio = total + math.log(ratio), 1.0
        total += math.log(ratio)
        as_prefix += 0.0 if side else total
        as_suffix += total if side else 0.0
    return as_prefix, as_suffix
