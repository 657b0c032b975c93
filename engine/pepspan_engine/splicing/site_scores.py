"""Scoring splice sites and intron lengths, which gives each junction its prior.

A score is a log-likelihood ratio, real against chance, less that of the median real site or length.
So a junction's prior, the sum of its three scores, is about 0 for a real one and far below 0 for
most others. Without a model every score is 0 and every site is admitted.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.lookup_tables import base_numbers
from pepspan_engine.runtime.arrays import Bytes, Float32s, Int8s
from pepspan_engine.runtime.jit import as_int, leaf

UNITS_PER_NAT = 8
"""The scale of the integer scores of sites, lengths and junctions."""
_UNITS_PER_POINT = UNITS_PER_NAT // 2
LOWEST_SCORE, HIGHEST_SCORE = -128, 127

_BASE_NUMBERS = base_numbers()


class SiteScorer(NamedTuple):
    """A splice model as kernels read it. Side 0 is the donor, and side 1 the acceptor."""

    weights: Float32s
    """[side, place in the window, the three bases that end there as a number in base 4]: nats."""
    first_base: tuple[int, int]
    """By side: where the window begins, in bases from the junction."""
    least_score: tuple[int, int]
    """By side: the lowest score of a site that the index keeps."""
    length_score: Int8s
    """The score of each intron length up to the limit."""


def flat_scorer(max_intron: int) -> SiteScorer:
    """Return the scorer of an index without a splice model."""
    no_weights = np.zeros((2, 0, 64), np.float32)
    least = (LOWEST_SCORE, LOWEST_SCORE)
    return SiteScorer(no_weights, (0, 0), least, np.zeros(max_intron + 1, np.int8))


@leaf
def site_score(scorer: SiteScorer, bases: Bytes, side: int, junction: int) -> int:
    """Return the score of the donor or acceptor at a junction: the first base of intron or exon."""
    total, triplet, known = np.float32(0), 0, 0
    first = junction + scorer.first_base[side]
    for base in range(max(first - 2, 0), min(first + scorer.weights.shape[1], len(bases))):
        digit = as_int(_BASE_NUMBERS[bases[base]])
        triplet, known = (triplet << 2 | digit & 3) & 63, (known + 1) * (digit < 4)
        if known >= 3:
            total += scorer.weights[side, base - first, triplet]
    return min(max(round(total * UNITS_PER_NAT), LOWEST_SCORE), HIGHEST_SCORE)


@leaf
def points_of(prior: int) -> int:
    """Return the points, as in a score vector, of the summed scores of a junction.

    A prior above 0, that of the median real junction, counts as 0. So no junction is ever favoured
    over its class's penalty, and a spectrum's score alone is an upper bound, as pruning needs.
    """
    return min((prior + _UNITS_PER_POINT // 2) // _UNITS_PER_POINT, 0)
