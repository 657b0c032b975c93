"""From the top candidates of all runs to the final score that ranks them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.confidence import CONFIDENT_EVALUE, CONFIDENT_FDR
from pepspan_engine.statistics.fdr import q_values
from pepspan_engine.statistics.features import delta_over_canonical, errors_of
from pepspan_engine.statistics.ranking import best_per_spectrum
from pepspan_engine.statistics.rescoring import TopCandidates, rescore
from pepspan_server.fdr.classes import FdrClasses
from pepspan_server.fdr.neighbours import OpenFrames, have_parents
from pepspan_server.runs import Run
from pepspan_server.settings import PrimaryScore, Rescoring
from pepspan_server.workers import Workers

_NEIGHBOUR_NATS = 3.0
"""The log odds that a neighbour gives a half. The decoys are too few to learn them from."""
_NO_PARENT_NATS = 2.0
"""A modified form is seldom seen without its peptide, as every homozygous variant is."""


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
    contest: Ints | None = None,
    evidence: Mapping[str, Floats] | None = None,
) -> FinalScores:
    """Return the cross-validated discriminant's scores, or else the primary score.

    The matches' spectra count across the `runs`. `group` numbers each match's run and acquisition.
    Matches compete within their spectrum, or within their `contest`. `evidence` adds features.
    """
    if primary_score is PrimaryScore.HYPERGEOMETRIC:
        score = matches.scores["hypergeometric"].copy()
    else:
        score = -np.log10(matches.evalue)
    if rescoring is Rescoring.LINEAR:
        elution = np.concatenate([run.spectra.elution() for run in runs])[matches.queries.spectrum]
        if contest is not None:
            matches = matches._replace(queries=matches.queries._replace(spectrum=contest))
        errors = errors_of(matches)
        candidates = TopCandidates(matches, errors, score, group, elution, evidence or {})
        score = rescore(candidates, workers.pool.map)
    return FinalScores(score, scored_by(primary_score, rescoring))


def scored_by(primary_score: PrimaryScore, rescoring: Rescoring) -> str:
    """Return what kind of final score these settings give."""
    if rescoring is Rescoring.LINEAR:
        return "linear discriminant"
    return "hypergeometric score" if primary_score is PrimaryScore.HYPERGEOMETRIC else "E-value"


def with_novel_evidence(
    matches: Matches, score: Floats, classes: FdrClasses, frames: OpenFrames | None
) -> tuple[Matches, Floats]:
    """Return the scores, softly capped in the classes whose false hits are look-alikes.

    A false junction or variant shares most of a true peptide, and so does its decoy. What tells
    them from a true one sets the cap: the delta score over the canonical alternatives.

    An ab initio junction must also lead the other kind of junction, and its neighbours raise its
    score and cap. If a decoy spells the very same peptide with the same prior, nothing speaks for
    the junction. In the returned matches only ab initio junctions have such twins.

    A variant of a VCF has its cap raised if the run lacks its parent, of which it could be a
    modified form.
    """
    is_ab_initio = classes.are_ab_initio(matches)
    has_twin, rows = matches.scores["has_decoy_twin"] & is_ab_initio, np.flatnonzero(is_ab_initio)
    cap, raised = delta_over_canonical(matches), score.copy()
    if frames and len(rows):
        spliced, accepted = (
            matches.take(rows),
            _confident(matches, score, ~classes.are_spliced(matches)),
        )
        odds = _NEIGHBOUR_NATS * frames.have_neighbours(spliced, accepted)
        cap[rows] = np.minimum(cap[rows], spliced.scores["junction_delta"])
        cap[rows] += odds[:, 0] * ~has_twin[rows]
        raised[rows] += odds.sum(axis=1)
    if frames and (is_called := classes.are_called_variants(matches)).any():
        called, accepted = np.flatnonzero(is_called), _confident(matches, score, ~is_called)
        has_parent = have_parents(matches.take(called), accepted, frames.chemistry)
        cap[called] += _NO_PARENT_NATS * ~has_parent
    capped = np.where(classes.have_look_alike_decoys(matches), -np.logaddexp(-raised, -cap), score)
    return matches.with_scores(has_decoy_twin=has_twin), capped


def _confident(matches: Matches, score: Floats, is_counted: Bools) -> Matches:
    """Return the confident targets among the spectra's best matches of those that count."""
    best = best_per_spectrum(matches, score, np.flatnonzero(is_counted))
    is_decoy = matches.scores["is_decoy"][best]
    is_confident = matches.evalue[best] <= CONFIDENT_EVALUE
    is_confident |= q_values(score[best], is_decoy) <= CONFIDENT_FDR
    return matches.take(best[is_confident & ~is_decoy])
