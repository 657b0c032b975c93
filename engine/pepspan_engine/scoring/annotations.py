"""The likelihood ratio of a peptide over all the spectra of a query: one, or a pair."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.scoring.context import Ladder
from pepspan_engine.scoring.fragments import (
    SpectrumAnnotation,
    annotate,
    log_likelihood_ratios,
    make_annotation,
)
from pepspan_engine.scoring.tables import Accuracy, Hazards, Ions, ModelTables
from pepspan_engine.spectra.peaks import PeakList, Peaks, empty_peaks, peaks_of


class Partners(NamedTuple):
    """The electron spectra of a batch of paired queries, and the model that scores them."""

    peaks: Peaks
    tables: ModelTables


def _no_partners() -> Partners:
    """Return empty partners with the types of real ones, so that each kernel is compiled once."""
    integers, floats, table = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0))
    hazards = Hazards(np.zeros((0, 0, 0)), table)
    ions, accuracy = Ions(integers, integers, floats, integers), Accuracy(floats, floats, table)
    tables = ModelTables(ions, hazards, hazards, accuracy, Tolerance(0.0, 0.0, False), False)
    return Partners(empty_peaks(0, 0), tables)


NO_PARTNERS = _no_partners()


class FragmentAnnotations(NamedTuple):
    """Reusable buffers for annotating the spectra of one query, with the model of each."""

    own: SpectrumAnnotation
    own_tables: ModelTables
    partner: SpectrumAnnotation
    """The annotation of the partner spectrum; valid only if `is_paired`."""
    partner_tables: ModelTables
    is_paired: bool


@kernel
def make_annotations(
    peaks: PeakList, charge: int, tables: ModelTables, partners: Partners, query: int, longest: int
) -> FragmentAnnotations:
    """Return the buffers for one query. `peaks` and `tables` are those of its own spectrum."""
    own = make_annotation(peaks, charge, tables.ions, longest)
    if len(partners.peaks.offsets) == 1:
        return FragmentAnnotations(own, tables, own, tables, False)
    other = make_annotation(peaks_of(partners.peaks, query), charge, partners.tables.ions, longest)
    return FragmentAnnotations(own, tables, other, partners.tables, True)


@leaf
def annotate_all(annotations: FragmentAnnotations, ladder: Ladder) -> None:
    """Annotate each spectrum of the query with the fragments of a peptide."""
    for number in range(1 + annotations.is_paired):
        annotation = annotations.partner if number else annotations.own
        tables = annotations.partner_tables if number else annotations.own_tables
        annotate(annotation, ladder, tables.ions, tables.tolerance)


@leaf
def summed_ratios(annotations: FragmentAnnotations, length: int) -> tuple[float, float]:
    """Return `log_likelihood_ratios` of the annotated peptide, summed over the spectra."""
    as_prefix = as_suffix = 0.0
    for number in range(1 + annotations.is_paired):
        annotation = annotations.partner if number else annotations.own
        tables = annotations.partner_tables if number else annotations.own_tables
        ratios = log_likelihood_ratios(annotation, length, tables)
        as_prefix, as_suffix = as_prefix + ratios[0], as_suffix + ratios[1]
    return as_prefix, as_suffix


@leaf
def summed_likelihood(annotations: FragmentAnnotations, ladder: Ladder) -> float:
    """Annotate the query's spectra with a peptide, and return its log-likelihood ratio in nats."""
    annotate_all(annotations, ladder)
    as_prefix, as_suffix = summed_ratios(annotations, len(ladder.letters))
    return as_prefix + as_suffix
