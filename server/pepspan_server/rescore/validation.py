"""Ranking another engine's matches, and taking them through `fdr` as a search's are."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.features import likelihood_of
from pepspan_engine.statistics.ranking import best_per_spectrum
from pepspan_server.fdr.rates import Competitors, FdrMethod, error_rates, expected_rates


class RescoredPsms(NamedTuple):
    """The final columns of `rescored`, by match.

    Rates are NaN except for a spectrum's best match, and where nothing is known to estimate them.
    """

    score: Floats
    rank: Ints
    q_value: Floats
    pep: Floats
    expected_fdr: Floats
    engine_q_value: Floats
    fdr_method: NDArray[np.object_]


def with_rivals(matches: Matches) -> Matches:
    """Return the matches with the likelihoods of the other sequences of their query.

    A search takes these from its shortlist. The matches are in order of spectrum and charge.
    """
    likelihood, scores = likelihood_of(matches), matches.scores
    spectrum, charge, _ = matches.queries
    query = np.append(0, (np.diff(spectrum) != 0) | (np.diff(charge) != 0)).cumsum()
    total, log_sum, count = np.zeros(len(query)), np.zeros(len(query)), np.ones(len(query))
    near = np.arange(len(query))
    for gap in range(1, np.bincount(query).max()):
        near = near[near + gap < len(query)]
        near = near[query[near] == query[near + gap]]
        low = near[scores["peptide_hash"][near] != scores["peptide_hash"][near + gap]]
        for own, other in ((low, low + gap), (low + gap, low)):
            total[own] = np.logaddexp(total[own], likelihood[other])
            log_sum[own] += likelihood[other]
            count[own] += 1
    return matches.with_scores(rival_likelihood=total, background_likelihood=log_sum / count)


def validate_given(
    matches: Matches,
    score: Floats,
    engine_score: Floats,
    fdr_class: Ints,
    searched: int,
    trusts_evalues: bool,
) -> RescoredPsms:
    """Rank each spectrum's matches, and estimate the error rates of the best in their classes.

    E-values that rest on a guess at the search space vouch for nothing. The engine's own score is
    of an unknown scale, so its q-values always count decoys.
    """
    spectrum = matches.queries.spectrum
    order = np.lexsort((~matches.scores["peptide_hash"], -score, spectrum))
    rank = np.empty(len(score), np.int64)
    rank[order] = np.arange(len(score)) - np.searchsorted(spectrum[order], spectrum[order]) + 1
    q_value, pep, expected, engine_q_value = np.full((4, len(score)), np.nan)
    best = np.flatnonzero(rank == 1)
    expected[best] = expected_rates(psms := matches.take(best), fdr_class[best], searched)
    method, has_decoys = np.full(len(score), None, object), matches.scores["is_decoy"].any()
    classes = fdr_class.max() + 1
    if has_decoys:
        if_small = FdrMethod.DECOY_TAIL_AND_EVALUE if trusts_evalues else FdrMethod.DECOY_TAIL
        ours = Competitors.of(psms, score[best], fdr_class[best])
        rates = error_rates(ours, [if_small] * classes, max(searched - len(best), 0))
        _, q_value[best], pep[best], method[best] = rates
        own = best_per_spectrum(matches, engine_score, np.flatnonzero(~np.isnan(engine_score)))
        theirs = Competitors.of(matches.take(own), engine_score[own], fdr_class[own])
        engine_q_value[own] = error_rates(theirs, [FdrMethod.TARGET_DECOY] * classes).q_value
    elif trusts_evalues:
        q_value[best], method[best] = expected[best], str(FdrMethod.EVALUE)
    return RescoredPsms(score, rank, q_value, pep, expected, engine_q_value, method)
