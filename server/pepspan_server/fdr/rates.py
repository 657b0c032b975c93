"""Where every reported q-value is made: of PSMs, peptides and protein groups, in every task."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.confidence import CONFIDENT_EVALUE
from pepspan_engine.statistics.expected import expected_fdr
from pepspan_engine.statistics.fdr import posterior_errors, q_values
from pepspan_engine.statistics.picked import PickedGroups
from pepspan_engine.statistics.small_sets import (
    OUTCOMPETED_DECOYS,
    false_by_chance,
    false_look_alikes,
    is_large,
    modelled_rates,
)

_UNCOUNTED_PEPTIDES = 100
"""So few decoys would hardly ever win a spectrum, so to lack them hides nothing."""


class FdrMethod(StrEnum):
    """How a q-value was estimated: the values of the column `fdr_method`."""

    TARGET_DECOY = "target-decoy"
    DECOY_TAIL_AND_EVALUE = "decoy tail and e-value"
    """For a small class whose false hits are chance."""
    EVALUE = "e-value"
    """For such a class without any decoy."""
    DECOY_TAIL = "decoy tail"
    """For a small class whose false hits are look-alikes, which its decoys imitate."""
    PEPTIDE_PEP = "peptide pep"
    """For few protein groups."""


_WITHOUT_EVALUES = (FdrMethod.TARGET_DECOY, FdrMethod.DECOY_TAIL)


class Rates(NamedTuple):
    """The columns `score`, `q_value`, `pep` and `fdr_method` of a view."""

    score: Floats
    q_value: Floats
    pep: Floats
    fdr_method: NDArray[np.object_]


class Competitors(NamedTuple):
    """Targets and decoys whose error rates are sought: a match for each spectrum or peptide."""

    score: Floats
    evalue: Floats
    is_decoy: Bools
    has_decoy_twin: Bools
    """Such a target counts as a decoy too, or chance junctions would lack decoys."""
    fdr_class: Ints

    @staticmethod
    def of(matches: Matches, score: Floats, fdr_class: Ints) -> "Competitors":
        facts = matches.scores
        return Competitors(
            score, matches.evalue, facts["is_decoy"], facts["has_decoy_twin"], fdr_class
        )


class ClassSize(NamedTuple):
    """The numbers of stored peptides of a class."""

    targets: int
    decoys: int

    @property
    def targets_per_decoy(self) -> float:
        """The factor, of at least 1, by which too few decoys understate the error rates."""
        return max((self.targets + _UNCOUNTED_PEPTIDES) / (self.decoys + _UNCOUNTED_PEPTIDES), 1.0)


def error_rates(
    competitors: Competitors,
    if_small: Sequence[FdrMethod],
    unmatched: int = 0,
    outcompeted: Mapping[int, Sequence[float]] | None = None,
    sizes: Mapping[int, ClassSize] | None = None,
) -> Rates:
    """Return q-values and posterior error probabilities, each FDR class by itself.

    A large class counts decoys, and a small one takes its method in `if_small`. `unmatched` spectra
    were searched and have no row. `outcompeted` are, by class, the scores of look-alike decoys
    that lost their spectrum to another class. `sizes` are those of the classes of an exon graph.
    """
    score, evalue, _, _, fdr_class = competitors
    rates = Rates(score, np.ones(len(score)), np.ones(len(score)), np.empty(len(score), object))
    for number in np.unique(fdr_class):
        own = np.flatnonzero(fdr_class == number)
        elsewhere = int(np.count_nonzero((fdr_class != number) & (evalue > CONFIDENT_EVALUE)))
        losers = np.array((outcompeted or {}).get(number, ()))
        if size := (sizes or {}).get(number):
            # Its decoys that made no shortlist lost by more still.
            losers = np.append(losers, np.full(OUTCOMPETED_DECOYS, -np.inf))
        targets, factor = (size.targets, size.targets_per_decoy) if size else (np.inf, 1.0)
        *found, method = _class_rates(
            competitors, own, unmatched + elsewhere, if_small[number], losers, targets
        )
        rates.q_value[own], rates.pep[own] = np.minimum(factor * np.array(found), 1)[:, : len(own)]
        rates.fdr_method[own] = str(method)
    return rates


def _class_rates(
    competitors: Competitors,
    own: Ints,
    open_spectra: int,
    method: FdrMethod,
    outcompeted: Floats,
    size: float,
) -> tuple[Floats, Floats, FdrMethod]:
    """Return the q-values and PEPs of one class's rows and then of their twins, and the method."""
    rows = np.append(own, own[competitors.has_decoy_twin[own]])
    score, evalue = competitors.score[rows], competitors.evalue[rows]
    is_twin = np.arange(len(rows)) >= len(own)
    is_decoy = competitors.is_decoy[rows] | is_twin
    has_decoys = is_decoy.any() or len(outcompeted) >= OUTCOMPETED_DECOYS
    lacks_a_tail = method is FdrMethod.DECOY_TAIL and not has_decoys
    if method is FdrMethod.TARGET_DECOY or lacks_a_tail or is_large(score, is_decoy):
        return q_values(score, is_decoy), posterior_errors(score, is_decoy), FdrMethod.TARGET_DECOY
    if method is FdrMethod.DECOY_TAIL:
        pairs = size * len(competitors.score)
        false = false_look_alikes(
            score, is_decoy, is_twin, evalue, open_spectra, outcompeted, pairs
        )
    else:
        false = false_by_chance(score, is_decoy, evalue, open_spectra)
        method = method if is_decoy.any() else FdrMethod.EVALUE
    return *modelled_rates(score, is_decoy, false), method


def protein_rates(picked: PickedGroups, target_pep: Floats, fdr: float) -> Rates:
    """Return the error rates of protein groups, given the `pep` of all their target peptides.

    Each false group takes a false peptide that is as good as its score. So if the groups are few,
    the sum of those peptides' `pep` stands in for the count of decoy groups.

    No group passes `fdr` without an accepted peptide. Where most proteins are present few decoys
    survive the picking, so such a group otherwise could.
    """
    score, is_decoy = picked.score, picked.is_decoy
    if is_large(score, is_decoy):
        method = FdrMethod.TARGET_DECOY
        q_value, pep = q_values(score, is_decoy), posterior_errors(score, is_decoy)
    else:
        method, ordered = FdrMethod.PEPTIDE_PEP, np.sort(target_pep)
        as_good = np.searchsorted(-np.log10(1 / ordered), -score, "right")
        q_value, pep = modelled_rates(score, is_decoy, np.append(0, ordered.cumsum())[as_good])
    least = np.where(picked.peptide_q_value > fdr, picked.peptide_q_value, 0)
    return Rates(score, np.maximum(q_value, least), pep, np.full(len(score), str(method), object))


def expected_rates(psms: Matches, fdr_class: Ints, searched: int) -> Floats:
    """Return the FDR that E-values alone predict for each PSM, within its class.

    All `searched` spectra are open to a class's chance matches, but for those that another class
    explains confidently.
    """
    rates, is_confident = np.ones(len(psms.evalue)), psms.evalue <= CONFIDENT_EVALUE
    for own in (fdr_class == number for number in np.unique(fdr_class)):
        open_spectra = searched - int(np.count_nonzero(is_confident & ~own))
        rates[own] = expected_fdr(psms.evalue[own], psms.scores["is_decoy"][own], open_spectra)
    return rates


def warn_of_small_classes(
    psms: Matches,
    rates: Rates,
    fdr_class: Ints,
    names: Sequence[str],
    fdr: float,
    progress: Progress,
) -> None:
    """Warn of each class whose E-values would pass PSMs that its decoys cannot."""
    for number, search_class in enumerate(names):
        own = (fdr_class == number) & ~psms.scores["is_decoy"]
        confident = np.count_nonzero(psms.evalue[own] <= CONFIDENT_EVALUE)
        is_counted = not set(rates.fdr_method[own]).isdisjoint(_WITHOUT_EVALUES)
        if confident and is_counted and (least := rates.q_value[own].min()) > fdr:
            progress.warn(
                f"the {search_class} class is too small to reach {fdr * 100:g}% FDR; its best "
                f"q-value is {least:.2g}. {confident:,} {'has' if confident == 1 else 'have'} an "
                f"E-value up to {CONFIDENT_EVALUE:g}, but its false hits can resemble true "
                "peptides, which E-values cannot tell. They are in the view psms."
            )
