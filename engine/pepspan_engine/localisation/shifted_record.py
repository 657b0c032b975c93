"""The match record of a peptidoform that carries a mass shift: its site, rivals and p-value."""

import math
from typing import Any

import numpy as np

from pepspan_engine.chemistry.masses import NOMINAL_SCALE
from pepspan_engine.localisation.sites import TEMPERATURE
from pepspan_engine.pvalues.edges import gather_evidence, make_graph, raw_score
from pepspan_engine.pvalues.generating_function import quick_distribution
from pepspan_engine.pvalues.random_peptides import RandomPeptides
from pepspan_engine.pvalues.shifted import without_shift
from pepspan_engine.runtime.arrays import Bytes, Floats, Records
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.scoring.hypergeometric import hypergeometric_score, peak_bins
from pepspan_engine.scoring.shifts import fill_position_scores
from pepspan_engine.scoring.shortlist import Shortlist
from pepspan_engine.spectra.peaks import peaks_of
from pepspan_engine.top_candidates import PreparedQueries, ScoringSetup

RANGE_PROBABILITY = 0.95
"""The probability that the stated range of residues holds at least."""

TRIAL = np.dtype(
    [
        ("place", np.int64),
        ("isotope_error", np.int64),
        ("shift", np.float64),
        ("parent_mass", np.int64),
        ("position", np.int64),
        ("peptide_hash", np.uint64),
        ("prior", np.float64),
        ("score", np.float64),
    ]
)
"""A peptidoform with a shift. Its `score`, in nats, includes the `prior` of its isotope error."""


@leaf
def describe_trial(
    match: Any, query: int, trials: Records, best: int, shortlist: Shortlist
) -> None:
    """Fill in the shortlist entry and the shift of the best trial, and the others as its rivals."""
    trial, place = trials[best], trials[best]["place"]
    match["query"], match["place"], match["peptide_hash"] = query, place, trial["peptide_hash"]
    match["is_decoy"] = shortlist.is_decoy[query, place]
    match["has_decoy_twin"] = shortlist.has_decoy_twin[query, place]
    match["candidates"], match["mass_shift"] = shortlist.candidates[query], trial["shift"]
    total, log_sum, count = 0.0, 0.0, 1
    for other in trials:
        if other["peptide_hash"] != trial["peptide_hash"]:
            gap = abs(total - other["score"])
            total = max(total, other["score"]) + math.log1p(math.exp(-gap))
            log_sum, count = log_sum + other["score"], count + 1
    match["rival_likelihood"], match["background_likelihood"] = total, log_sum / count


@leaf
def describe_positions(match: Any, trial: Any, likelihood: Floats) -> None:
    """Fill in the best position, and the shortest range around it with `RANGE_PROBABILITY`.

    `likelihood` is by position, and is overwritten.
    """
    best, total, top = trial["position"], 0.0, likelihood[trial["position"]]
    for position in range(len(likelihood)):
        likelihood[position] = math.exp((likelihood[position] - top) / TEMPERATURE)
        total += likelihood[position]
    start, end = 1, len(likelihood) - 1
    for first in range(1, best + 1):
        inside = 0.0
        for last in range(first, len(likelihood)):
            inside += likelihood[last]
            if last >= best and inside >= RANGE_PROBABILITY * total and last - first < end - start:
                start, end = first, last
    match["shift_position"], match["shift_start"], match["shift_end"] = best, start, end
    match["shift_probability"], match["shift_prior"] = 1 / total, trial["score"] - top


@kernel
def add_raw_scores(
    match: Any,
    tokens: Bytes,
    parent_mass: int,
    prepared: PreparedQueries,
    scoring: ScoringSetup,
    peptides: RandomPeptides,
) -> None:
    """Fill in the raw, de novo and hypergeometric scores, and `spec_evalue`."""
    query, position = match["query"], as_int(match["shift_position"])
    vectors, nominal = prepared.rank_vectors, scoring.alphabet.nominal_mass
    own = slice(vectors.offsets[query], vectors.offsets[query + 1])
    peaks = peaks_of(prepared.peaks, query)
    evidence = gather_evidence(vectors.prefix[own], vectors.suffix[own], peaks, scoring.tables)
    evidence = without_shift(evidence, tokens, nominal, position, match["mass_shift"], parent_mass)
    match["raw_score"] = raw_score(tokens, scoring.alphabet, evidence)
    graph = make_graph(evidence, match["nominal_mass"], peptides)
    match["denovo_score"], distribution = quick_distribution(graph, peptides, match["raw_score"])
    match["spec_evalue"] = distribution.sum()

    hits, shared = np.empty(len(tokens), np.int64), prepared.shared_peak_vectors
    fill_position_scores(hits, shared.prefix[own], shared.suffix[own], tokens, nominal, parent_mass)
    bins = round(prepared.queries.neutral_mass[query] * NOMINAL_SCALE)
    match["hypergeometric"] = hypergeometric_score(
        bins, peak_bins(shared.prefix[own]), len(tokens) - 2, hits[position]
    )
