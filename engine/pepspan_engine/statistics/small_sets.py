"""Error rates of sets that are too small for counting decoys.

(decoys + 1) / targets cannot reach 1% with under 100 targets, and with a few hundred one decoy
moves the count far. So the number of false targets is modelled, and the count of decoys takes over
as the targets grow to `LARGE_SET`.
"""

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats
from pepspan_engine.statistics.confidence import CONFIDENT_FDR
from pepspan_engine.statistics.fdr import least_from_here_on, pooled, q_values, tally

LARGE_SET = 500
"""The number of targets at 1% FDR from which target-decoy competition is used alone."""

_TAIL_DECOYS = 50
"""The tail is fitted to the better half of the decoys, but to no more than these."""
_PRIOR_DECOYS = 6
"""The tail of log-odds of false matches falls by e in each unit. That counts as so many decoys."""
_LOOK_ALIKE_UNIT = 2.0
"""The same unit for look-alikes, whose scores reach further than those of chance matches."""
OUTCOMPETED_DECOYS, _LOWEST_OUTCOMPETED = 10, -4.0
"""A tail takes so many decoys that lost their spectrum. One that lost by more than this is a chance
match, and says no more about look-alikes than one that lost by this much."""
_FEWEST_LOOK_ALIKES = 0.1
"""No score rules a look-alike out. With this, 1% takes ten targets ahead of every decoy, which
false ones alone achieve once in 1,000 times."""
_LOOK_ALIKES_PER_PAIR = 1e-9
"""A class that is small enough has fewer: this many for each pair of one of its peptides and a
match of the run. That is about twice the rate at which decoy variants score as true ones do."""
_LEAD_OF_THE_BEST_DECOY = 1.0
"""The most units by which the best decoy counts as ahead of the next, lest it decide the tail."""
_DECOYS_WORTH_THE_EVALUES = 10
_MARGIN_OF_EVALUES_ALONE = 10
_POISSON_MARGIN = 1.2
"""The square root of a Poisson count exceeds that of its mean by this about once in 100 times."""
_LEAST_PEP = 1e-12


def is_large(score: Floats, is_decoy: Bools) -> bool:
    """Return whether counting decoys accepts enough targets to be the only estimate."""
    accepted = ~is_decoy & (q_values(score, is_decoy) <= CONFIDENT_FDR)
    return bool(np.count_nonzero(accepted) >= LARGE_SET)


def false_by_chance(score: Floats, is_decoy: Bools, evalue: Floats, open_spectra: int) -> Floats:
    """Return how many chance targets are expected to score at least as well as each row.

    It is a geometric mean of what the E-values and the decoys' tail say, weighted by the number of
    decoys. Far ahead of the decoys their tail says little, so matches whose own E-values are all
    good enough by a wide margin need nothing else.

    `open_spectra` are those without a row that could have had a chance match.
    """
    decoys = np.count_nonzero(is_decoy)
    weight = decoys / (decoys + _DECOYS_WORTH_THE_EVALUES)
    by_evalues = _false_by_evalues(score, evalue, open_spectra)
    mean = _false_by_decoy_tail(score, is_decoy, 1.0) ** weight * by_evalues ** (1 - weight)
    by_worst = _false_by_evalues(score, _worst_so_far(score, evalue), open_spectra)
    return np.minimum(mean, _MARGIN_OF_EVALUES_ALONE * by_worst)


def _worst_so_far(score: Floats, evalue: Floats) -> Floats:
    """Return for each row the highest E-value of those that score at least as well."""
    order, worst = np.argsort(-score, kind="stable"), np.empty(len(score))
    worst[order] = np.maximum.accumulate(evalue[order])
    return worst


def false_look_alikes(
    score: Floats,
    is_decoy: Bools,
    is_twin: Bools,
    evalue: Floats,
    open_spectra: int,
    outcompeted: Floats,
    pairs: float = np.inf,
) -> Floats:
    """Return the same number where a false target may resemble the true peptide, as its decoys do.

    Every decoy counts in full. Their tail only says how much is due of the one further decoy that
    competition adds, and E-values can only raise that. So can decoys that are a target's twin:
    their scores are capped, but their share shows how often chance spells a matching peptide.

    If no decoy has won a spectrum, the best of the `outcompeted` ones make the tail. `pairs` is the
    size of the class times the run's matches, if the class is stored.
    """
    counted = np.searchsorted(np.sort(-score[is_decoy]), -score, "right")
    in_tail = is_decoy & ~is_twin
    if in_tail.any() or len(outcompeted) < OUTCOMPETED_DECOYS:
        by_tail = _false_by_decoy_tail(score, in_tail, _LOOK_ALIKE_UNIT)
    else:
        nearest = np.sort(outcompeted)[-OUTCOMPETED_DECOYS:].clip(_LOWEST_OUTCOMPETED)
        scores = np.append(score, nearest)
        in_tail = np.arange(len(scores)) >= len(score)
        by_tail = _false_by_decoy_tail(scores, in_tail, _LOOK_ALIKE_UNIT)[: len(score)]
    modelled = np.maximum(by_tail, _false_by_evalues(score, evalue, open_spectra))
    fewest = min(_FEWEST_LOOK_ALIKES, _LOOK_ALIKES_PER_PAIR * pairs)
    least = max(fewest, np.count_nonzero(is_twin) / np.count_nonzero(~is_twin))
    return np.clip(modelled, np.maximum(counted, least), counted + 1)


def _false_by_evalues(score: Floats, evalue: Floats, open_spectra: int) -> Floats:
    """Return the sum of min(E, t) over all spectra, as `expected` explains, for each row.

    The n-th best score takes the n-th best E-value as t. Rescoring only reorders the matches, and
    is taken to let no more false ones into its best n than the E-values do.
    """
    ordered = np.sort(evalue)
    false = ordered.cumsum() + ordered * (np.arange(len(ordered))[::-1] + open_spectra)
    at_least_as_good = np.searchsorted(np.sort(-score), -score, "right")
    by_row: Floats = false[at_least_as_good - 1]
    return by_row


def _false_by_decoy_tail(score: Floats, is_decoy: Bools, unit: float) -> Floats:
    """Return the decoys + 1 at or above each score, smoothed and extrapolated among the best.

    Those are taken to be exponential, with a gamma prior on the rate whose mean is 1 / `unit`.
    Averaging over the rate makes the tail the longer, the fewer decoys there are.
    """
    decoys = -np.sort(-score[is_decoy])
    counted: Floats = np.searchsorted(-decoys, -score, "right").astype(np.float64) + 1
    if not len(decoys):
        return counted
    count = min(_TAIL_DECOYS, len(decoys) // 2)
    start = decoys[count]
    excess = decoys[:count] - start
    if count:
        excess[0] = min(excess[0], decoys[1] - start + _LEAD_OF_THE_BEST_DECOY * unit)
    shape, scale = _PRIOR_DECOYS + count, _PRIOR_DECOYS * unit + excess.sum()
    survival = (1 + np.maximum(score - start, 0) / scale) ** -shape
    return np.where(score > start, (count + 1) * survival, counted)


def modelled_rates(score: Floats, is_decoy: Bools, modelled: Floats) -> tuple[Floats, Floats]:
    """Return the q-values and posterior error probabilities that follow from a model.

    `modelled` is its number of false targets at or above each row's score. It is overruled where
    the decoys are too many for it to be right.
    """
    _, level, decoys, targets = tally(score, is_decoy)
    false, counted, accepted = np.zeros(len(decoys)), decoys.cumsum(), targets.cumsum()
    false[level] = modelled
    false = np.maximum(false, np.maximum(np.sqrt(counted) - _POISSON_MARGIN, 0) ** 2)
    weight = np.minimum(accepted / LARGE_SET, 1) ** 2
    false = np.maximum.accumulate(weight * (counted + 1) + (1 - weight) * false)
    q_value = least_from_here_on(np.minimum(false / np.maximum(accepted, 1), 1.0))
    return q_value[level], _slopes(false, accepted)[level]


def _slopes(false: Floats, accepted: Floats) -> Floats:
    """Return the false targets that each further target adds, made to rise and to stay within 1."""
    steps = np.flatnonzero(np.diff(accepted, prepend=0))
    if not len(steps):
        return np.ones(len(false))
    added, targets = (np.diff(each[steps], prepend=0) for each in (false, accepted))
    added, targets, sizes = pooled(added, targets, np.ones(len(steps)))
    slopes = np.repeat(np.clip(added / targets, _LEAST_PEP, 1), sizes.astype(np.int64))
    return np.interp(np.arange(len(false)), steps, slopes)
