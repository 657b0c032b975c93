"""From all runs' finalists to one match per spectrum, with error rates within each class."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.arrays import Floats, Ints, offsets_of
from pepspan_engine.budget import Origin, SearchClass
from pepspan_engine.matching import Matches
from pepspan_engine.progress import Progress
from pepspan_engine.statistics.expected import expected_fdr
from pepspan_engine.statistics.fdr import posterior_errors, q_values, winners
from pepspan_engine.statistics.features import lead_over_plainer, precursor_errors
from pepspan_engine.statistics.rescoring import (
    Finalists,
    TooLittleToLearn,
    best_per_spectrum,
    rescore,
)
from pepspan_server.runs import Run
from pepspan_server.settings import PrimaryScore, Rescoring, SearchSettings

_PROMISING_EVALUE = 1e-3


class Rates(NamedTuple):
    score: Floats
    q_value: Floats
    pep: Floats


class Verdicts(NamedTuple):
    psms: Matches
    """In order of spectrum, which counts across the runs."""
    psm_rates: Rates
    peptide_of_psm: Ints
    best_psm_of_peptide: Ints
    peptide_rates: Rates
    scored_by: str
    expected_fdr: Floats
    """By PSM."""


def validate(
    runs: Sequence[Run],
    classes: Sequence[SearchClass],
    settings: SearchSettings,
    progress: Progress,
) -> Verdicts:
    finalists = _gather(runs, settings)
    score, scored_by = _final_scores(finalists, settings, progress)
    _judge_junctions(finalists.matches, score, classes)
    best = best_per_spectrum(finalists.matches, score, np.arange(len(score)))
    psms, score = _one_class_per_peptide(finalists.matches.take(best)), score[best]
    peptide = _peptide_numbers(psms)
    leaders = winners(peptide, score, np.arange(len(score), dtype=np.uint64))
    psm_rates = _rates(score, psms)
    _warn_of_small_classes(psms, psm_rates, classes, settings.fdr, progress)
    return Verdicts(
        psms,
        psm_rates,
        peptide,
        leaders,
        _rates(score[leaders], psms.take(leaders)),
        scored_by,
        _expected_fdr(psms),
    )


def _gather(runs: Sequence[Run], settings: SearchSettings) -> Finalists:
    firsts = offsets_of([len(run.spectra.ids) for run in runs])
    parts = [
        matches.shifted(first)
        for run, first in zip(runs, firsts, strict=False)
        for matches in run.matches
    ]
    matches = Matches.concatenate(parts)
    is_hypergeometric = settings.primary_score is PrimaryScore.HYPERGEOMETRIC
    return Finalists(
        matches=matches,
        errors=precursor_errors(matches, settings.precursor_tol, settings.isotope_errors),
        primary=matches.scores["hypergeometric"]
        if is_hypergeometric
        else -np.log10(matches.evalue),
        group=np.repeat(np.arange(len(parts)), [len(part.evalue) for part in parts]),
        elution=np.concatenate([run.spectra.elution() for run in runs])[matches.queries.spectrum],
    )


def _final_scores(
    finalists: Finalists, settings: SearchSettings, progress: Progress
) -> tuple[Floats, str]:
    if settings.rescoring is Rescoring.LINEAR:
        try:
            return rescore(finalists), "linear discriminant"
        except TooLittleToLearn as lack:
            progress.note(f"Too few {lack} to learn from: no rescoring.")
    is_hypergeometric = settings.primary_score is PrimaryScore.HYPERGEOMETRIC
    return finalists.primary.copy(), "hypergeometric score" if is_hypergeometric else "E-value"


def _peptide_numbers(psms: Matches) -> Ints:
    keys = psms.scores["peptide_hash"] << np.uint64(1) | psms.scores["is_decoy"]
    return np.unique(keys, return_inverse=True)[1]


def _one_class_per_peptide(psms: Matches) -> Matches:
    """A sequence that two spectra reached by different classes belongs to the plainer."""
    peptide, plainest = _peptide_numbers(psms), np.full(len(psms.evalue), np.iinfo(np.int64).max)
    np.minimum.at(plainest, peptide, psms.scores["search_class"])
    psms.scores["search_class"] = plainest[peptide]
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
    lead = lead_over_plainer(matches.take(rows))
    lead = np.where(matches.scores["has_decoy_twin"][rows], np.minimum(lead, 0), lead)
    score[rows] = -np.logaddexp(-score[rows], -lead)


def _rates(score: Floats, matches: Matches) -> Rates:
    """A target with a decoy twin counts as one of each, or chance junctions would lack decoys."""
    rates, facts = Rates(score, np.ones(len(score)), np.ones(len(score))), matches.scores
    for number in np.unique(facts["search_class"]):
        own = np.flatnonzero(facts["search_class"] == number)
        twins = own[facts["has_decoy_twin"][own]]
        counted = (
            np.append(score[own], score[twins]),
            np.append(facts["is_decoy"][own], np.ones(len(twins), bool)),
        )
        rates.q_value[own] = q_values(*counted)[: len(own)]
        rates.pep[own] = posterior_errors(*counted)[: len(own)]
    return rates


def _expected_fdr(psms: Matches) -> Floats:
    """A spectrum that another class explains poorly is open to this class's chance matches too."""
    rates, number = np.ones(len(psms.evalue)), psms.scores["search_class"]
    for own in (number == each for each in np.unique(number)):
        searched = int(np.count_nonzero(own | (psms.evalue > _PROMISING_EVALUE)))
        rates[own] = expected_fdr(psms.evalue[own], psms.scores["is_decoy"][own], searched)
    return rates


def _warn_of_small_classes(
    psms: Matches, rates: Rates, classes: Sequence[SearchClass], fdr: float, progress: Progress
) -> None:
    for number, search_class in enumerate(classes):
        own = (psms.scores["search_class"] == number) & ~psms.scores["is_decoy"]
        promising = np.count_nonzero(psms.evalue[own] <= _PROMISING_EVALUE)
        if own.any() and (least := rates.q_value[own].min()) > fdr:
            needed = np.ceil(1 / fdr)
            caveat = " Look-alikes of known peptides are in neither." * (
                search_class.origin is Origin.VARIANT
            )
            fault = "small" if promising < needed else "mixed with decoys"
            progress.warn(
                f"the {search_class} class is too {fault} to reach {fdr * 100:g}% FDR, which takes "
                f"{needed:,.0f} matches ahead of any decoy; its best q-value is {least:.2g}, and "
                f"{promising:,} have an E-value up to 0.001. Its hits keep their pep and evalue."
                f"{caveat}"
            )
