"""The features of the peak classifier: the related peaks around each peak, and its own strength.

Related peaks are isotopes, neutral losses, other charge states, complements and peaks a residue
away. No feature depends on a peptide match.
"""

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
"""The most peaks of one spectrum that are classified: the strongest ones."""

_LOSSES = (AMMONIA, WATER, CARBON_MONOXIDE)
_DISTANCES = (
    *(ISOTOPE_STEP, 2 * ISOTOPE_STEP, *_LOSSES, PHOSPHORIC_ACID),
    *(loss + WATER for loss in _LOSSES),
    CARBON_MONOXIDE + AMMONIA,
    # Distances between two satellites (isotope or loss peaks) tell them from their main ion.
    *(WATER - AMMONIA, CARBON_MONOXIDE - WATER, CARBON_MONOXIDE - AMMONIA),
    *(loss - ISOTOPE_STEP for loss in _LOSSES),
)
_RESIDUES = sorted({RESIDUE_MASSES[letter] for letter in "ACDEFGHKLMNPQRSTVWY"})

RELATIONS = np.array(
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
"""Where related peaks lie. A row (a, b, c) means a * the peak's m/z + b * precursor mass + c."""

_UNSHARED = len(RELATIONS) - 2 * len(_RESIDUES)
RELATION_COLUMNS = np.concatenate(
    [np.arange(_UNSHARED), np.repeat([_UNSHARED, _UNSHARED + 1], len(_RESIDUES))]
)
"""The feature column of each relation. All residues below share one, and so do all above."""

RELATION_FEATURES = _UNSHARED + 2
"""The number of feature columns that the relations fill."""


class SelectedPeaks(NamedTuple):
    """The strongest valid peaks of some spectra, each spectrum's in order of m/z."""

    offsets: Ints
    source: Ints
    """Each peak's index in the `Spectra`."""
    mz: Floats
    intensity: Floats
    rank: Ints
    masses: Floats
    """The lightest and the heaviest possible precursor mass, [spectrum, 2]; 0 if there is none."""


def select_peaks(spectra: Spectra, rows: Ints) -> SelectedPeaks:
    """Return the `MOST_PEAKS` strongest valid peaks of each of these spectra."""
    offsets, source = take_segments(spectra.peak_offsets, rows)
    kept, ranks = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for own in np.split(source, offsets[1:-1])[: len(rows)]:
        mz, intensity = spectra.mz[own], spectra.intensity[own]
        valid = np.flatnonzero(
            (mz > 0) & (mz < HIGHEST_MZ) & (intensity > 0) & (intensity < np.inf)
        )
        strongest = valid[np.lexsort((mz[valid], -intensity[valid]))[:MOST_PEAKS]]
        ranks.append(np.argsort(mz[strongest], kind="stable"))
        kept.append(own[strongest[ranks[-1]]])
    queries, masses = make_queries(spectra.take(rows), (2, 3))[0], np.zeros((len(rows), 2))
    np.maximum.at(masses[:, 1], queries.spectrum, queries.neutral_mass)
    masses[:, 0] = masses[:, 1]
    np.minimum.at(masses[:, 0], queries.spectrum, queries.neutral_mass)
    source = np.concatenate(kept)
    return SelectedPeaks(
        offsets_of([len(each) for each in kept[1:]]),
        source,
        spectra.mz[source],
        spectra.intensity[source].astype(np.float64),
        np.concatenate(ranks),
        masses,
    )


def peak_features(peaks: SelectedPeaks, tolerance: Tolerance) -> Float32s:
    """Return the features of each peak, as [peak, feature].

    First comes each related peak's share of the two peaks' summed intensity, then the log of 1 +
    the number of stronger neighbours, then the peak's own rank, intensity and mass features.
    """
    counts = np.diff(peaks.offsets)
    owner = np.repeat(np.arange(len(counts)), counts)
    level, mass = np.log(peaks.intensity), peaks.masses[owner, 0]
    defect = 2 * math.pi * peaks.mz * NOMINAL_SCALE
    own_features = (
        np.log1p(peaks.rank),
        peaks.rank / counts[owner],
        level - np.bincount(owner, level, len(counts))[owner] / counts[owner],
        np.log(peaks.mz),
        np.minimum(peaks.mz / np.maximum(mass, 1), 1.5),
        np.log1p(mass),
        np.cos(defect),
        np.sin(defect),
    )
    features = np.zeros((len(owner), RELATION_FEATURES + 1 + len(own_features)), np.float32)
    features[:, RELATION_FEATURES + 1 :] = np.column_stack(own_features)
    _fill_relations(peaks, tolerance, RELATIONS, RELATION_COLUMNS, features)
    return features


@kernel
def _fill_relations(
    peaks: SelectedPeaks, tolerance: Tolerance, relations: Floats, columns: Ints, features: Float32s
) -> None:
    """Fill in the features that depend on other peaks."""
    for spectrum in range(len(peaks.masses)):
        own = slice(peaks.offsets[spectrum], peaks.offsets[spectrum + 1])
        mz, intensity, out = peaks.mz[own], peaks.intensity[own], features[own]
        lightest, heaviest = peaks.masses[spectrum, 0], peaks.masses[spectrum, 1]
        for relation, column in enumerate(columns):
            slope, of_mass, shift = (
                relations[relation, 0],
                relations[relation, 1],
                relations[relation, 2],
            )
            for option in range(2 if of_mass and heaviest > lightest else 1):
                start = shift + of_mass * peaks.masses[spectrum, option]
                _note_strongest(mz, intensity, slope, start, tolerance, out[:, column])
        _note_stronger_neighbours(mz, intensity, out[:, RELATION_FEATURES])


@leaf
def _note_strongest(
    mz: Floats, intensity: Floats, slope: float, start: float, tolerance: Tolerance, out: Float32s
) -> None:
    """Raise `out` to the intensity share of the strongest other peak at slope * m/z + start."""
    first, count = 0, len(mz)
    for step in range(count):
        # Peaks are taken in the order in which `target` rises, so that `first` never goes back.
        peak = step if slope > 0 else count - 1 - step
        target = slope * mz[peak] + start
        # A complement has the errors of the precursor and of two fragments.
        slack = window_at(tolerance, target if slope > 0 else start)[1]
        while first < count and mz[first] < target - slack:
            first += 1
        other = first
        while other < count and mz[other] <= target + slack:
            if other != peak:
                out[peak] = max(out[peak], intensity[other] / (intensity[other] + intensity[peak]))
            other += 1


@leaf
def _note_stronger_neighbours(mz: Floats, intensity: Floats, out: Float32s) -> None:
    """Write the log of 1 + the number of stronger peaks within 50 m/z of each peak."""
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
