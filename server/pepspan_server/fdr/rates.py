"""Where every reported q-value is made: of PSMs, peptides and protein groups, in every task."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.statistics.confidence import CONFIDENT_EVALUE
from pepspan_engine.statistics.expected import expected_fdr
from pepspan_engine.statistics.fdr import posterior_errors, q_values
from pepspan_engine.statistics.picked import PickedGroups


class Rates(NamedTuple):
    """The columns `score`, `q_value` and `pep` of a view."""

    score: Floats
    q_value: Floats
    pep: Floats


def error_rates(
    score: Floats,
    is_decoy: Bools,
    fdr_class: Ints | None = None,
    has_decoy_twin: Bools | None = None,
) -> Rates:
    """Return q-values and posterior error probabilities by target-decoy competition.

    Each `fdr_class` is estimated by itself. A target with a decoy twin counts as one of each, or
    chance junctions would lack decoys.
    """
    rates = Rates(score, np.ones(len(score)), np.ones(len(score)))
    fdr_class = np.zeros(len(score), np.int64) if fdr_class is None else fdr_class
    for number in np.unique(fdr_class):
        own = np.flatnonzero(fdr_class == number)
        twins = own[:0] if has_decoy_twin is None else own[has_decoy_twin[own]]
        counted = (
            np.append(score[own], score[twins]),
            np.append(is_decoy[own], np.ones(len(twins), bool)),
        )
        rates.q_value[own] = q_values(*counted)[: len(own)]
        rates.pep[own] = posterior_errors(*counted)[: len(own)]
    return rates


def match_rates(matches: Matches, score: Floats, fdr_class: Ints) -> Rates:
    """Return the error rates of matches, one for each spectrum or for each peptide."""
    facts = matches.scores
    return error_rates(score, facts["is_decoy"], fdr_class, facts["has_decoy_twin"])


def protein_rates(picked: PickedGroups, fdr: float) -> Rates:
    """Return the error rates of protein groups. None passes `fdr` without an accepted peptide.

    Where most proteins are present few decoys survive the picking, so such a group otherwise could.
    """
    rates = error_rates(picked.score, picked.is_decoy)
    least = np.where(picked.peptide_q_value > fdr, picked.peptide_q_value, 0)
    return rates._replace(q_value=np.maximum(rates.q_value, least))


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
    q_value: Floats,
    fdr_class: Ints,
    names: Sequence[str],
    fdr: float,
    progress: Progress,
) -> None:
    """Warn of each class in which no PSM reaches `fdr`, and say why none does."""
    for number, search_class in enumerate(names):
        own = (fdr_class == number) & ~psms.scores["is_decoy"]
        confident = np.count_nonzero(psms.evalue[own] <= CONFIDENT_EVALUE)
        if own.any() and (least := q_value[own].min()) > fdr:
            needed = np.ceil(1 / fdr)
            caveat = " Neither counts false variants of known peptides." * (
                Origin.VARIANT in search_class
            )
            fault = "small" if confident < needed else "mixed with decoys"
            progress.warn(
                f"the {search_class} class is too {fault} to reach {fdr * 100:g}% FDR, which takes "
                f"{needed:,.0f} matches ahead of any decoy; its best q-value is {least:.2g}, and "
                f"{confident:,} {'has' if confident == 1 else 'have'} an E-value up to "
                f"{CONFIDENT_EVALUE:g}. Its hits keep their pep and evalue.{caveat}"
            )
