"""From the top candidates of all runs to the final score that ranks them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.features import delta_over_canonical, errors_of
from pepspan_engine.statistics.rescoring import TopCandidates, rescore
from pepspan_server.fdr.classes import FdrClasses
from pepspan_server.runs import Run
from pepspan_server.settings import PrimaryScore, Rescoring
from pepspan_server.workers import Workers


class FinalScores(NamedTuple):
    """A score for each top candidate; higher is better."""

    score: Floats
    scored_by: str
    """What kind of score it is, as the view `searches` says."""


def final_scores(
    matches: Matches,
    group: Ints,
    runs: Sequence[Run],
    primary_score: PrimaryScore,
    rescoring: Rescoring,
    workers: Workers,
) -> FinalScores:
    """Return the cross-validated discriminant's scores, or else the primary score.

    The matches' spectra count across the `runs`. `group` numbers each match's run and acquisition.
    """
    if primary_score is PrimaryScore.HYPERGEOMETRIC:
        primary = FinalScores(matches.scores["hypergeometric"].copy(), "hypergeometric score")
    else:
        primary = FinalScores(-np.log10(matches.evalue), "E-value")
    if rescoring is not Rescoring.LINEAR:
        return primary
    elution = np.concatenate([run.spectra.elution() for run in runs])[matches.queries.spectrum]
    candidates = TopCandidates(matches, errors_of(matches), primary.score, group, elution)
    return FinalScores(rescore(candidates, workers.pool.map), "linear discriminant")


def with_junctions_capped(
    matches: Matches, score: Floats, classes: FdrClasses
) -> tuple[Matches, Floats]:
    """Return the scores with those of spliced peptides softly capped by their delta score.

    A false junction shares most of a true peptide, and so does a spliced decoy. Only the delta
    score over the canonical alternatives tells them from a true junction. If a decoy spells the
    very same peptide, its short half lies on both sides of the other by chance, and the spectrum
    says nothing for the junction. In the returned matches only spliced ones have such twins.
    """
    is_spliced = classes.are_spliced(matches)
    has_twin, rows = matches.scores["has_decoy_twin"] & is_spliced, np.flatnonzero(is_spliced)
    delta = delta_over_canonical(matches.take(rows))
    delta = np.where(has_twin[rows], np.minimum(delta, 0), delta)
    capped = score.copy()
    capped[rows] = -np.logaddexp(-score[rows], -delta)
    return matches.with_scores(has_decoy_twin=has_twin), capped
