"""From a shortlist to each query's finalists: accurate rescoring and exact p-values."""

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
from pepspan_engine.scoring.hypergeometric import black_bins, hypergeometric_score
from pepspan_engine.scoring.match_record import MATCH, describe_fragments, describe_peptidoform
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist
from pepspan_engine.scoring.tables import Tables
from pepspan_engine.scoring.vectors import POINTS_PER_NAT, ScoreVectors
from pepspan_engine.spectra.peaks import Peaks, peaks_of
from pepspan_engine.spectra.queries import Queries

RESCORED = 16
TOP_CANDIDATES = 3
_TOP_CANDIDATE_GAP = 5.0
"""A sequence further than this behind the best cannot win, nor can one that is no likelier than
noise. They are spared their p-values."""


class Scoring(NamedTuple):
    """What is the same for every query of a search."""

    alphabet: Alphabet
    tables: Tables
    ranks_by_hypergeometric: bool


class Prepared(NamedTuple):
    """What is known of a batch of queries before any candidate is seen."""

    queries: Queries
    peaks: Peaks
    rank_vectors: ScoreVectors
    """Of a pair, the sum of both spectra's."""
    shared_peak_vectors: ScoreVectors
    partners: Partners
    is_coisolated: Bools


def choose_top_candidates(
    shortlist: Shortlist,
    prepared: Prepared,
    scoring: Scoring,
    peptides: RandomPeptides,
    further: Floats | None = None,
) -> Records:
    """Return a `MATCH` for each of the best few distinct sequences of every query, best first.

    `further` nats, by query and place, count in the choice and for rivals. They are not added to
    a match's own likelihood.
    """
    further = np.zeros(shortlist.score.shape) if further is None else further
    matches = np.zeros(len(shortlist.candidates) * TOP_CANDIDATES, dtype=MATCH)
    return matches[: _choose_all(shortlist, prepared, scoring, peptides, further, matches)]


class _Ranking(NamedTuple):
    """One query's shortlist while it is rescored. Arrays are by place; -inf is out of the race."""

    query: int
    evidence: Evidence
    annotations: FragmentAnnotations
    further: Floats
    likelihood: Floats
    primary: Floats
    hashes: Hashes
    rough: Floats
    room: Ladder


@kernel
def _choose_all(
    shortlist: Shortlist,
    prepared: Prepared,
    scoring: Scoring,
    peptides: RandomPeptides,
    further: Floats,
    out: Records,
) -> int:
    tables, vectors = scoring.tables, prepared.rank_vectors
    places, longest = shortlist.score.shape[1], shortlist.peptidoform.shape[2] - 2
    count, room = 0, Ladder(np.empty(longest, np.uint8), np.empty(longest + 1))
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
            further[query],
            np.full(places, -np.inf),
            np.full(places, -np.inf),
            np.zeros(places, np.uint64),
            np.full(places, -np.inf),
            room,
        )
        leader = _rescore(ranking, shortlist, prepared, scoring)
        # A precursor that the file does not state needs a match that chance would not bring.
        by_chance = math.log(shortlist.candidates[query])
        if prepared.is_coisolated[query] and ranking.likelihood.max() < by_chance:
            continue
        order = np.argsort(shortlist.tie_break[query])
        chosen = _choose(ranking, leader, order, shortlist, prepared, scoring, out[count:])
        _add_probabilities(out[count : count + chosen], ranking.evidence, peptides)
        count += chosen
    return count


@leaf
def _rescore(ranking: _Ranking, shortlist: Shortlist, prepared: Prepared, scoring: Scoring) -> int:
    """Give the forms of the best rough scores their likelihood, and return the best one's place."""
    query, alphabet, rough = ranking.query, scoring.alphabet, ranking.rough
    peptidoforms, lengths = shortlist.peptidoform[query], shortlist.length[query]
    for place in range(len(rough)):
        if shortlist.score[query, place] != EMPTY:
            peptidoform = peptidoforms[place, : as_int(lengths[place]) + 2]
            if scoring.ranks_by_hypergeometric:
                rough[place] = _hypergeometric(peptidoform, alphabet, prepared, query)
            else:
                rough[place] = raw_score(peptidoform, alphabet, ranking.evidence)
    leader = _best(rough, shortlist.tie_break[query])
    if not scoring.ranks_by_hypergeometric:
        for place in range(len(rough)):
            rough[place] += POINTS_PER_NAT * ranking.further[place]
    for turn in range(RESCORED):
        place = _best(rough, shortlist.tie_break[query]) if turn else leader
        if place < 0:
            break
        length = as_int(lengths[place])
        ladder = Ladder(ranking.room.letters[:length], ranking.room.prefix_mass[: length + 1])
        fill_ladder(ladder, peptidoforms[place, : length + 2], alphabet)
        likelihood = summed_likelihood(ranking.annotations, ladder) + ranking.further[place]
        ranking.likelihood[place], ranking.hashes[place] = likelihood, _hash(ladder.letters)
        ranking.primary[place] = rough[place] if scoring.ranks_by_hypergeometric else likelihood
        rough[place] = -np.inf
    return leader


@leaf
def _choose(
    ranking: _Ranking,
    leader: int,
    order: Ints,
    shortlist: Shortlist,
    prepared: Prepared,
    scoring: Scoring,
    out: Records,
) -> int:
    """Describe the best form of each of the best sequences, and return how many there are.

    The sequence of the `leader` is always among them, for it has the best E-value. Places fill
    as forms arrive, which must not decide how a sum is rounded, so sums go in the given `order`.
    """
    query, alphabet, hashes = ranking.query, scoring.alphabet, ranking.hashes
    least = ranking.primary[_best(ranking.primary, shortlist.tie_break[query])] - _TOP_CANDIDATE_GAP
    least = max(least, 0.0)
    for chosen in range(TOP_CANDIDATES):
        place = _best(ranking.primary, shortlist.tie_break[query])
        is_over = place < 0 or ranking.primary[place] < least
        if ranking.primary[leader] > -np.inf and (is_over or chosen == TOP_CANDIDATES - 1):
            place = leader
        elif is_over:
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
        match["rival_likelihood"], match["background_likelihood"] = _rivals(
            ranking.likelihood, hashes, place, order
        )
        describe_peptidoform(match, peptidoform, alphabet)
        ladder = Ladder(ranking.room.letters[:length], ranking.room.prefix_mass[: length + 1])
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
    state = np.uint64(0)
    for letter in letters:
        state = extend_hash(state, letter)
    return state


@leaf
def _hypergeometric(
    peptidoform: Bytes, alphabet: Alphabet, prepared: Prepared, query: int
) -> float:
    vectors = prepared.shared_peak_vectors
    own = slice(vectors.offsets[query], vectors.offsets[query + 1])
    prefix, suffix = vectors.prefix[own], vectors.suffix[own]
    parent_mass, cut, hits = (
        nominal_mass_of(peptidoform, alphabet),
        alphabet.nominal_mass[peptidoform[0]],
        0,
    )
    for token in peptidoform[1:-2]:
        cut += alphabet.nominal_mass[token]
        hits += np.int64(prefix[cut]) + suffix[parent_mass - cut]
    bins = round(prepared.queries.neutral_mass[query] * NOMINAL_SCALE)
    return hypergeometric_score(bins, black_bins(prefix), len(peptidoform) - 2, hits)


@leaf
def _rivals(likelihood: Floats, hashes: Hashes, place: int, order: Ints) -> tuple[float, float]:
    """Return the log of the summed likelihood ratios of the other sequences and of noise (1), and
    the mean of their logs."""
    total, log_sum, count = 0.0, 0.0, 1
    for other in order:
        if hashes[other] != hashes[place] and likelihood[other] > -np.inf:
            gap = abs(total - likelihood[other])
            total = max(total, likelihood[other]) + math.log1p(math.exp(-gap))
            log_sum, count = log_sum + likelihood[other], count + 1
    return total, log_sum / count


@kernel
def _add_probabilities(matches: Records, evidence: Evidence, peptides: RandomPeptides) -> None:
    """Run the generating function once for each nominal mass among one query's matches."""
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
