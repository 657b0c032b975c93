"""The subsets of a spectrum's peaks that QualScore describes (Roos's thesis, 3.3.2).

Each function writes a subset, in order of m/z, into the caller's buffers and returns its size.
"""

from typing import NamedTuple

from pepspan_engine.chemistry.masses import ISOTOPE_STEP
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Float32s, Floats
from pepspan_engine.runtime.jit import leaf
from pepspan_engine.spectra.peaks import window_at

SECTIONS = 5
MOST_PER_MZ = 0.4
MOST_PER_SECTION = 200
"""The most strong peaks of a section. It bounds the peak pairs of a spectrum with a huge range."""

HIGHEST_MZ = 1e5
HEAVY_ISOTOPES_PER_DA = 0.000676
WORST_CHI_SQUARE = 20.0


class Subset(NamedTuple):
    """Buffers for a subset of peaks, whose size is passed separately."""

    mz: Floats
    intensity: Floats


@leaf
def valid_peaks(mz: Floats, intensity: Float32s, out: Subset) -> int:
    """Keep the peaks with a plausible m/z and a positive, finite intensity, sorted by m/z."""
    count, is_sorted = 0, True
    for peak in range(len(mz)):
        if 0 < mz[peak] < HIGHEST_MZ and 0 < intensity[peak] < 1e39:
            out.mz[count], out.intensity[count] = mz[peak], intensity[peak]
            is_sorted &= count == 0 or out.mz[count - 1] <= mz[peak]
            count += 1
    # Shell's sort, because numpy's takes seconds to compile and nearly all files are in order.
    gap = 0 if is_sorted else count
    while gap > 1:
        gap = gap // 3 + 1
        for peak in range(gap, count):
            own_mz, own_intensity, at = out.mz[peak], out.intensity[peak], peak
            while at >= gap and out.mz[at - gap] > own_mz:
                out.mz[at], out.intensity[at] = out.mz[at - gap], out.intensity[at - gap]
                at -= gap
            out.mz[at], out.intensity[at] = own_mz, own_intensity
    return count


@leaf
def strong_peaks(peaks: Subset, count: int, share: float, scratch: Floats, out: Subset) -> int:
    """Keep the strongest `share` of each fifth of the m/z range. Ties go to the lower m/z."""
    if count == 0:
        return 0
    mz, intensity = peaks
    width = (mz[count - 1] - mz[0]) / SECTIONS
    most = min(int(width * MOST_PER_MZ) + 1, MOST_PER_SECTION)
    kept = end = 0
    for section in range(1, SECTIONS + 1):
        start, border = end, mz[0] + section * width
        while end < count and (mz[end] < border or section == SECTIONS):
            scratch[end - start] = intensity[end]
            end += 1
        if end == start:
            continue
        wanted = min(int((end - start) * share) + 1, most)
        weakest, ties = _nth_largest(scratch, end - start, wanted - 1), wanted
        for peak in range(start, end):
            ties -= intensity[peak] > weakest
        for peak in range(start, end):
            # Every peak is written, kept or not, because a branch here could not be predicted.
            out.mz[kept], out.intensity[kept] = mz[peak], intensity[peak]
            is_tie = intensity[peak] == weakest
            kept += (intensity[peak] > weakest) | (is_tie & (ties > 0))
            ties -= is_tie
    return kept


@leaf
def _nth_largest(values: Floats, count: int, n: int) -> float:
    """Return the n-th largest value, counting from 0, by branchless quickselect.

    It overwrites `values`, keeping only the side of each pivot that holds the answer.
    """
    while True:
        pivot, above, equal = values[count // 2], 0, 0
        for at in range(count):
            above += values[at] > pivot
            equal += values[at] == pivot
        if above <= n < above + equal:
            return pivot
        sign, kept = 1.0 if n < above else -1.0, 0
        for at in range(count):
            value = values[at]
            values[kept] = value
            kept += sign * value > sign * pivot
        count, n = kept, n if n < above else n - above - equal


@leaf
def monoisotopic_peaks(peaks: Subset, count: int, tolerance: Tolerance, out: Subset) -> int:
    """Keep the peaks whose next two isotopes, singly charged, fit a Poisson distribution."""
    mz, intensity = peaks
    kept = at = 0
    for peak in range(count):
        slack = min(window_at(tolerance, mz[peak])[1], ISOTOPE_STEP / 2)
        while at < count and mz[at] < mz[peak] + ISOTOPE_STEP - slack:
            at += 1
        if at == count or mz[at] > mz[peak] + ISOTOPE_STEP + slack:
            continue
        first, second = intensity[at], 0.0
        # A few steps only, so that the time stays linear however dense the peaks are.
        for other in range(at + 1, min(at + 5, count)):
            if abs(mz[other] - mz[peak] - 2 * ISOTOPE_STEP) <= slack:
                second = max(second, intensity[other])
        rate, own = mz[peak] * HEAVY_ISOTOPES_PER_DA, intensity[peak]
        weighted = own * own + first * first / rate + 2 * (second / rate) ** 2
        # This equals the sum of (observed - expected)^2 / expected, with both in percent.
        chi_square = 100 * (weighted * (1 + rate + rate**2 / 2) / (own + first + second) ** 2 - 1)
        if chi_square < WORST_CHI_SQUARE:
            out.mz[kept], out.intensity[kept] = mz[peak], own
            kept += 1
    return kept
