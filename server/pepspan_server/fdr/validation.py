"""From all runs' finalists to one match per spectrum, with error rates within each class."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints, offsets_of
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.search_space.budget import Origin, Pass, SearchClass
from pepspan_engine.statistics.expected import expected_fdr
from pepspan_engine.statistics.fdr import winners
from pepspan_engine.statistics.features import delta_over_canonical, errors_of
from pepspan_engine.statistics.phosphopeptides import held_to_their_lead
from pepspan_engine.statistics.rescoring import (
    TooLittleToLearn,
    TopCandidates,
    best_per_spectrum,
    rescore,
)
from pepspan_server.fdr.classes import FdrClasses
from pepspan_server.fdr.rates import Rates, rates_by_class
from pepspan_server.runs import Run
from pepspan_server.settings import PrimaryScore, Rescoring, SearchSettings
from pepspan_server.workers import Workers

_PROMISING_EVALUE = 1e-3


class ValidatedPsms(NamedTuple):
    psms: Matches
    """In order of spectrum, which counts across the runs, and of rank."""
    rank: Ints
    fdr_class: Ints
    """By PSM: its place in `FdrClasses.names`."""
    psm_rates: Rates
    expected_fdr: Floats
    peptide_of_psm: Ints
    best_psm_of_peptide: Ints
    peptide_rates: Rates
    scored_by: str


def validate(
    runs: Sequence[Run], classes: FdrClasses, settings: SearchSettings, workers: Workers
) -> ValidatedPsms:
    psms, score, scored_by = _one_per_spectrum(_gather(runs, settings), classes, settings, workers)
    if any(run.second_matches for run in runs):
        # They lack a precursor and the strongest peaks, so they teach a discriminant of their own.
        seconds = _gather(runs, settings, True)
        own = _final_scores(seconds, settings, workers._replace(progress=SILENT))[0]
        psms, score = _with_second_peptides(psms, score, seconds.matches, own)
    psms = _one_class_per_peptide(psms, classes)
    fdr_class, is_second = classes.of(psms), classes.are(psms, Pass.SECOND_PEPTIDE)
    peptide, psm_rates = _peptide_numbers(psms), _rates(score, psms, fdr_class)
    # Scores of first and second peptides are not comparable; a first one speaks for its sequence.
    leaders = winners(peptide, score - 1e9 * is_second, np.arange(len(score), dtype=np.uint64))
    _warn_of_small_classes(
        psms, psm_rates, fdr_class, classes.names, settings.fdr, workers.progress
    )
    return ValidatedPsms(
        psms=psms,
        rank=1 + is_second,
        fdr_class=fdr_class,
        psm_rates=psm_rates,
        expected_fdr=_expected_fdr(psms, fdr_class),
        peptide_of_psm=peptide,
        best_psm_of_peptide=leaders,
        peptide_rates=_rates(score[leaders], psms.take(leaders), fdr_class[leaders]),
        scored_by=scored_by,
    )


def _one_per_spectrum(
    top_candidates: TopCandidates, classes: FdrClasses, settings: SearchSettings, workers: Workers
) -> tuple[Matches, Floats, str]:
    score, scored_by = _final_scores(top_candidates, settings, workers)
    _judge_junctions(top_candidates.matches, score, classes.searched)
    best = best_per_spectrum(top_candidates.matches, score, np.arange(len(score)))
    return top_candidates.matches.take(best), score[best], scored_by


def _with_second_peptides(
    first: Matches, first_score: Floats, matches: Matches, score: Floats
) -> tuple[Matches, Floats]:
    owner = np.searchsorted(first.queries.spectrum, matches.queries.spectrum)
    is_other = matches.scores["peptide_hash"] != first.scores["peptide_hash"][owner]
    best = best_per_spectrum(matches, score, np.flatnonzero(is_other))
    psms = Matches.concatenate([first, matches.take(best)])
    order = np.argsort(psms.queries.spectrum, kind="stable")
    return psms.take(order), np.append(first_score, score[best])[order]


def _gather(
    runs: Sequence[Run], settings: SearchSettings, of_seconds: bool = False
) -> TopCandidates:
    firsts = offsets_of([len(run.spectra.ids) for run in runs])
    parts = [
        matches.shifted(first)
        for run, first in zip(runs, firsts, strict=False)
        for matches in (run.second_matches if of_seconds else run.matches)
    ]
    matches = Matches.concatenate(parts)
    is_hypergeometric = settings.primary_score is PrimaryScore.HYPERGEOMETRIC
    return TopCandidates(
        matches=matches,
        errors=errors_of(matches),
        primary=matches.scores["hypergeometric"]
        if is_hypergeometric
        else -np.log10(matches.evalue),
        group=np.repeat(np.arange(len(parts)), [len(part.evalue) for part in parts]),
        elution=np.concatenate([run.spectra.elution() for run in runs])[matches.queries.spectrum],
    )


def _final_scores(
    top_candidates: TopCandidates, settings: SearchSettings, workers: Workers
) -> tuple[Floats, str]:
    if settings.rescoring is Rescoring.LINEAR:
        try:
            score = rescore(top_candidates, workers.pool.map)
            return held_to_their_lead(score, top_candidates.matches), "linear discriminant"
        except TooLittleToLearn as lack:
            workers.progress.note(f"Too few {lack} to learn from: no rescoring.")
    is_hypergeometric = settings.primary_score is PrimaryScore.HYPERGEOMETRIC
    return top_candidates.primary.copy(), "hypergeometric score" if is_hypergeometric else "E-value"


def _peptide_numbers(psms: Matches) -> Ints:
    keys = psms.scores["peptide_hash"] << np.uint64(1) | psms.scores["is_decoy"]
    return np.unique(keys, return_inverse=True)[1]


def _one_class_per_peptide(psms: Matches, classes: FdrClasses) -> Matches:
    """A sequence that two spectra reached by different classes belongs to the plainer."""
    rows, number = np.flatnonzero(classes.are(psms, Pass.FIRST)), psms.scores["search_class"]
    peptide, plainest = _peptide_numbers(psms)[rows], np.full(len(number), len(classes.searched))
    np.minimum.at(plainest, peptide, number[rows])
    number[rows] = plainest[peptide]
    return psms


def _judge_junctions(matches: Matches, score: Floats, classes: Sequence[SearchClass]) -> None:
    """Spliced decoys are near-misses too, and only the lead over the alternatives tells them apart.

    If a decoy spells the very same peptide, its short half lies on both sides of the other by
    chance, and the spectrum says nothing for the junction.
    """
    is_spliced = np.array([each.origin is Origin.SPLICED for each in classes])[
        matches.scores["search_class"]
    ]
    matches.scores["has_decoy_twin"] &= is_spliced
    rows = np.flatnonzero(is_spliced)
    lead = delta_over_canonical(matches.take(rows))
    lead = np.where(matches.scores["has_decoy_twin"][rows], np.minimum(lead, 0), lead)
    score[rows] = -np.logaddexp(-score[rows], -lead)


def _rates(score: Floats, matches: Matches, fdr_class: Ints) -> Rates:
    facts = matches.scores
    return rates_by_class(score, facts["is_decoy"], facts["has_decoy_twin"], fdr_class)


def _expected_fdr(psms: Matches, fdr_class: Ints) -> Floats:
    """A spectrum that another class explains poorly is open to this class's chance matches too."""
    rates = np.ones(len(psms.evalue))
    for own in (fdr_class == each for each in np.unique(fdr_class)):
        searched = int(np.count_nonzero(own | (psms.evalue > _PROMISING_EVALUE)))
        rates[own] = expected_fdr(psms.evalue[own], psms.scores["is_decoy"][own], searched)
    return rates


def _warn_of_small_classes(
    psms: Matches,
    rates: Rates,
    fdr_class: Ints,
    names: Sequence[str],
    fdr: float,
    progress: Progress,
) -> None:
    for number, search_class in enumerate(names):
        own = (fdr_class == number) & ~psms.scores["is_decoy"]
        promising = np.count_nonzero(psms.evalue[own] <= _PROMISING_EVALUE)
        if own.any() and (least := rates.q_value[own].min()) > fdr:
            needed = np.ceil(1 / fdr)
            caveat = " Look-alikes of known peptides are in neither." * (
                Origin.VARIANT in search_class
            )
            fault = "small" if promising < needed else "mixed with decoys"
            progress.warn(
                f"the {search_class} class is too {fault} to reach {fdr * 100:g}% FDR, which takes "
                f"{needed:,.0f} matches ahead of any decoy; its best q-value is {least:.2g}, and "
                f"{promising:,} have an E-value up to 0.001. Its hits keep their pep and evalue."
                f"{caveat}"
            )
