"""Matching one batch of queries: score vectors, the band, and the finalists."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.localisation.placements import Placing, make_placing
from pepspan_engine.localisation.sites import localise
from pepspan_engine.phospho.ranking import Family, PhosphoRanking
from pepspan_engine.precursors.coisolation import are_coisolated
from pepspan_engine.precursors.mass_errors import mass_errors
from pepspan_engine.precursors.queries import make_windows
from pepspan_engine.pvalues.random_peptides import RandomPeptides, total_probabilities
from pepspan_engine.runtime.arrays import Floats, Int16s, Ints
from pepspan_engine.scoring.annotations import NO_PARTNERS, Partners
from pepspan_engine.scoring.band import Band, make_band, sweep
from pepspan_engine.scoring.hypergeometric import B_AND_Y, fill_shared_peak_vectors
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.phospho_network import Network
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist, empty_shortlist
from pepspan_engine.scoring.tables import Tables
from pepspan_engine.scoring.vectors import add_vectors, empty_vectors, fill_rank_vectors
from pepspan_engine.search_space.budget import Allowance
from pepspan_engine.search_space.candidates import CandidateBlock
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.peaks import Cleaning, prepare_peaks
from pepspan_engine.spectra.queries import Queries, Windows
from pepspan_engine.top_candidates import Prepared, Scoring, choose_top_candidates

SHORTLIST_PLACES = 32


class Batch(NamedTuple):
    """Queries that are close in mass, ready to meet candidates."""

    prepared: Prepared
    windows: Windows
    band: Band
    """Of the rank vectors."""

    @property
    def size(self) -> int:
        return len(self.prepared.queries.charge)


class SecondSpectra(NamedTuple):
    """Where the partners of one run's paired spectra are, and how they are scored."""

    row_of: Ints
    """By spectrum."""
    tables: Tables
    cleaning: Cleaning


@dataclass(frozen=True)
class Matcher:
    """Holds no state between batches: a query's matches do not depend on its company."""

    scoring: Scoring
    cleaning: Cleaning
    precursor_tolerance: Tolerance
    isotope_errors: Sequence[int]
    longest: int
    counted_series: tuple[int, int] = B_AND_Y
    """The ions of the hypergeometric score."""
    second: SecondSpectra | None = None
    """Binds the matcher to the spectra of one run, all of whose queries here are pairs."""
    network: Network | None = None
    """Used if the alphabet can place a phosphate."""
    localises: bool = True

    @cached_property
    def _phospho(self) -> PhosphoRanking | None:
        return PhosphoRanking.of(self.scoring, self.network)

    @cached_property
    def _placing(self) -> Placing:
        return make_placing(self.scoring.alphabet)

    def prepare(self, spectra: Spectra, queries: Queries) -> Batch:
        windows = make_windows(queries, self.precursor_tolerance, self.isotope_errors)
        peaks = prepare_peaks(spectra, queries, self.cleaning)
        ranks, shared = (empty_vectors(queries, windows, self.longest) for _ in range(2))
        fill_rank_vectors(ranks, queries, peaks, self.scoring.tables)
        fill_shared_peak_vectors(shared, queries, peaks, self.counted_series)
        partners = self.partners(spectra, queries)
        if self.second is not None:
            others = empty_vectors(queries, windows, self.longest)
            fill_rank_vectors(others, queries, *partners)
            add_vectors(ranks, others)
        is_coisolated = are_coisolated(spectra, queries, self.precursor_tolerance)
        prepared = Prepared(queries, peaks, ranks, shared, partners, is_coisolated)
        return Batch(prepared, windows, make_band(windows, ranks))

    def partners(self, spectra: Spectra, queries: Queries) -> Partners:
        """Return the second spectrum of each query, if these are pairs."""
        if self.second is None:
            return NO_PARTNERS
        row_of, tables, cleaning = self.second
        others = queries._replace(spectrum=row_of[queries.spectrum])
        return Partners(prepare_peaks(spectra, others, cleaning), tables)

    def plain_masses(self, windows: Windows) -> tuple[Floats, Floats]:
        """Return the ranges in which a peptide must lie for one of its forms to meet a window."""
        shifts = np.unique(self.scoring.alphabet.combination_shift)[:, None]
        return (windows.low - shifts).ravel(), (windows.high - shifts).ravel()

    def empty_shortlist(self, queries: int, threshold: Int16s | int = EMPTY) -> Shortlist:
        shortlist = empty_shortlist(queries, SHORTLIST_PLACES, self.longest)
        shortlist.threshold[:] = threshold
        return shortlist

    def shortlist(
        self, batch: Batch, blocks: Iterable[CandidateBlock], allowance: Allowance
    ) -> Shortlist:
        """Return the best forms in the blocks, by the primary score's vectors."""
        band, shortlist = batch.band, self.empty_shortlist(batch.size)
        if self.scoring.ranks_by_hypergeometric:
            band = make_band(batch.windows, batch.prepared.shared_peak_vectors)
        elif self._phospho:
            return self._phospho.shortlist(batch.prepared, band, blocks, allowance, shortlist)
        for block in blocks:
            sweep(band, block, self.scoring.alphabet, allowance, shortlist)
        return shortlist

    def top_candidates(
        self, batch: Batch, shortlist: Shortlist, peptides: RandomPeptides, search_class: int
    ) -> Matches:
        prepared = batch.prepared
        if self._phospho is None:
            scores = choose_top_candidates(shortlist, prepared, self.scoring, peptides)
            return self._matches(Family(prepared, scores), shortlist, peptides, search_class)
        families = self._phospho.top_candidates(shortlist, prepared, peptides)
        matches = Matches.concatenate(
            [self._matches(each, shortlist, peptides, search_class) for each in families]
        )
        likelihood = matches.scores["prefix_likelihood"] + matches.scores["suffix_likelihood"]
        return matches.take(np.lexsort((-likelihood, matches.scores["query"])))

    def _matches(
        self, family: Family, shortlist: Shortlist, peptides: RandomPeptides, search_class: int
    ) -> Matches:
        prepared, scores = family
        scores["search_class"], scores["canonical_likelihood"] = search_class, -np.inf
        # The size is that of a random database with as many targets (half of all) at this mass.
        at_mass = total_probabilities(peptides, scores["nominal_mass"].max(initial=0) + 1)
        space_size = scores["candidates"] / 2 / at_mass[scores["nominal_mass"]]
        queries = prepared.queries.take(scores["query"])
        scores["isotope_error"], scores["precursor_error"], scores["error_in_window"] = mass_errors(
            queries.neutral_mass,
            scores["calculated_mass"],
            self.precursor_tolerance,
            self.isotope_errors,
        )
        peptidoforms = shortlist.peptidoform[scores["query"], scores["place"]]
        scores["placements"], sites = 1, np.full(len(scores), None, object)
        if self.localises:
            sites = localise(
                scores, peptidoforms, prepared, self.scoring, self._placing, self._phospho
            )
        return Matches(
            queries=queries,
            scores=scores,
            evalue=scores["spec_evalue"] * space_size,
            peptidoforms=peptidoforms,
            sites=sites,
        )
