"""Target-decoy competition: q-values and posterior error probabilities (Elias and Gygi 2007)."""

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats, Ints


def tally(score: Floats, is_decoy: Bools) -> tuple[Floats, Ints, Floats, Floats]:
    """Return the distinct scores, best first, each row's among them, and their counts by kind."""
    negated, level = np.unique(-score, return_inverse=True)
    decoys, targets = (np.bincount(level, kind, len(negated)) for kind in (is_decoy, ~is_decoy))
    return -negated, level, decoys.astype(float), targets.astype(float)


def q_values(score: Floats, is_decoy: Bools) -> Floats:
    """Return the least (decoys + 1) / targets of any threshold that accepts each row, up to 1."""
    _, level, decoys, targets = tally(score, is_decoy)
    rates = np.minimum((decoys.cumsum() + 1) / np.maximum(targets.cumsum(), 1), 1.0)
    return least_from_here_on(rates)[level]


def least_from_here_on(rates: Floats) -> Floats:
    """Return for each threshold, strictest first, the least rate of it and all laxer ones."""
    return np.minimum.accumulate(rates[::-1])[::-1]


def posterior_errors(score: Floats, is_decoy: Bools) -> Floats:
    """Return the probability that a target of each row's score is wrong.

    It is the local ratio of decoys to targets, made monotone by pooling adjacent violators and
    interpolated between the pools. The one decoy that q-values add is spread over the best scores.
    """
    if len(score) == 0:
        return np.zeros(0)
    scores, level, decoys, targets = tally(score, is_decoy)
    decoys[0] += 1
    # A pool starts at each decoy, so the targets that follow need no step of the loop.
    starts = np.flatnonzero(decoys)
    rows = decoys + targets
    columns = (np.add.reduceat(each, starts) for each in (decoys, rows, rows * scores))
    wrongs, counts, score_sums = pooled(*columns)[:, ::-1]
    ratio = wrongs / np.maximum(counts - wrongs, wrongs)
    smooth: Floats = np.exp(np.interp(scores, score_sums / counts, np.log(ratio)))
    return smooth[level]


def pooled(errors: Floats, counts: Floats, others: Floats) -> Floats:
    """Return the three columns, with neighbours added up until errors / counts rises throughout.

    This is isotonic regression by pooling adjacent violators.
    """
    pools: list[tuple[float, float, float]] = []
    for wrong, count, other in zip(errors.tolist(), counts.tolist(), others.tolist(), strict=True):
        while pools and pools[-1][0] * count >= wrong * pools[-1][1]:
            above = pools.pop()
            wrong, count, other = wrong + above[0], count + above[1], other + above[2]
        pools.append((wrong, count, other))
    return np.array(pools).T
