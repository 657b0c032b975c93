"""Validating second peptides, which have a discriminant and an FDR of their own."""

from collections.abc import Callable, Sequence

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats, Ints, offsets_of
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.confidence import CONFIDENT_FDR
from pepspan_engine.statistics.ranking import winners
from pepspan_server.fdr.rates import Competitors, Rates, expected_rates
from pepspan_server.fdr.scores import final_scores
from pepspan_server.runs import Run
from pepspan_server.settings import SearchSettings
from pepspan_server.workers import Workers


def choose_second_psms(
    runs: Sequence[Run], settings: SearchSettings, workers: Workers
) -> tuple[Matches, Floats]:
    """Return the best match of each spectrum's every round, with its score; best first.

    Spectra count across the runs.
    """
    firsts = offsets_of([len(run.spectra.ids) for run in runs])
    parts = [
        each._replace(matches=each.matches.shifted(first))
        for run, first in zip(runs, firsts, strict=False)
        for each in run.second_matches
    ]
    matches = Matches.concatenate([each.matches for each in parts])
    group = np.repeat(np.arange(len(parts)), [len(each.round) for each in parts])
    rounds = np.concatenate([each.round for each in parts])
    evidence = {
        name: np.concatenate([each.evidence.get(name, 0.0 * each.round) for each in parts])
        for name in sorted({name for each in parts for name in each.evidence})
    }
    evidence["later_round"] = np.minimum(rounds, 1.0)
    spectrum = matches.queries.spectrum
    contest = np.unique(rounds * firsts[-1] + spectrum, return_inverse=True)[1]
    score = final_scores(
        matches, group, runs, settings.primary_score, settings.rescoring, workers, contest, evidence
    ).score
    best = winners(contest, score, matches.scores["peptide_hash"])
    best = best[np.lexsort((-score[best], spectrum[best]))]
    return matches.take(best), score[best]


def rates_apart(
    rates_of: Callable[..., Rates], competitors: Competitors, is_second: Bools
) -> Rates:
    """Return the error rates of first and second peptides, neither swayed by the other."""
    if not is_second.any():
        return rates_of(competitors)
    first, second = (
        Competitors._make(c[own] for c in competitors) for own in (~is_second, is_second)
    )
    # Most spectra were open to a second peptide by chance, though they have no row for one.
    both = rates_of(first), rates_of(second, unmatched=len(first.score))
    order = np.argsort(np.argsort(is_second, kind="stable"))
    return Rates._make(np.concatenate(columns)[order] for columns in zip(*both, strict=True))


def expected_rates_apart(psms: Matches, fdr_class: Ints, is_second: Bools) -> Floats:
    """Return the FDR that E-values predict. That of first PSMs is not swayed by second ones."""
    rates = expected_rates(psms, fdr_class, len(is_second))
    if is_second.any():
        first = np.flatnonzero(~is_second)
        rates[first] = expected_rates(psms.take(first), fdr_class[first], len(first))
    return rates


def repeat_the_first(psms: Matches, is_second: Bools, q_value: Floats, fdr: float) -> Bools:
    """Return which second PSMs have the sequence and mass of their first PSM, and add nothing.

    They do add something if the first was not accepted and they have a lower q-value, as they may
    once other peptides have claimed their peaks.
    """
    first = psms.queries.spectrum.searchsorted(psms.queries.spectrum)
    suffices = q_value[first] <= np.maximum(q_value, max(fdr, CONFIDENT_FDR))
    is_repeat: Bools = is_second & ~is_second[first] & suffices
    for name in ("peptide_hash", "nominal_mass"):
        is_repeat &= psms.scores[name] == psms.scores[name][first]
    return is_repeat


def ranks(spectrum: Ints, is_second: Bools) -> Ints:
    """Return 1 for first PSMs, and 2, 3 and so on for a spectrum's second PSMs, in their order."""
    rank, own = np.ones(len(spectrum), np.int64), spectrum[is_second]
    rank[is_second] = 2 + np.arange(len(own)) - own.searchsorted(own)
    return rank


def stand_back(peptide: Ints, is_second: Bools, q_value: Floats) -> Bools:
    """Return which PSMs yield to the others of their peptide, whatever their scores.

    Scores of first and second PSMs are not comparable. The first ones speak for a peptide, unless
    only second ones are confident.
    """
    first, second = (
        np.bincount(peptide, own & (q_value <= CONFIDENT_FDR)) > 0
        for own in (~is_second, is_second)
    )
    yields: Bools = is_second != (second & ~first)[peptide]
    return yields
