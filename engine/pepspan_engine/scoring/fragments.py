"""Which peak each fragment ion of a peptide meets, at accurate mass, and what that is worth."""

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
    UNSEEN,
    Ladder,
    charge_class,
    fill_levels,
    lead_level,
)
from pepspan_engine.scoring.tables import (
    Ions,
    Tables,
    chance_at_rank,
    chance_missing,
    crowding_class,
    error_density,
)
from pepspan_engine.spectra.peaks import MOST_PEAKS, PeakList, window_at


class Annotation(NamedTuple):
    """Room to lay one peptide after another over the peaks of one query."""

    peaks: PeakList
    charge: int
    first_peak: Ints
    """[m/z]: the first peak at or above that whole number."""
    peak: Ints
    """[ion, cut]: a peak, `ABSENT` or `UNSEEN`."""
    error: Floats
    """[ion, cut]: in half-widths of the window."""
    levels: Ints
    is_explained: Bools


@kernel
def ladder_of(peptidoform: Bytes, alphabet: Alphabet) -> Ladder:
    ladder = Ladder(np.empty(len(peptidoform) - 2, np.uint8), np.empty(len(peptidoform) - 1))
    fill_ladder(ladder, peptidoform, alphabet)
    return ladder


@leaf
def fill_ladder(ladder: Ladder, peptidoform: Bytes, alphabet: Alphabet) -> None:
    length, mass = len(peptidoform) - 2, alphabet.mass[peptidoform[0]]
    ladder.prefix_mass[0] = 0.0
    for slot in range(1, length + 1):
        mass += alphabet.mass[peptidoform[slot]]
        ladder.letters[slot - 1], ladder.prefix_mass[slot] = alphabet.plain[peptidoform[slot]], mass
    ladder.prefix_mass[length] += alphabet.mass[peptidoform[length + 1]]


@kernel
def make_annotation(peaks: PeakList, charge: int, ions: Ions, longest: int) -> Annotation:
    first_peak = np.zeros(int(peaks.mz[-1]) + 2 if len(peaks.mz) else 0, np.int64)
    peak = 0
    for mz in range(len(first_peak)):
        while peak < len(peaks.mz) and peaks.mz[peak] < mz:
            peak += 1
        first_peak[mz] = peak
    shape = (len(ions.charge), longest + 1)
    return Annotation(
        peaks,
        charge,
        first_peak,
        np.full(shape, UNSEEN),
        np.zeros(shape),
        np.zeros((2, longest + 1, FACTORS - 1), np.int64),
        np.zeros(MOST_PEAKS, np.bool_),
    )


@leaf
def annotate(annotation: Annotation, ladder: Ladder, ions: Ions, tolerance: Tolerance) -> None:
    """Give each ion the strongest peak in its window. No peak serves two ions."""
    peaks, length = annotation.peaks, len(ladder.letters)
    count = len(peaks.mz)
    fill_levels(ladder, annotation.charge, annotation.levels)
    for peak in range(count):
        annotation.is_explained[peak] = False
    for ion, z in enumerate(ions.charge):
        for cut in range(1, length):
            annotation.peak[ion, cut] = UNSEEN
            if z > annotation.charge or count == 0:
                continue
            mass = ladder.prefix_mass[cut]
            mass = ladder.prefix_mass[length] - mass if ions.is_suffix[ion] else mass
            middle, reach = window_at(tolerance, (mass + ions.offset[ion]) / z + PROTON)
            if middle + reach < peaks.mz[0] or middle - reach > peaks.mz[count - 1]:
                continue
            best, peak = ABSENT, annotation.first_peak[int(middle - reach)]
            while peak < count and peaks.mz[peak] <= middle + reach:
                fits = peaks.mz[peak] >= middle - reach and peaks.charge[peak] in (0, z)
                if fits and (best == ABSENT or peaks.rank[peak] < peaks.rank[best]):
                    best = peak
                peak += 1
            if best == ABSENT:
                annotation.peak[ion, cut] = ABSENT
            elif not annotation.is_explained[best]:
                annotation.peak[ion, cut], annotation.is_explained[best] = best, True
                annotation.error[ion, cut] = (peaks.mz[best] - middle) / reach


@leaf
def shared_error(annotation: Annotation, length: int) -> float:
    """Return the error that the peptide's ions have in common, which is the instrument's."""
    total, count = 0.0, 1
    for ion in range(min(len(annotation.peak), 2)):
        for cut in range(1, length):
            if annotation.peak[ion, cut] >= 0:
                total, count = total + annotation.error[ion, cut], count + 1
    return total / count


@leaf
def lead_level_at(annotation: Annotation, ions: Ions, ion: int, cut: int) -> int:
    peak = annotation.peak[ions.lead[ion], cut if ion else cut - 1]
    return lead_level(annotation.peaks.rank[peak] if peak >= 0 else peak)


@leaf
def log_likelihood_ratios(
    annotation: Annotation, length: int, tables: Tables
) -> tuple[float, float]:
    """Return the evidence of the annotated peptide's prefix and of its suffix ions, in nats."""
    peaks, hazards, accuracy = annotation.peaks, tables.by_sequence, tables.accuracy
    as_prefix = as_suffix = 0.0
    shared = shared_error(annotation, length)
    for ion, side in enumerate(tables.ions.is_suffix):
        cumulative = hazards.cumulative[charge_class(annotation.charge), ion]
        total, ratio = 0.0, 1.0
        for cut in range(1, length):
            peak = annotation.peak[ion, cut]
            if peak == UNSEEN:
                continue
            multiplier = hazards.multiplier[lead_level_at(annotation, tables.ions, ion, cut), ion]
            for factor in range(FACTORS - 1):
                multiplier *= hazards.multiplier[annotation.levels[side, cut, factor], ion]
            odds = chance_missing(cumulative, multiplier, len(peaks.mz))
            if peak != ABSENT:
                mz = peaks.mz[peak]
                by_chance = 2 * window_at(tables.tolerance, mz)[1] / peaks.sparseness[peak]
                by_chance *= accuracy.crowding[crowding_class(mz)]
                as_ion = chance_at_rank(cumulative, multiplier, peaks.rank[peak])
                as_ion *= error_density(accuracy, annotation.error[ion, cut] - shared)
                odds += as_ion / by_chance
            ratio *= odds
            if ratio > 1e200:
                total, ratio = total + math.log(ratio), 1.0
        total += math.log(ratio)
        as_prefix += 0.0 if side else total
        as_suffix += total if side else 0.0
    return as_prefix, as_suffix
