"""The hypergeometric score of PepSplice (Roos et al. 2007, after Sadygov and Yates 2003).

A spectrum is divided into bins of unit mass, some of which hold one of its strongest peaks. The b
and y ions of a peptide, or its c and z ions, are draws from those bins without replacement.
"""

import math

from pepspan_engine.chemistry.masses import NOMINAL_SCALE
from pepspan_engine.runtime.arrays import Int8s
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.scoring.vectors import ScoreVectors
from pepspan_engine.spectra.peaks import Peaks, peaks_of
from pepspan_engine.spectra.queries import Queries

_DALTONS_PER_PEAK = 10

B_AND_Y, C_AND_Z = (1, 19), (18, 3)
"""The nominal m/z of a prefix ion and of a suffix ion, less the mass of their residues."""


@leaf
def log_probability(bins: int, with_peak: int, draws: int, hits: int) -> float:
    """Return the natural logarithm of the probability of exactly `hits` among `draws`."""
    return (
        _log_choose(with_peak, hits)
        + _log_choose(bins - with_peak, draws - hits)
        - _log_choose(bins, draws)
    )


@leaf
def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)


@leaf
def hypergeometric_score(bins: int, with_peak: int, length: int, hits: int) -> float:
    """Return -log10 of the probability that a peptide of `length` residues has `hits` hits.

    The score is 0 for no more hits than chance gives, although very few are improbable too.
    """
    draws = 2 * (length - 1)
    hits = min(hits, with_peak)
    if hits * bins <= draws * with_peak or with_peak + draws > bins:
        return 0.0
    return -log_probability(bins, with_peak, draws, hits) / math.log(10)


@kernel
def fill_shared_peak_vectors(
    vectors: ScoreVectors, queries: Queries, peaks: Peaks, series: tuple[int, int] = B_AND_Y
) -> None:
    """Set the vectors so that a peptide's score is the number of its ions in bins with a peak."""
    prefix_offset, suffix_offset = series
    lowest = max(prefix_offset, suffix_offset)
    for query, neutral_mass in enumerate(queries.neutral_mass):
        own = peaks_of(peaks, query)
        start, end = vectors.offsets[query], vectors.offsets[query + 1]
        for peak in range(len(own.mz)):
            unit = round(own.mz[peak] * NOMINAL_SCALE)
            if own.rank[peak] < neutral_mass / _DALTONS_PER_PEAK and lowest < unit < end - start:
                vectors.prefix[start + unit - prefix_offset] = 1
                vectors.suffix[start + unit - suffix_offset] = 1


@leaf
def peak_bins(prefix_vector: Int8s) -> int:
    """Return how many bins of a query hold one of its strongest peaks."""
    count = 0
    for has_peak in prefix_vector:
        count += has_peak
    return count
