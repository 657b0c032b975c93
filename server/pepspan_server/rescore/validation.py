"""From scored matches to their ranks, and three estimates of the error rate."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.expected import expected_fdr
from pepspan_engine.statistics.fdr import posterior_errors, q_values
from pepspan_engine.statistics.features import likelihood_of
from pepspan_engine.statistics.rescoring import (
    TooLittleToLearn,
    TopCandidates,
    best_per_spectrum,
    rescore,
)
from pepspan_server.settings import Rescoring


class RescoredPsms(NamedTuple):
    """Rates are NaN but for the best match of a spectrum, and those by decoys if there are none."""

    score: Floats
    rank: Ints
    q_value: Floats
    pep: Floats
    expected_fdr: Floats
    engine_q_value: Floats


def add_rivals(matches: Matches) -> None:
    """Set what a search takes from a shortlist from the other sequences of the same query.

    The matches are in order of spectrum and charge.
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
    scores["rival_likelihood"], scores["background_likelihood"] = total, log_sum / count


def final_scores(
    top_candidates: TopCandidates, kind: Rescoring, progress: Progress
) -> tuple[Floats, str]:
    """The engine's score is no feature, for it may have been trained on these very decoys."""
    if kind is Rescoring.LINEAR and top_candidates.matches.scores["is_decoy"].any():
        try:
            return rescore(top_candidates), "linear discriminant"
        except TooLittleToLearn as lack:
            progress.note(f"Too few {lack} to learn from: matches are ranked by E-value.")
    return top_candidates.primary, "E-value"


def judge(matches: Matches, score: Floats, engine_score: Floats, searched: int) -> RescoredPsms:
    spectrum, is_decoy = matches.queries.spectrum, matches.scores["is_decoy"]
    order = np.lexsort((~matches.scores["peptide_hash"], -score, spectrum))
    rank = np.empty(len(score), np.int64)
    rank[order] = np.arange(len(score)) - np.searchsorted(spectrum[order], spectrum[order]) + 1
    validated = RescoredPsms(score, rank, *np.full((4, len(score)), np.nan))
    best = np.flatnonzero(rank == 1)
    validated.expected_fdr[best] = expected_fdr(matches.evalue[best], is_decoy[best], searched)
    if is_decoy.any():
        validated.q_value[best] = q_values(score[best], is_decoy[best])
        validated.pep[best] = posterior_errors(score[best], is_decoy[best])
        best = best_per_spectrum(matches, engine_score, np.flatnonzero(~np.isnan(engine_score)))
        validated.engine_q_value[best] = q_values(engine_score[best], is_decoy[best])
    return validated
