"""Observe every fragment ion that the examples could have shown, with the search's own kernels."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats, Int16s
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.scoring.context import ABSENT, FACTORS, UNOBSERVABLE, Ladder, charge_class
from pepspan_engine.scoring.fragments import (
    annotate,
    make_annotation,
    reference_level_at,
    shared_error,
)
from pepspan_engine.scoring.tables import Ions, crowding_class
from pepspan_engine.spectra.peaks import Peaks, peaks_of, window_at
from pepspan_engine.training.examples import Examples


class IonObservations(NamedTuple):
    """One row for each example, ion type and fragmentation site at which a peak could be seen."""

    ion: Int16s
    charge_class: Int16s
    peak_count: Int16s
    rank: Int16s
    """The matched peak's rank, or `ABSENT`; `error` and `inverse_chance` are then 0."""
    crowding_class: Int16s
    levels: Int16s
    """The rank model's factor levels, by [row, factor]."""
    error: Floats
    """The mass error less the peptide's shared error, in half-widths of the fragment window."""
    inverse_chance: Floats
    """1 over the probability that a peak of this rank lies in the window by chance."""


def observe(examples: Examples, peaks: Peaks, ions: Ions, tolerance: Tolerance) -> IonObservations:
    """Return the observations of these ion types in all the examples."""
    capacity = sum(len(ladder.letters) for ladder in examples.ladders) * len(ions.charge)
    ion, kind, count, rank, crowding = np.zeros((5, capacity), np.int16)
    levels = np.zeros((capacity, FACTORS), np.int16)
    out = IonObservations(
        ion, kind, count, rank, crowding, levels, np.zeros(capacity), np.zeros(capacity)
    )
    rows = 0
    for example, ladder in enumerate(examples.ladders):
        charge = examples.queries.charge[example]
        rows = _observe(ladder, charge, peaks, example, ions, tolerance, out, rows)
    return IonObservations._make(column[:rows] for column in out)


@kernel
def _observe(
    ladder: Ladder,
    charge: int,
    all_peaks: Peaks,
    example: int,
    ions: Ions,
    tolerance: Tolerance,
    out: IonObservations,
    row: int,
) -> int:
    """Write one example's observations from `row` on, and return the next row."""
    peaks, length = peaks_of(all_peaks, example), len(ladder.letters)
    annotation = make_annotation(peaks, charge, ions, length)
    annotate(annotation, ladder, ions, tolerance)
    shared = shared_error(annotation, length)
    for ion, side in enumerate(ions.is_suffix):
        for site in range(1, length):
            peak = annotation.peak[ion, site]
            if peak == UNOBSERVABLE:
                continue
            mass = ladder.prefix_mass[site]
            mass = ladder.prefix_mass[length] - mass if side else mass
            mz = (mass + ions.offset[ion]) / ions.charge[ion] + PROTON
            out.ion[row], out.charge_class[row] = ion, charge_class(charge)
            out.peak_count[row], out.crowding_class[row] = len(peaks.mz), crowding_class(mz)
            for factor in range(FACTORS - 1):
                out.levels[row, factor] = annotation.levels[side, site, factor]
            out.levels[row, FACTORS - 1] = reference_level_at(annotation, ions, ion, site)
            out.rank[row] = ABSENT
            if peak != ABSENT:
                out.rank[row], out.error[row] = (
                    peaks.rank[peak],
                    annotation.error[ion, site] - shared,
                )
                out.inverse_chance[row] = peaks.sparseness[peak] / (2 * window_at(tolerance, mz)[1])
            row += 1
    return row
