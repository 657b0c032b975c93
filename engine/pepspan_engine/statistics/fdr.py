"""Target-decoy competition: q-values and posterior error probabilities (Elias and Gygi 2007)."""

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats, Ints


def _tally(score: Floats, is_decoy: Bools) -> tuple[Floats, Ints, Floats, Floats]:
    """Return the distinct scores, best first, each row's among them, and their counts by kind."""
    negated, level = np.unique(-score, return_inverse=True)
    decoys, targets = (np.bincount(level, kind, len(negated)) for kind in (is_decoy, ~is_decoy))
    return -negated, level, decoys.astype(float), targets.astype(float)


def q_values(score: Floats, is_decoy: Bools) -> Floats:
    """Return the least (decoys + 1) / targets of any threshold that accepts each row, up to 1."""
    _, level, decoys, targets = _tally(score, is_decoy)
    rates = np.minimum((decoys.cumsum() + 1) / np.maximum(targets.cumsum(), 1), 1.0)
    return np.minimum.accumulate(rates[::-1])[::-1][level]


def posterior_errors(score: Floats, is_decoy: Bools) -> Floats:
    """Return the probability that a target of each row's score is wrong.

    It is the local ratio of decoys to targets, made monotone by pooling adjacent violators and
    interpolated between the pools. The one decoy that q-values add is spread over the best scores.
    """
    if len(score) == 0:
        return np.zeros(0)
    scores, level, decoys, targets = _tally(score, is_decoy)
    decoys[0] += 1
    # A pool starts at each decoy, so the targets that follow need no step of the loop.
    starts = np.flatnonzero(decoys)
    rows = decoys + targets
    columns = (np.add.reduceat(each, starts) for each in (decoys, rows, rows * scores))
    pools: list[tuple[float, float, float]] = []
    for wrong, count, score_sum in zip(*(column.tolist() for column in columns), strict=True):
        while pools and pools[-1][0] * count >= wrong * pools[-1][1]:
            above = pools.pop()
            wrong, count, score_sum = wrong + above[0], count + above[1], score_sum + above[2]
        pools.append((wrong, count, score_sum))
    wrongs, counts, score_sums = np.array(pools[::-1]).T
    ratio = wrongs / np.maximum(counts - wrongs, wrongs)
    smooth: Floats = np.exp(np.interp(scores, score_sums / counts, np.log(ratio)))
    return smooth[level]
