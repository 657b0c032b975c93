"""What surrounds each peak: the features of the peak classifier. None knows of any peptide."""

import math
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import (
    AMMONIA,
    CARBON_MONOXIDE,
    ISOTOPE_STEP,
    NOMINAL_SCALE,
    PHOSPHORIC_ACID,
    PROTON,
    RESIDUE_MASSES,
    WATER,
)
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.precursors.queries import make_queries
from pepspan_engine.quality.subsets import HIGHEST_MZ
from pepspan_engine.runtime.arrays import Float32s, Floats, Ints, offsets_of, take_segments
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.peaks import window_at

MOST_PEAKS = 1_000
_LOSSES = (AMMONIA, WATER, CARBON_MONOXIDE)
_DISTANCES = (
    *(ISOTOPE_STEP, 2 * ISOTOPE_STEP, *_LOSSES, PHOSPHORIC_ACID),
    *(loss + WATER for loss in _LOSSES),
    CARBON_MONOXIDE + AMMONIA,
    # From one satellite to another: these tell a satellite from the ion that it belongs to.
    *(WATER - AMMONIA, CARBON_MONOXIDE - WATER, CARBON_MONOXIDE - AMMONIA),
    *(loss - ISOTOPE_STEP for loss in _LOSSES),
)
_RESIDUES = sorted({RESIDUE_MASSES[letter] for letter in "ACDEFGHKLMNPQRSTVWY"})

PLACES = np.array(
    [
        *((1.0, 0.0, gap / z) for z in (1, 2, -1, -2) for gap in _DISTANCES),
        # The same fragment under the other charge.
        *((0.5, 0.0, PROTON / 2), (2.0, 0.0, -PROTON)),
        # Its complement, for each pair of charges.
        *((-z / y, 1 / y, (y + z) * PROTON / y) for z, y in ((1, 1), (1, 2), (2, 1), (2, 2))),
        *((-1.0, 1.0, 2 * PROTON + gap) for gap in (ISOTOPE_STEP, -WATER, -CARBON_MONOXIDE)),
        *((1.0, 0.0, side * residue) for side in (-1, 1) for residue in _RESIDUES),
    ]
)
"""A relative lies at so many times the peak's m/z, and times the precursor's mass, plus so much."""

_ALONE = len(PLACES) - 2 * len(_RESIDUES)
COLUMNS = np.concatenate([np.arange(_ALONE), np.repeat([_ALONE, _ALONE + 1], len(_RESIDUES))])
"""The feature of each place. The residues below share one, and so do those above."""

RELATIVES = _ALONE + 2


class Considered(NamedTuple):
    """The strongest real peaks of some spectra, in order of m/z."""

    offsets: Ints
    source: Ints
    """Where each peak is in the `Spectra`."""
    mz: Floats
    intensity: Floats
    rank: Ints
    masses: Floats
    """[spectrum, 2]: the lightest and the heaviest precursor that it may have, or 0."""


def consider(spectra: Spectra, rows: Ints) -> Considered:
    offsets, source = take_segments(spectra.peak_offsets, rows)
    kept, ranks = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for own in np.split(source, offsets[1:-1])[: len(rows)]:
        mz, intensity = spectra.mz[own], spectra.intensity[own]
        real = np.flatnonzero((mz > 0) & (mz < HIGHEST_MZ) & (intensity > 0) & (intensity < np.inf))
        strongest = real[np.lexsort((mz[real], -intensity[real]))[:MOST_PEAKS]]
        ranks.append(np.argsort(mz[strongest], kind="stable"))
        kept.append(own[strongest[ranks[-1]]])
    queries, masses = make_queries(spectra.take(rows), (2, 3))[0], np.zeros((len(rows), 2))
    np.maximum.at(masses[:, 1], queries.spectrum, queries.neutral_mass)
    masses[:, 0] = masses[:, 1]
    np.minimum.at(masses[:, 0], queries.spectrum, queries.neutral_mass)
    source = np.concatenate(kept)
    return Considered(
        offsets_of([len(each) for each in kept[1:]]),
        source,
        spectra.mz[source],
        spectra.intensity[source].astype(np.float64),
        np.concatenate(ranks),
        masses,
    )


def peak_features(peaks: Considered, tolerance: Tolerance) -> Float32s:
    """Return [peak, feature]: each relative's share of its and the peak's intensity, then what the
    peak is by itself."""
    counts = np.diff(peaks.offsets)
    owner = np.repeat(np.arange(len(counts)), counts)
    level, mass = np.log(peaks.intensity), peaks.masses[owner, 0]
    defect = 2 * math.pi * peaks.mz * NOMINAL_SCALE
    itself = (
        np.log1p(peaks.rank),
        peaks.rank / counts[owner],
        level - np.bincount(owner, level, len(counts))[owner] / counts[owner],
        np.log(peaks.mz),
        np.minimum(peaks.mz / np.maximum(mass, 1), 1.5),
        np.log1p(mass),
        np.cos(defect),
        np.sin(defect),
    )
    features = np.zeros((len(owner), RELATIVES + 1 + len(itself)), np.float32)
    features[:, RELATIVES + 1 :] = np.column_stack(itself)
    _fill_relatives(peaks, tolerance, PLACES, COLUMNS, features)
    return features


@kernel
def _fill_relatives(
    peaks: Considered, tolerance: Tolerance, places: Floats, columns: Ints, features: Float32s
) -> None:
    for spectrum in range(len(peaks.masses)):
        own = slice(peaks.offsets[spectrum], peaks.offsets[spectrum + 1])
        mz, intensity, out = peaks.mz[own], peaks.intensity[own], features[own]
        lightest, heaviest = peaks.masses[spectrum, 0], peaks.masses[spectrum, 1]
        for place, column in enumerate(columns):
            slope, of_mass, shift = places[place, 0], places[place, 1], places[place, 2]
            for option in range(2 if of_mass and heaviest > lightest else 1):
                start = shift + of_mass * peaks.masses[spectrum, option]
                _note_strongest(mz, intensity, slope, start, tolerance, out[:, column])
        _note_stronger_neighbours(mz, intensity, out[:, RELATIVES])


@leaf
def _note_strongest(
    mz: Floats, intensity: Floats, slope: float, start: float, tolerance: Tolerance, out: Float32s
) -> None:
    first, count = 0, len(mz)
    for step in range(count):
        # In the order in which the places rise, so that `first` never goes back.
        peak = step if slope > 0 else count - 1 - step
        place = slope * mz[peak] + start
        # A complement has the errors of the precursor and of two fragments.
        slack = window_at(tolerance, place if slope > 0 else start)[1]
        while first < count and mz[first] < place - slack:
            first += 1
        other = first
        while other < count and mz[other] <= place + slack:
            if other != peak:
                out[peak] = max(out[peak], intensity[other] / (intensity[other] + intensity[peak]))
            other += 1


@leaf
def _note_stronger_neighbours(mz: Floats, intensity: Floats, out: Float32s) -> None:
    first = end = 0
    for peak in range(len(mz)):
        while mz[first] < mz[peak] - 50:
            first += 1
        while end < len(mz) and mz[end] <= mz[peak] + 50:
            end += 1
        stronger = 0
        for other in range(first, end):
            stronger += intensity[other] > intensity[peak]
        out[peak] = math.log1p(stronger)
