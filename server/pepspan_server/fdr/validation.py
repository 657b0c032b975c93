"""Validating a search: from its top candidates to PSMs and peptides with error rates."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats, Ints, offsets_of
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.search_space.budget import SearchPass
from pepspan_engine.statistics.ranking import best_per_spectrum, winners
from pepspan_indexer.support.memory import release_memory
from pepspan_server.fdr.classes import FdrClasses, have_tokens
from pepspan_server.fdr.neighbours import OpenFrames
from pepspan_server.fdr.rates import (
    Competitors,
    Rates,
    error_rates,
    warn_of_small_classes,
)
from pepspan_server.fdr.scores import FinalScores, final_scores, scored_by, with_novel_evidence
from pepspan_server.fdr.second_peptides import (
    choose_second_psms,
    expected_rates_apart,
    ranks,
    rates_apart,
    repeat_the_first,
    stand_back,
)
from pepspan_server.runs import Run
from pepspan_server.settings import SearchSettings
from pepspan_server.workers import Workers


class ValidatedPsms(NamedTuple):
    """The PSMs and peptides of a search, targets and decoys."""

    psms: Matches
    """In order of spectrum, which counts across the runs, and of rank."""
    rank: Ints
    """1 for a spectrum's best match, and from 2 on for its second peptides."""
    fdr_class: Ints
    """By PSM: its place in `FdrClasses.names`."""
    psm_rates: Rates
    expected_fdr: Floats
    peptide_of_psm: Ints
    best_psm_of_peptide: Ints
    peptide_rates: Rates
    scored_by: str


def validate(
    runs: Sequence[Run],
    classes: FdrClasses,
    modified_tokens: Bools,
    frames: OpenFrames | None,
    settings: SearchSettings,
    workers: Workers,
) -> ValidatedPsms:
    """Rescore the runs, keep each spectrum's best match, and estimate error rates.

    A PSM with one of the `modified_tokens` belongs to the modified part of its class.
    """
    psms, score = _all_psms(runs, classes, frames, settings, workers)
    _give_each_peptide_one_class(psms, classes)
    fdr_class = classes.of(psms, have_tokens(psms, modified_tokens))
    outcompeted = classes.by_fdr_class(each for run in runs for each in run.outcompeted)
    rates_of = partial(
        error_rates, if_small=classes.methods, outcompeted=outcompeted, sizes=classes.sizes
    )
    is_second = classes.are(psms, SearchPass.SECOND_PEPTIDE)
    psm_rates = rates_apart(rates_of, Competitors.of(psms, score, fdr_class), is_second)
    if (is_repeat := repeat_the_first(psms, is_second, psm_rates.q_value, settings.fdr)).any():
        rows = np.flatnonzero(~is_repeat)
        psms, score = psms.take(rows), score[rows]
        fdr_class, is_second = fdr_class[rows], is_second[rows]
        psm_rates = rates_apart(rates_of, Competitors.of(psms, score, fdr_class), is_second)
    warn_of_small_classes(psms, psm_rates, fdr_class, classes.names, settings.fdr, workers.progress)

    peptide = _peptide_numbers(psms)
    behind = 1e9 * stand_back(peptide, is_second, psm_rates.q_value)
    best = winners(peptide, score - behind, np.arange(len(score), dtype=np.uint64))
    peptides = Competitors.of(psms.take(best), score[best], fdr_class[best])
    return ValidatedPsms(
        psms=psms,
        rank=ranks(psms.queries.spectrum, is_second),
        fdr_class=fdr_class,
        psm_rates=psm_rates,
        expected_fdr=expected_rates_apart(psms, fdr_class, is_second),
        peptide_of_psm=peptide,
        best_psm_of_peptide=best,
        peptide_rates=rates_apart(rates_of, peptides, is_second[best]),
        scored_by=scored_by(settings.primary_score, settings.rescoring),
    )


def choose_psms(
    runs: Sequence[Run],
    classes: FdrClasses,
    frames: OpenFrames | None,
    settings: SearchSettings,
    workers: Workers,
) -> tuple[Matches, Floats]:
    """Rescore the runs' top candidates together, and return the PSMs with their scores."""
    matches, (score, _) = _scored(runs, settings, workers)
    matches, score = with_novel_evidence(matches, score, classes, frames)
    best = best_per_spectrum(matches, score)
    psms, score = matches.take(best), score[best]
    if any(run.second_matches for run in runs):
        second, second_score = choose_second_psms(runs, settings, workers)
        psms = Matches.concatenate([psms, second])
        order = np.argsort(psms.queries.spectrum, kind="stable")
        return psms.take(order), np.append(score, second_score)[order]
    return psms, score


def _all_psms(
    runs: Sequence[Run],
    classes: FdrClasses,
    frames: OpenFrames | None,
    settings: SearchSettings,
    workers: Workers,
) -> tuple[Matches, Floats]:
    """Return the PSMs and scores of all runs in order of spectrum. Long runs give up their own."""
    found = []
    if any(run.matches for run in runs):
        psms, score = choose_psms(runs, classes, frames, settings, workers)
        if not any(run.chosen for run in runs):
            return psms, score
    for run, first in zip(runs, offsets_of([len(run.spectra.ids) for run in runs]), strict=False):
        if run.matches:
            ends = np.searchsorted(psms.queries.spectrum, [first, first + len(run.spectra.ids)])
            found.append((psms.take(rows := np.arange(*ends)), score[rows]))
        found += [(own.shifted(first), scores) for own, scores in run.chosen]
        run.chosen.clear()
    return _joined(found)


def _joined(parts: list[tuple[Matches, Floats]]) -> tuple[Matches, Floats]:
    """Return the parts as one. Each leaves the list once it is copied, so none is held twice."""
    score = np.concatenate([own for _, own in parts])
    records, first = np.empty(len(score), parts[0][0].scores.dtype), 0
    for number in range(len(parts)):
        psms, own = parts[number]
        records[first : (first := first + len(own))] = psms.scores
        parts[number] = psms._replace(scores=records[:0]), own
        release_memory()
    return Matches.concatenate([psms for psms, _ in parts])._replace(scores=records), score


def _scored(
    runs: Sequence[Run], settings: SearchSettings, workers: Workers
) -> tuple[Matches, FinalScores]:
    """Return the matches of all runs as one, with spectra counted across them, and their scores."""
    firsts = offsets_of([len(run.spectra.ids) for run in runs])
    parts = [
        each.shifted(first)
        for run, first in zip(runs, firsts, strict=False)
        for each in run.matches
    ]
    matches = Matches.concatenate(parts)
    group = np.repeat(np.arange(len(parts)), [len(part.evalue) for part in parts])
    return matches, final_scores(
        matches, group, runs, settings.primary_score, settings.rescoring, workers
    )


def _peptide_numbers(psms: Matches) -> Ints:
    """Return a number for each PSM's sequence. A target and a decoy never share one."""
    keys = psms.scores["peptide_hash"] << np.uint64(1) | psms.scores["is_decoy"]
    return np.unique(keys, return_inverse=True)[1]


def _give_each_peptide_one_class(psms: Matches, classes: FdrClasses) -> None:
    """Put each sequence in the most canonical class by which it was found, in place."""
    rows = np.flatnonzero(classes.are(psms, SearchPass.FIRST))
    number, peptide = psms.scores["search_class"], _peptide_numbers(psms)[rows]
    lowest = np.full(len(number), len(classes.searched))
    np.minimum.at(lowest, peptide, number[rows])
    number[rows] = lowest[peptide]
