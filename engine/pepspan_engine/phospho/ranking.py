"""Shortlists and finalists of a search for phosphorylation.

Forms with a labile phosphate are ranked by score vectors that also count its loss. For all others
such peaks are noise, so the two families keep their own vectors, and meet in the likelihood.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet, split_combinations
from pepspan_engine.chemistry.peptidoforms import Peptidoforms
from pepspan_engine.phospho.evidence import phosphate_evidence
from pepspan_engine.phospho.observation import phosphates_of
from pepspan_engine.phospho.tables import NetworkTables, loss_tables, network_tables
from pepspan_engine.pvalues.random_peptides import RandomPeptides
from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Ints, Records
from pepspan_engine.scoring.band import Band, make_band, sweep
from pepspan_engine.scoring.phospho_network import LABILE, Network
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist, empty_shortlist
from pepspan_engine.scoring.tables import Tables
from pepspan_engine.scoring.vectors import ScoreVectors, add_vectors, fill_rank_vectors
from pepspan_engine.search_space.budget import Allowance
from pepspan_engine.search_space.candidates import CandidateBlock
from pepspan_engine.top_candidates import Prepared, Scoring, choose_top_candidates

_HOPELESS_POINTS = 30
"""A family whose best sum of cuts is so far behind the other's is spared its rescoring."""


class Family(NamedTuple):
    """Finalists, and the batch with the vectors that scored them."""

    prepared: Prepared
    scores: Records


@dataclass(frozen=True)
class PhosphoRanking:
    scoring: Scoring
    held: Ints
    """By token."""
    network: NetworkTables
    losses: Tables

    @staticmethod
    def of(scoring: Scoring, network: Network | None) -> "PhosphoRanking | None":
        """Return None unless the alphabet can place a phosphate."""
        alphabet, tables = scoring.alphabet, scoring.tables
        held = phosphates_of(alphabet.plain, alphabet.mass)
        if network is None or not held[alphabet.varied].any():
            return None
        return PhosphoRanking(
            scoring, held, network_tables(network, tables.ions), loss_tables(network, tables)
        )

    def shortlist(
        self,
        prepared: Prepared,
        band: Band,
        blocks: Iterable[CandidateBlock],
        allowance: Allowance,
        others: Shortlist,
    ) -> Shortlist:
        """Return the empty shortlist `others` filled, and widened by as many labile forms."""
        alphabet, held = self.scoring.alphabet, self.held[self.scoring.alphabet.varied]
        plain, phospho = split_combinations(alphabet, np.count_nonzero(held, axis=1) > 0)
        stable = phospho._replace(varied=np.where(held == LABILE, 0, alphabet.varied))
        loss_band = make_band(band.windows, self._with_losses(prepared).rank_vectors)
        queries, places, width = others.peptidoform.shape
        labile = empty_shortlist(queries, places, width - 2)
        # The last sweep meets the stable forms again, and counts them.
        uncounted = others._replace(candidates=np.zeros_like(others.candidates))
        for block in blocks:
            sweep(band, block, plain, allowance, others)
            sweep(band, block, stable, allowance, uncounted)
            sweep(loss_band, block, phospho, allowance, labile)
        labile.score[~self._is_labile(labile)] = EMPTY
        pairs: Iterable[tuple[Any, Any]] = zip(others, labile, strict=True)
        both = (np.hstack(pair) for pair in pairs if pair[0].ndim > 1)
        candidates = others.candidates + labile.candidates
        return Shortlist._make([*both, others.threshold, others.weakest, candidates])

    def top_candidates(
        self, shortlist: Shortlist, prepared: Prepared, peptides: RandomPeptides
    ) -> list[Family]:
        is_labile, score = self._is_labile(shortlist), shortlist.score
        least = score.max(axis=1).astype(np.int64) - _HOPELESS_POINTS
        families = []
        for is_member, own in ((~is_labile, prepared), (is_labile, self._with_losses(prepared))):
            kept = np.where(is_member, score, EMPTY)
            kept[kept.max(axis=1) < least] = EMPTY
            families.append(
                Family(own, self._choose(shortlist._replace(score=kept), own, peptides))
            )
        _meet(families[0].scores, families[1].scores, len(score))
        return families

    def likelihoods(
        self, peptidoforms: Peptidoforms, prepared: Prepared, alphabet: Alphabet
    ) -> Floats:
        """Return the nats that its phosphates add to each form."""
        return _total(self._evidence(peptidoforms, prepared, alphabet))

    def _evidence(
        self, peptidoforms: Peptidoforms, prepared: Prepared, alphabet: Alphabet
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
        self, shortlist: Shortlist, prepared: Prepared, peptides: RandomPeptides
    ) -> Records:
        phosphates = np.count_nonzero(self._held_by(shortlist), axis=2)
        at = np.nonzero((shortlist.score != EMPTY) & (phosphates > 0))
        peptidoforms = Peptidoforms(
            at[0].copy(), shortlist.length[at].astype(np.int64), shortlist.peptidoform[at]
        )
        found = self._evidence(peptidoforms, prepared, self.scoring.alphabet)
        evidence = np.zeros(shortlist.score.shape, found.dtype)
        evidence[at] = found
        scores = choose_top_candidates(
            shortlist, prepared, self.scoring, peptides, _total(evidence)
        )
        chosen = scores["query"], scores["place"]
        scores["phosphates"] = phosphates[chosen]
        _amend(scores, evidence[chosen])
        return scores

    def _with_losses(self, prepared: Prepared) -> Prepared:
        offsets, prefix, suffix = prepared.rank_vectors
        vectors = ScoreVectors(offsets, np.zeros_like(prefix), np.zeros_like(suffix))
        fill_rank_vectors(vectors, prepared.queries, prepared.peaks, self.losses)
        add_vectors(vectors, prepared.rank_vectors)
        return prepared._replace(rank_vectors=vectors)

    def _held_by(self, shortlist: Shortlist) -> Bytes:
        inside = np.arange(shortlist.peptidoform.shape[2]) <= shortlist.length[..., None]
        held: Bytes = self.held.astype(np.uint8)[shortlist.peptidoform] * inside
        return held

    def _is_labile(self, shortlist: Shortlist) -> Bools:
        return np.asarray(self._held_by(shortlist).max(axis=2) == LABILE)


def _total(evidence: Records) -> Floats:
    total: Floats = evidence["prefix"] + evidence["suffix"] + evidence["markers"]
    return total


def _amend(scores: Records, evidence: Records) -> None:
    scores["phosphate_likelihood"] = _total(evidence)
    scores["prefix_likelihood"] += evidence["prefix"] + evidence["markers"] / 2
    scores["suffix_likelihood"] += evidence["suffix"] + evidence["markers"] / 2
    scores["matched_peaks"] += evidence["more_peaks"]
    scores["explained_strong_peaks"] += evidence["more_strong_peaks"]
    # Of a pair, the network sees the collision spectrum alone.
    for name in ("explained_intensity", "supported_sites", "longest_ladder"):
        scores[name] = np.maximum(scores[name], evidence[name])


def _meet(first: Records, second: Records, queries: int) -> None:
    """Make all the forms of each family rivals of the other's finalists."""
    totals = np.zeros((2, queries))
    for total, scores in zip(totals, (first, second), strict=True):
        likelihood = scores["prefix_likelihood"] + scores["suffix_likelihood"]
        np.maximum.at(total, scores["query"], np.logaddexp(likelihood, scores["rival_likelihood"]))
    for total, scores in zip(totals[::-1], (first, second), strict=True):
        both = np.logaddexp(scores["rival_likelihood"], total[scores["query"]])
        # Each sum has noise in it, at a ratio of 1.
        scores["rival_likelihood"] = both + np.log1p(-np.exp(-both))
