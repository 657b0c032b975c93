"""Score thresholds: the score that a candidate needs to be kept in a large search space.

Among millions of candidates, some score well by chance. The generating function gives the band
score that only a few of them will reach, and nothing below it is kept. Targets and decoys, and
every search strategy, share these thresholds.
"""

import math
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import NOMINAL_SCALE, WATER
from pepspan_engine.pvalues.generating_function import best_scores, quick_distribution, sites_graph
from pepspan_engine.pvalues.random_peptides import RandomPeptides, total_probabilities
from pepspan_engine.runtime.arrays import Floats, Int16s, Ints
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.scoring.vectors import ScoreVectors
from pepspan_engine.spectra.queries import Windows

IMPOSSIBLE_SCORE = 32767
"""A threshold that no score reaches."""
CHANCE_PASSES = 30.0
"""The number of targets per query that are expected to pass by chance.

It is generous, because the later rescoring at accurate mass discriminates far better.
"""

_SLOPE_SPAN = 4


class ScoreThresholds(NamedTuple):
    """The score threshold of each query."""

    score: Int16s
    """The threshold, or `IMPOSSIBLE_SCORE` if no peptide at all has the query's mass."""
    slope: Floats
    """The fall in log probability for each point of score, at the threshold."""


def find_thresholds(
    vectors: ScoreVectors, windows: Windows, targets: Floats, peptides: RandomPeptides
) -> ScoreThresholds:
    """Return the score threshold of each query, given how many targets its windows hold."""
    middle = np.zeros(len(targets))
    np.maximum.at(middle, windows.query, (windows.low + windows.high) / 2)
    masses = np.maximum(np.round((middle - WATER) * NOMINAL_SCALE), 1).astype(np.int64)
    at_mass = total_probabilities(peptides, masses.max() + 1)[masses]
    thresholds = ScoreThresholds(
        np.full(len(masses), IMPOSSIBLE_SCORE, np.int16), np.ones(len(masses))
    )
    _find(vectors, masses, at_mass * np.minimum(CHANCE_PASSES / targets, 0.5), peptides, thresholds)
    return thresholds


@kernel
def _find(
    vectors: ScoreVectors,
    masses: Ints,
    largest_tail: Floats,
    peptides: RandomPeptides,
    thresholds: ScoreThresholds,
) -> None:
    """Fill in the lowest score of each query whose tail probability is within `largest_tail`."""
    for query, mass in enumerate(masses):
        if largest_tail[query] == 0:
            continue
        own = slice(vectors.offsets[query], vectors.offsets[query + 1])
        graph = sites_graph(vectors.prefix[own], vectors.suffix[own], mass, peptides)
        best, energies = best_scores(graph, peptides)[0], 32
        tail = np.cumsum(quick_distribution(graph, peptides, best - energies + 1)[1])
        while tail[-1] <= largest_tail[query]:
            energies += max(32, energies // 64 * 32)
            tail = np.cumsum(quick_distribution(graph, peptides, best - energies + 1)[1])
        too_common = np.searchsorted(tail, largest_tail[query], side="right")
        # For a short peptide even the best score may be common, but few sequences have it.
        thresholds.score[query] = best - max(too_common - 1, 0)
        if too_common > 0:
            higher = max(too_common - _SLOPE_SPAN, 0)
            thresholds.slope[query] = math.log(tail[too_common] / tail[higher]) / (
                too_common - higher
            )
