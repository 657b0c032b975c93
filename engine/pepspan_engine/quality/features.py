"""The 40 spectrum features of QualScore (Roos's thesis, 3.3). None depends on a peptide match."""

import math

import numpy as np

from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.quality.patterns import (
    count_complements,
    describe_excess,
    describe_losses,
    describe_tags,
)
from pepspan_engine.quality.subsets import (
    HIGHEST_MZ,
    Subset,
    monoisotopic_peaks,
    strong_peaks,
    valid_peaks,
)
from pepspan_engine.runtime.arrays import Float32s, Floats, Int8s, Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.spectra.batch import Spectra

_GENERAL = (
    "peaks",
    "mean_intensity",
    "intensity_spread",
    "range_of_95_percent",
    "range_of_50_percent",
    "intensity_per_mz",
    "gap_spread",
    "neighbours",
)
FEATURE_NAMES = (
    *(f"{subset}_{name}" for subset in ("all", "strong", "monoisotopic") for name in _GENERAL),
    *("longest_tag", "mean_tag", "residue_pairs", "residue_pair_weight"),
    *(
        f"{pattern}_{measure}"
        for pattern in ("complement", "ammonia_loss", "water_loss", "co_loss")
        for measure in ("pairs", "ratio", "excess")
    ),
)
_STRONG, _MONOISOTOPIC, _TAGS, _COMPLEMENTS, _LOSSES = 8, 16, 24, 28, 31
"""The first column of each group of features."""

_STRONG_SHARE = 0.5
# Each is a share of the subset before it: the thesis's 30% and 20% of all peaks.
_COMPLEMENT_SHARE, _TAG_SHARE = 0.6, 2 / 3
_NEIGHBOURHOOD_MZ = 2.0


def quality_features(spectra: Spectra, rows: Ints, tolerance: Tolerance) -> Floats:
    """Return the features of these spectra as [row, feature], finite and as in `FEATURE_NAMES`."""
    features = np.zeros((len(rows), len(FEATURE_NAMES)))
    most = np.max(spectra.peak_offsets[rows + 1] - spectra.peak_offsets[rows], initial=0)
    _fill_features(
        (spectra.peak_offsets, spectra.mz, spectra.intensity),
        (spectra.precursor_offsets, spectra.precursor_mz, spectra.precursor_charge),
        np.ascontiguousarray(rows, np.int64),
        tolerance,
        (np.empty((7, most)), np.empty(256, np.int64)),
        features,
    )
    return features


@kernel
def _fill_features(
    peaks: tuple[Ints, Floats, Float32s],
    precursors: tuple[Ints, Floats, Int8s],
    rows: Ints,
    tolerance: Tolerance,
    buffers: tuple[Floats, Ints],
    features: Floats,
) -> None:
    """Fill in one row of `features` for each spectrum in `rows`."""
    (offsets, mz, intensity), (lists, pairs) = peaks, buffers
    whole, scratch = Subset(lists[0], lists[1]), lists[6]
    part, smaller = Subset(lists[2], lists[3]), Subset(lists[4], lists[5])
    for place, row in enumerate(rows):
        own, out = slice(offsets[row], offsets[row + 1]), features[place]
        count = valid_peaks(mz[own], intensity[own], whole)
        _describe(whole, count, scratch, out)
        with_isotopes = monoisotopic_peaks(whole, count, tolerance, part)
        _describe(part, with_isotopes, scratch, out[_MONOISOTOPIC:])

        count = strong_peaks(whole, count, _STRONG_SHARE, scratch, part)
        _describe(part, count, scratch, out[_STRONG:])
        describe_losses(part.mz, count, tolerance, pairs, out[_LOSSES:])
        count = strong_peaks(part, count, _COMPLEMENT_SHARE, scratch, smaller)
        _describe_complements(smaller.mz, count, precursors, row, tolerance, out[_COMPLEMENTS:])
        count = strong_peaks(smaller, count, _TAG_SHARE, scratch, part)
        describe_tags(part, count, tolerance, scratch, out[_TAGS:])


@kernel
def _describe(peaks: Subset, count: int, cumulative: Floats, out: Floats) -> None:
    """Write the `_GENERAL` features of a subset. Logarithms are of 1 + x, so no peaks give 0."""
    if count == 0:
        return
    mz, intensity = peaks
    total = squares = gap_squares = 0.0
    first = neighbours = 0
    for peak in range(count):
        total += intensity[peak]
        cumulative[peak], squares = total, squares + intensity[peak] ** 2
        gap_squares += (mz[peak] - mz[max(peak - 1, 0)]) ** 2
        while mz[peak] - mz[first] > _NEIGHBOURHOOD_MZ:
            first += 1
        neighbours += 2 * (peak - first)
    mean, gaps = total / count, max(count - 1, 1)
    gap_variance = gap_squares / gaps - ((mz[count - 1] - mz[0]) / gaps) ** 2
    out[0], out[1] = math.sqrt(count), math.log1p(mean)
    out[2] = math.log1p(math.sqrt(max(squares / count - mean**2, 0.0)))
    out[3] = _smallest_range(mz, cumulative, count, 0.95 * total)
    out[4] = _smallest_range(mz, cumulative, count, 0.5 * total)
    out[5] = math.log1p(total / max(out[3], 1.0))
    out[6], out[7] = math.log1p(math.sqrt(max(gap_variance, 0.0))), neighbours / count


@leaf
def _smallest_range(mz: Floats, cumulative: Floats, count: int, wanted: float) -> float:
    """Return the narrowest m/z range that holds the `wanted` intensity.

    `cumulative` is the summed intensity up to and including each peak.
    """
    smallest, first = mz[count - 1] - mz[0], 0
    for last in range(count):
        if cumulative[last] >= wanted:
            while cumulative[last] - cumulative[first] >= wanted:
                first += 1
            smallest = min(smallest, mz[last] - mz[first])
    return smallest


@leaf
def _describe_complements(
    mz: Floats,
    count: int,
    precursors: tuple[Ints, Floats, Int8s],
    row: int,
    tolerance: Tolerance,
    out: Floats,
) -> None:
    """Write the features of complementary peak pairs, for the precursor with the greatest excess.

    A precursor of unknown charge is tried at charges 2 and 3.
    """
    offsets, precursor_mz, stated = precursors
    pairs, by_chance, best = 0, 0.0, -math.inf
    for each in range(offsets[row], offsets[row + 1]):
        charge = as_int(stated[each])
        if charge >= 0 and PROTON < precursor_mz[each] < HIGHEST_MZ:
            for z in range(charge if charge else 2, charge + 1 if charge else 4):
                observed, expected = count_complements(mz, count, precursor_mz[each], z, tolerance)
                if observed - expected > best:
                    pairs, by_chance, best = observed, expected, observed - expected
    describe_excess(pairs, by_chance, out)
