"""Shortlists and top candidates of a search for phosphorylation.

Peptidoforms with a labile phosphate are ranked by score vectors that also count its neutral loss.
For all others such peaks are noise. So each of the two families has its own vectors, and the
families are compared by likelihood.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet, split_combinations
from pepspan_engine.chemistry.peptidoforms import Peptidoforms
from pepspan_engine.phospho.evidence import phosphate_evidence
from pepspan_engine.phospho.observation import phosphates_of_tokens
from pepspan_engine.phospho.tables import NetworkTables, loss_tables, network_tables
from pepspan_engine.pvalues.random_peptides import RandomPeptides
from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Ints, Records
from pepspan_engine.scoring.band import Band, make_band, sweep
from pepspan_engine.scoring.phospho_network import LABILE, Network
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist, empty_shortlist
from pepspan_engine.scoring.tables import ModelTables
from pepspan_engine.scoring.vectors import ScoreVectors, add_vectors, fill_rank_vectors
from pepspan_engine.search_space.allowance import Allowance
from pepspan_engine.search_space.candidates import CandidateBlock
from pepspan_engine.top_candidates import PreparedQueries, ScoringSetup, choose_top_candidates

_MOST_POINTS_BEHIND = 30
"""The score points by which a family's best may trail the other's and still be rescored."""


class CandidateFamily(NamedTuple):
    """The top candidates of one family, and the batch with the score vectors that ranked them."""

    prepared: PreparedQueries
    scores: Records


@dataclass(frozen=True)
class PhosphoRanking:
    """The steps of candidate ranking that a search for phosphorylation does differently."""

    scoring: ScoringSetup
    phosphate_kinds: Ints
    """The phosphate kind of each token."""
    network: NetworkTables
    losses: ModelTables
    """The rank model of the ions that have lost phosphate."""

    @staticmethod
    def of(scoring: ScoringSetup, network: Network | None) -> "PhosphoRanking | None":
        """Return the ranking, or None without a network or a variable phosphorylation."""
        alphabet, tables = scoring.alphabet, scoring.tables
        kinds = phosphates_of_tokens(alphabet)
        if network is None or not kinds[alphabet.varied].any():
            return None
        return PhosphoRanking(
            scoring, kinds, network_tables(network, tables.ions), loss_tables(network, tables)
        )

    def shortlist(
        self,
        prepared: PreparedQueries,
        band: Band,
        blocks: Iterable[CandidateBlock],
        allowance: Allowance,
        others: Shortlist,
    ) -> Shortlist:
        """Return a shortlist of both families, twice as wide as `others`.

        `others` comes in empty, and is filled with the peptidoforms without a labile phosphate.
        """
        alphabet, kinds = self.scoring.alphabet, self.phosphate_kinds[self.scoring.alphabet.varied]
        unphosphorylated, phospho = split_combinations(
            alphabet, np.count_nonzero(kinds, axis=1) > 0
        )
        stable = phospho._replace(varied=np.where(kinds == LABILE, 0, alphabet.varied))
        loss_band = make_band(band.windows, self._with_losses(prepared).rank_vectors)
        queries, places, width = others.peptidoform.shape
        labile = empty_shortlist(queries, places, width - 2)
        # The last sweep scores the stable peptidoforms again, so only that one counts them.
        uncounted = others._replace(candidates=np.zeros_like(others.candidates))
        for block in blocks:
            sweep(band, block, unphosphorylated, allowance, others)
            sweep(band, block, stable, allowance, uncounted)
            sweep(loss_band, block, phospho, allowance, labile)
        labile.score[~self._is_labile(labile)] = EMPTY
        pairs: Iterable[tuple[Any, Any]] = zip(others, labile, strict=True)
        both = (np.hstack(pair) for pair in pairs if pair[0].ndim > 1)
        candidates = others.candidates + labile.candidates
        return Shortlist._make([*both, others.threshold, others.weakest, candidates])

    def top_candidates(
        self,
        shortlist: Shortlist,
        prepared: PreparedQueries,
        peptides: RandomPeptides,
        priors: Floats | None = None,
    ) -> list[CandidateFamily]:
        """Return the top candidates without a labile phosphate, and those with one.

        `priors` are log odds by query and shortlist place, which count in the choice and rivals.
        """
        is_labile, score = self._is_labile(shortlist), shortlist.score
        priors = np.zeros(score.shape) if priors is None else priors
        least = score.max(axis=1).astype(np.int64) - _MOST_POINTS_BEHIND
        families = []
        for is_member, own in ((~is_labile, prepared), (is_labile, self._with_losses(prepared))):
            kept = np.where(is_member, score, EMPTY)
            kept[kept.max(axis=1) < least] = EMPTY
            chosen = self._choose(shortlist._replace(score=kept), own, peptides, priors)
            families.append(CandidateFamily(own, chosen))
        _add_rivals(families[0].scores, families[1].scores, priors)
        return families

    def likelihoods(
        self, peptidoforms: Peptidoforms, prepared: PreparedQueries, alphabet: Alphabet
    ) -> Floats:
        """Return the nats that each peptidoform's phosphates add to its log-likelihood ratio."""
        return _total(self._evidence(peptidoforms, prepared, alphabet))

    def _evidence(
        self, peptidoforms: Peptidoforms, prepared: PreparedQueries, alphabet: Alphabet
    ) -> Records:
        return phosphate_evidence(
            peptidoforms,
            prepared.queries,
            prepared.peaks,
            alphabet,
            self.scoring.tables,
            self.network,
        )

    def _choose(
        self,
        shortlist: Shortlist,
        prepared: PreparedQueries,
        peptides: RandomPeptides,
        priors: Floats,
    ) -> Records:
        """Return the top candidates of one family, with the network's evidence added."""
        phosphates = np.count_nonzero(self._phosphate_kinds_of(shortlist), axis=2)
        at = np.nonzero((shortlist.score != EMPTY) & (phosphates > 0))
        peptidoforms = Peptidoforms(
            at[0].copy(), shortlist.length[at].astype(np.int64), shortlist.peptidoform[at]
        )
        found = self._evidence(peptidoforms, prepared, self.scoring.alphabet)
        evidence = np.zeros(shortlist.score.shape, found.dtype)
        evidence[at] = found
        scores = choose_top_candidates(
            shortlist, prepared, self.scoring, peptides, _total(evidence) + priors
        )
        chosen = scores["query"], scores["place"]
        scores["phosphates"] = phosphates[chosen]
        _add_evidence(scores, evidence[chosen])
        return scores

    def _with_losses(self, prepared: PreparedQueries) -> PreparedQueries:
        """Return the batch with score vectors that also count the loss of phosphate."""
        offsets, prefix, suffix = prepared.rank_vectors
        vectors = ScoreVectors(offsets, np.zeros_like(prefix), np.zeros_like(suffix))
        fill_rank_vectors(vectors, prepared.queries, prepared.peaks, self.losses)
        add_vectors(vectors, prepared.rank_vectors)
        return prepared._replace(rank_vectors=vectors)

    def _phosphate_kinds_of(self, shortlist: Shortlist) -> Bytes:
        """Return the phosphate kind of each token of the shortlist, by [query, place, slot]."""
        inside = np.arange(shortlist.peptidoform.shape[2]) <= shortlist.length[..., None]
        kinds: Bytes = self.phosphate_kinds.astype(np.uint8)[shortlist.peptidoform] * inside
        return kinds

    def _is_labile(self, shortlist: Shortlist) -> Bools:
        return np.asarray(self._phosphate_kinds_of(shortlist).max(axis=2) == LABILE)


def _total(evidence: Records) -> Floats:
    total: Floats = evidence["prefix"] + evidence["suffix"] + evidence["markers"]
    return total


def _add_evidence(scores: Records, evidence: Records) -> None:
    """Add the network's evidence to the match records, in place."""
    scores["phosphate_likelihood"] = _total(evidence)
    scores["prefix_likelihood"] += evidence["prefix"] + evidence["markers"] / 2
    scores["suffix_likelihood"] += evidence["suffix"] + evidence["markers"] / 2
    scores["matched_peaks"] += evidence["more_peaks"]
    scores["explained_strong_peaks"] += evidence["more_strong_peaks"]
    # Of paired spectra the network sees only the collision one, so the larger value is kept.
    for name in ("explained_intensity", "supported_sites", "longest_ladder"):
        scores[name] = np.maximum(scores[name], evidence[name])


def _add_rivals(first: Records, second: Records, priors: Floats) -> None:
    """Add each family's summed likelihood to the other's `rival_likelihood`, in place."""
    totals = np.zeros((2, len(priors)))
    for total, scores in zip(totals, (first, second), strict=True):
        likelihood = scores["prefix_likelihood"] + scores["suffix_likelihood"]
        likelihood += priors[scores["query"], scores["place"]]
        np.maximum.at(total, scores["query"], np.logaddexp(likelihood, scores["rival_likelihood"]))
    for total, scores in zip(totals[::-1], (first, second), strict=True):
        both = np.logaddexp(scores["rival_likelihood"], total[scores["query"]])
        # Both sums include the noise hypothesis, with a ratio of 1, so one is taken off.
        scores["rival_likelihood"] = both + np.log1p(-np.exp(-both))
