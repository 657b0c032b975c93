"""Choosing each query's top candidates from its shortlist, with their features and p-values.

For each query, `_choose_all` takes three steps:

1. `_rescore` orders the shortlist by a preliminary score, and computes the likelihood ratio at
   accurate mass of the best `RESCORED` peptidoforms.
2. `_choose` writes a match record for the best peptidoform of up to `TOP_CANDIDATES` sequences.
3. `_add_probabilities` gives those their `spec_evalue` from the generating function.
"""

import math
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet, nominal_mass_of
from pepspan_engine.chemistry.masses import NOMINAL_SCALE
from pepspan_engine.chemistry.residues import extend_hash
from pepspan_engine.pvalues.edges import Evidence, gather_evidence, make_graph, raw_score
from pepspan_engine.pvalues.generating_function import quick_distribution
from pepspan_engine.pvalues.random_peptides import RandomPeptides
from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Hashes, Ints, Records
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.scoring.annotations import (
    FragmentAnnotations,
    Partners,
    annotate_all,
    make_annotations,
    summed_likelihood,
)
from pepspan_engine.scoring.context import Ladder
from pepspan_engine.scoring.fragments import fill_ladder
from pepspan_engine.scoring.hypergeometric import hypergeometric_score, peak_bins
from pepspan_engine.scoring.match_record import MATCH, describe_fragments, describe_peptidoform
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist
from pepspan_engine.scoring.tables import ModelTables
from pepspan_engine.scoring.vectors import POINTS_PER_NAT, ScoreVectors
from pepspan_engine.spectra.peaks import Peaks, peaks_of
from pepspan_engine.spectra.queries import Queries

RESCORED = 16
_FEWEST_RESCORED, _CLEAR_LEAD = 4, 30
"""Beyond the fewest, no peptidoform is rescored that is so many raw points behind the best.

This holds at high resolution, where the raw score has accurate-mass evidence of its own.
"""
TOP_CANDIDATES = 3
TOP_CANDIDATE_GAP = 5.0
"""The furthest that a top candidate may lie behind the best, in units of the primary score.

A sequence further behind cannot win, nor can one that is no likelier than noise, so no p-value is
computed for them.
"""


class ScoringSetup(NamedTuple):
    """The alphabet, model tables and choice of primary score that a matcher's queries share."""

    alphabet: Alphabet
    tables: ModelTables
    ranks_by_hypergeometric: bool


class PreparedQueries(NamedTuple):
    """The peaks and score vectors of a batch of queries, which depend on no candidate."""

    queries: Queries
    peaks: Peaks
    rank_vectors: ScoreVectors
    """The rank model's score vectors; for a pair, the sum over both spectra."""
    shared_peak_vectors: ScoreVectors
    """The vectors that count shared peaks, for the hypergeometric score."""
    partners: Partners
    is_coisolated: Bools
    """Whether the query's precursor is a co-isolated one, which the file does not state."""


def choose_top_candidates(
    shortlist: Shortlist,
    prepared: PreparedQueries,
    scoring: ScoringSetup,
    peptides: RandomPeptides,
    extra_likelihood: Floats | None = None,
) -> Records:
    """Return a `MATCH` for each of the best few distinct sequences of every query, best first.

    `extra_likelihood` is in nats, by query and shortlist place. It counts in the choice and in the
    likelihoods of competing sequences, but is not added to a match's own likelihood.
    """
    if extra_likelihood is None:
        extra_likelihood = np.zeros(shortlist.score.shape)
    matches = np.zeros(len(shortlist.candidates) * TOP_CANDIDATES, dtype=MATCH)
    return matches[: _choose_all(shortlist, prepared, scoring, peptides, extra_likelihood, matches)]


class _Ranking(NamedTuple):
    """One query's shortlist while it is rescored.

    Arrays are indexed by shortlist place. A score of -inf marks a place that cannot be chosen.
    """

    query: int
    evidence: Evidence
    annotations: FragmentAnnotations
    extra_likelihood: Floats
    likelihood: Floats
    primary: Floats
    """The score that picks the top candidates: the likelihood or the hypergeometric score."""
    hashes: Hashes
    """The hash of each sequence, which its peptidoforms share."""
    preliminary: Floats
    """The score that picks what is rescored: the raw score or the hypergeometric score."""
    scratch: Ladder


@kernel
def _choose_all(
    shortlist: Shortlist,
    prepared: PreparedQueries,
    scoring: ScoringSetup,
    peptides: RandomPeptides,
    extra_likelihood: Floats,
    out: Records,
) -> int:
    """Write the top candidates of all queries to `out`, and return how many there are."""
    tables, vectors = scoring.tables, prepared.rank_vectors
    places, longest = shortlist.score.shape[1], shortlist.peptidoform.shape[2] - 2
    count, scratch = 0, Ladder(np.empty(longest, np.uint8), np.empty(longest + 1))
    for query, charge in enumerate(prepared.queries.charge):
        if shortlist.score[query].max() == EMPTY:
            continue
        peaks = peaks_of(prepared.peaks, query)
        annotations = make_annotations(peaks, charge, tables, prepared.partners, query, longest)
        if len(peaks.mz) == 0 and len(annotations.partner.peaks.mz) == 0:
            continue
        own = slice(vectors.offsets[query], vectors.offsets[query + 1])
        ranking = _Ranking(
            query,
            gather_evidence(vectors.prefix[own], vectors.suffix[own], peaks, tables),
            annotations,
            extra_likelihood[query],
            np.full(places, -np.inf),
            np.full(places, -np.inf),
            np.zeros(places, np.uint64),
            np.full(places, -np.inf),
            scratch,
        )
        best_raw = _rescore(ranking, shortlist, prepared, scoring)
        # Keep a co-isolated precursor only if its best match is better than chance would give.
        by_chance = math.log(shortlist.candidates[query])
        if prepared.is_coisolated[query] and ranking.likelihood.max() < by_chance:
            continue
        order = np.argsort(shortlist.tie_break[query])
        chosen = _choose(ranking, best_raw, order, shortlist, prepared, scoring, out[count:])
        _add_probabilities(out[count : count + chosen], ranking.evidence, peptides)
        count += chosen
    return count


@leaf
def _rescore(
    ranking: _Ranking, shortlist: Shortlist, prepared: PreparedQueries, scoring: ScoringSetup
) -> int:
    """Compute the likelihood of the peptidoforms with the best preliminary scores.

    Return the place of the best preliminary score, without `extra_likelihood`.
    """
    query, alphabet, preliminary = ranking.query, scoring.alphabet, ranking.preliminary
    peptidoforms, lengths = shortlist.peptidoform[query], shortlist.length[query]
    for place in range(len(preliminary)):
        if shortlist.score[query, place] != EMPTY:
            peptidoform = peptidoforms[place, : as_int(lengths[place]) + 2]
            if scoring.ranks_by_hypergeometric:
                preliminary[place] = _hypergeometric(peptidoform, alphabet, prepared, query)
            else:
                preliminary[place] = raw_score(peptidoform, alphabet, ranking.evidence)
    best_raw = _best(preliminary, shortlist.tie_break[query])
    if not scoring.ranks_by_hypergeometric:
        for place in range(len(preliminary)):
            preliminary[place] += POINTS_PER_NAT * ranking.extra_likelihood[place]
    may_stop = scoring.tables.is_high_resolution and not scoring.ranks_by_hypergeometric
    least = preliminary[best_raw] - _CLEAR_LEAD if may_stop else -np.inf
    for turn in range(RESCORED):
        place = _best(preliminary, shortlist.tie_break[query]) if turn else best_raw
        if place < 0 or (turn >= _FEWEST_RESCORED and preliminary[place] < least):
            break
        length = as_int(lengths[place])
        ladder = Ladder(ranking.scratch.letters[:length], ranking.scratch.prefix_mass[: length + 1])
        fill_ladder(ladder, peptidoforms[place, : length + 2], alphabet)
        likelihood = (
            summed_likelihood(ranking.annotations, ladder) + ranking.extra_likelihood[place]
        )
        ranking.likelihood[place], ranking.hashes[place] = likelihood, _hash(ladder.letters)
        ranking.primary[place] = (
            preliminary[place] if scoring.ranks_by_hypergeometric else likelihood
        )
        preliminary[place] = -np.inf
    return best_raw


@leaf
def _choose(
    ranking: _Ranking,
    best_raw: int,
    order: Ints,
    shortlist: Shortlist,
    prepared: PreparedQueries,
    scoring: ScoringSetup,
    out: Records,
) -> int:
    """Write the best peptidoform of each of the best sequences to `out`, and return their number.

    The sequence at `best_raw` is always among them, because it has the best E-value. Sums run in
    the given `order`, so that their rounding does not depend on the order in which candidates
    arrived.
    """
    query, alphabet, hashes = ranking.query, scoring.alphabet, ranking.hashes
    least = ranking.primary[_best(ranking.primary, shortlist.tie_break[query])] - TOP_CANDIDATE_GAP
    least = max(least, 0.0)
    for chosen in range(TOP_CANDIDATES):
        place = _best(ranking.primary, shortlist.tie_break[query])
        is_exhausted = place < 0 or ranking.primary[place] < least
        if ranking.primary[best_raw] > -np.inf and (is_exhausted or chosen == TOP_CANDIDATES - 1):
            place = best_raw
        elif is_exhausted:
            return chosen
        length = as_int(shortlist.length[query, place])
        match, peptidoform = out[chosen], shortlist.peptidoform[query, place, : length + 2]
        match["query"], match["place"], match["peptide_hash"] = query, place, hashes[place]
        match["is_decoy"] = shortlist.is_decoy[query, place]
        match["has_decoy_twin"] = shortlist.has_decoy_twin[query, place]
        match["is_coisolated"] = prepared.is_coisolated[query]
        match["candidates"] = shortlist.candidates[query]
        match["raw_score"] = raw_score(peptidoform, alphabet, ranking.evidence)
        match["hypergeometric"] = _hypergeometric(peptidoform, alphabet, prepared, query)
        match["rival_likelihood"], match["background_likelihood"] = _competing_likelihoods(
            ranking.likelihood, hashes, place, order
        )
        describe_peptidoform(match, peptidoform, alphabet)
        ladder = Ladder(ranking.scratch.letters[:length], ranking.scratch.prefix_mass[: length + 1])
        fill_ladder(ladder, peptidoform, alphabet)
        annotate_all(ranking.annotations, ladder)
        describe_fragments(match, ranking.annotations)
        for other in range(len(hashes)):
            if hashes[other] == hashes[place]:
                ranking.primary[other] = -np.inf
    return TOP_CANDIDATES


@leaf
def _best(scores: Floats, tie_breaks: Hashes) -> int:
    """Return the place of the highest finite score, or -1."""
    best = 0
    for place in range(1, len(scores)):
        if (scores[place], tie_breaks[place]) > (scores[best], tie_breaks[best]):
            best = place
    return best if scores[best] > -np.inf else -1


@leaf
def _hash(letters: Bytes) -> np.uint64:
    """Return the hash of a sequence, with I = L."""
    state = np.uint64(0)
    for letter in letters:
        state = extend_hash(state, letter)
    return state


@leaf
def _hypergeometric(
    peptidoform: Bytes, alphabet: Alphabet, prepared: PreparedQueries, query: int
) -> float:
    """Count the peaks that a peptidoform shares with a query; return its hypergeometric score."""
    vectors = prepared.shared_peak_vectors
    own = slice(vectors.offsets[query], vectors.offsets[query + 1])
    prefix, suffix = vectors.prefix[own], vectors.suffix[own]
    parent_mass = nominal_mass_of(peptidoform, alphabet)
    prefix_mass, hits = alphabet.nominal_mass[peptidoform[0]], 0
    for token in peptidoform[1:-2]:
        prefix_mass += alphabet.nominal_mass[token]
        hits += np.int64(prefix[prefix_mass]) + suffix[parent_mass - prefix_mass]
    bins = round(prepared.queries.neutral_mass[query] * NOMINAL_SCALE)
    return hypergeometric_score(bins, peak_bins(prefix), len(peptidoform) - 2, hits)


@leaf
def _competing_likelihoods(
    likelihood: Floats, hashes: Hashes, place: int, order: Ints
) -> tuple[float, float]:
    """Return the `rival_likelihood` and `background_likelihood` of the peptidoform at `place`.

    Both cover the rescored peptidoforms of other sequences, and noise at a ratio of 1. The first is
    the log of the sum of their likelihood ratios, and the second the mean of the logs.
    """
    total, log_sum, count = 0.0, 0.0, 1
    for other in order:
        if hashes[other] != hashes[place] and likelihood[other] > -np.inf:
            gap = abs(total - likelihood[other])
            total = max(total, likelihood[other]) + math.log1p(math.exp(-gap))
            log_sum, count = log_sum + likelihood[other], count + 1
    return total, log_sum / count


@kernel
def _add_probabilities(matches: Records, evidence: Evidence, peptides: RandomPeptides) -> None:
    """Fill in `spec_evalue` and `denovo_score` of one query's matches.

    The generating function runs once for each distinct nominal mass among them.
    """
    for match in matches:
        if match["spec_evalue"] > 0:
            continue
        mass, lowest = match["nominal_mass"], match["raw_score"]
        for other in matches:
            if other["nominal_mass"] == mass:
                lowest = min(lowest, other["raw_score"])
        graph = make_graph(evidence, mass, peptides)
        best, distribution = quick_distribution(graph, peptides, lowest)
        for other in matches:
            if other["nominal_mass"] == mass:
                other["denovo_score"] = best
                other["spec_evalue"] = distribution[: best - other["raw_score"] + 1].sum()
