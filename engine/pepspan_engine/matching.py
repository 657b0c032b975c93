"""Scoring a batch of spectra against candidate peptides. Start reading the engine here.

A query is a spectrum with an assumed precursor charge. `Matcher` takes a batch of them through
three steps:

1. `prepare` ranks the peaks (`spectra.peaks`) and turns them into score vectors, which hold a score
   for each nominal fragment mass (`scoring.vectors`).
2. `shortlist` scores every candidate in the precursor windows by summing those vectors over its
   fragmentation sites (`scoring.band`), and keeps the best of each query (`scoring.shortlist`).
3. `top_candidates` rescores the best of those at accurate mass (`scoring.fragments`), and gives the
   top few their features and exact p-values (`top_candidates`, `pvalues`).

The result is `Matches`. Its final scores and q-values are computed later, with `statistics`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.localisation.open_search import (
    best_evidence,
    fitting_priors,
    fitting_window,
    joined_shortlists,
    with_fitting_evalues,
    with_shifted,
)
from pepspan_engine.localisation.placements import Placing, make_placing
from pepspan_engine.localisation.shift_search import ShiftRules, choose_shifted
from pepspan_engine.localisation.sites import localise
from pepspan_engine.phospho.ranking import CandidateFamily, PhosphoRanking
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
from pepspan_engine.scoring.shifts import parent_masses
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist, empty_shortlist
from pepspan_engine.scoring.tables import ModelTables
from pepspan_engine.scoring.vectors import add_vectors, empty_vectors, fill_rank_vectors
from pepspan_engine.scoring.wide_band import sweep_wide
from pepspan_engine.search_space.allowance import Allowance
from pepspan_engine.search_space.candidates import CandidateBlock
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.peaks import PeakCleaning, prepare_peaks
from pepspan_engine.spectra.queries import Queries, Windows
from pepspan_engine.top_candidates import PreparedQueries, ScoringSetup, choose_top_candidates

SHORTLIST_PLACES = 32
"""The number of peptidoforms that a query's shortlist holds."""
_WIDE_WINDOW_DA = 100.0
"""The window width from which `wide_band` is the faster scorer."""


class QueryBatch(NamedTuple):
    """A batch of queries of similar mass, ready to be scored against candidates."""

    prepared: PreparedQueries
    windows: Windows
    band: Band
    """The rank vectors, laid out for the band scorer."""

    @property
    def size(self) -> int:
        """Return the number of queries."""
        return len(self.prepared.queries.charge)


class SecondSpectra(NamedTuple):
    """The electron spectra of one run's pairs, and the model and settings that score them."""

    row_of: Ints
    """[spectrum]: the row of its partner."""
    tables: ModelTables
    cleaning: PeakCleaning


@dataclass(frozen=True)
class Matcher:
    """The scorer of spectra that share a model and tolerances.

    It keeps no state between batches, so a query's matches do not depend on the rest of its batch.
    """

    scoring: ScoringSetup
    cleaning: PeakCleaning
    precursor_tolerance: Tolerance
    isotope_errors: Sequence[int]
    longest: int
    """The greatest peptide length, in residues."""
    counted_series: tuple[int, int] = B_AND_Y
    """The ion series that the hypergeometric score counts."""
    second: SecondSpectra | None = None
    """The partners of paired spectra. If set, every query is a pair from that one run."""
    network: Network | None = None
    """The phosphopeptide model, which is used if a variable modification is a phosphate."""
    localises: bool = True
    """Whether to compute the site probabilities of modifications."""
    is_open: bool = False
    """Whether a difference from the precursor's mass may be a modification; see `open_matches`."""

    @cached_property
    def _phospho(self) -> PhosphoRanking | None:
        return PhosphoRanking.of(self.scoring, self.network)

    @cached_property
    def _placing(self) -> Placing:
        return make_placing(self.scoring.alphabet)

    def with_alphabet(self, alphabet: Alphabet) -> "Matcher":
        """Return the matcher of another channel, or of other modifications."""
        # A new matcher builds its tables anew, which a single live spectrum would feel.
        if alphabet is self.scoring.alphabet:
            return self
        return replace(self, scoring=self.scoring._replace(alphabet=alphabet))

    @property
    def shortlists_by_rank_vectors(self) -> bool:
        """Whether `shortlist` scores by those alone, as a lookup does."""
        return not (self.scoring.ranks_by_hypergeometric or self._phospho)

    def prepare(
        self, spectra: Spectra, queries: Queries, windows: Windows | None = None
    ) -> QueryBatch:
        """Return the queries with their precursor windows, ranked peaks and score vectors."""
        windows = windows or make_windows(queries, self.precursor_tolerance, self.isotope_errors)
        peaks = prepare_peaks(spectra, queries, self.cleaning)
        ranks, shared_peaks = (empty_vectors(queries, windows, self.longest) for _ in range(2))
        fill_rank_vectors(ranks, queries, peaks, self.scoring.tables)
        fill_shared_peak_vectors(shared_peaks, queries, peaks, self.counted_series)
        partners = self.partners(spectra, queries)
        if self.second is not None:
            others = empty_vectors(queries, windows, self.longest)
            fill_rank_vectors(others, queries, *partners)
            add_vectors(ranks, others)
        is_coisolated = are_coisolated(spectra, queries, self.precursor_tolerance)
        prepared = PreparedQueries(queries, peaks, ranks, shared_peaks, partners, is_coisolated)
        return QueryBatch(prepared, windows, make_band(windows, ranks))

    def partners(self, spectra: Spectra, queries: Queries) -> Partners:
        """Return the prepared peaks of each query's partner spectrum, or `NO_PARTNERS`."""
        if self.second is None:
            return NO_PARTNERS
        row_of, tables, cleaning = self.second
        others = queries._replace(spectrum=row_of[queries.spectrum])
        return Partners(prepare_peaks(spectra, others, cleaning), tables)

    def plain_masses(self, windows: Windows) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds of the candidate masses to fetch for these windows.

        They are masses without variable modifications: one range for each window and each shift.
        """
        shifts = np.unique(self.scoring.alphabet.combination_shift)[:, None]
        return (windows.low - shifts).ravel(), (windows.high - shifts).ravel()

    def empty_shortlist(self, queries: int, threshold: Int16s | int = EMPTY) -> Shortlist:
        """Return an empty shortlist that accepts no score below `threshold`."""
        shortlist = empty_shortlist(queries, SHORTLIST_PLACES, self.longest)
        shortlist.threshold[:] = threshold
        return shortlist

    def shortlist(
        self, batch: QueryBatch, blocks: Iterable[CandidateBlock], allowance: Allowance
    ) -> Shortlist:
        """Score all candidates in the blocks, and return the best peptidoforms of each query.

        The scores come from the rank vectors, or from shared peaks if the search ranks by the
        hypergeometric score.
        """
        band, shortlist = batch.band, self.empty_shortlist(batch.size)
        is_wide = self.precursor_tolerance.width_da(1000.0) >= _WIDE_WINDOW_DA
        if is_wide and self.shortlists_by_rank_vectors:
            vectors, alphabet = batch.prepared.rank_vectors, self.scoring.alphabet
            sweep_wide(batch.windows, vectors, blocks, alphabet, allowance, shortlist)
            return shortlist
        if self.scoring.ranks_by_hypergeometric:
            band = make_band(batch.windows, batch.prepared.shared_peak_vectors)
        elif self._phospho:
            return self._phospho.shortlist(batch.prepared, band, blocks, allowance, shortlist)
        for block in blocks:
            sweep(band, block, self.scoring.alphabet, allowance, shortlist)
        return shortlist

    def top_candidates(
        self,
        batch: QueryBatch,
        shortlist: Shortlist,
        peptides: RandomPeptides,
        search_class: int,
        priors: Floats | None = None,
    ) -> Matches:
        """Rescore a shortlist, and return each query's best few sequences, best first.

        `peptides` is the null model of their p-values. `priors` are the log odds of spliced
        peptides' junctions, by query and shortlist place. They weigh the choice and the E-values.
        """
        matches = self._best_matches(batch, shortlist, peptides, search_class, priors)
        if priors is None:
            return matches
        prior = priors[matches.scores["query"], matches.scores["place"]]
        return matches._replace(evalue=matches.evalue / np.exp(prior)).with_scores(
            junction_prior=prior
        )

    def open_matches(
        self,
        batch: QueryBatch,
        blocks_of: Callable[[Floats, Floats], Iterable[CandidateBlock]],
        allowance: Allowance,
        peptides: RandomPeptides,
        search_class: int,
    ) -> tuple[Shortlist, Matches]:
        """Return the `shortlist` of an open search, and its top candidates, plain and shifted.

        `blocks_of` gives the candidates for `plain_masses`.
        """
        prepared, alphabet = batch.prepared, self.scoring.alphabet
        window, isotope_errors = self.precursor_tolerance, self.isotope_errors
        observed, vectors = prepared.queries.neutral_mass, prepared.rank_vectors
        shortlist, shifted = self.empty_shortlist(batch.size), self.empty_shortlist(batch.size)
        blocks = blocks_of(*self.plain_masses(batch.windows))
        second = parent_masses(observed), shifted
        sweep_wide(batch.windows, vectors, blocks, alphabet, allowance, shortlist, second)
        shifted = joined_shortlists(shortlist, shifted)
        if self._phospho:
            blocks = blocks_of(*self.plain_masses(batch.windows))
            shortlist = self.shortlist(batch, blocks, allowance)
        if fitting := fitting_window(window):
            windows = make_windows(prepared.queries, fitting, isotope_errors)
            fitted = replace(self, precursor_tolerance=fitting).shortlist(
                QueryBatch(prepared, windows, make_band(windows, vectors)),
                blocks_of(*self.plain_masses(windows)),
                allowance,
            )
            shortlist = joined_shortlists(shortlist, fitted)

        priors = fitting_priors(shortlist, observed, alphabet, window, isotope_errors)
        plain = self._best_matches(batch, shortlist, peptides, search_class, priors)
        plain.scores["shift_prior"] = priors[plain.scores["query"], plain.scores["place"]]
        if fitting:
            plain = with_fitting_evalues(plain, fitted.candidates)
        rules = ShiftRules(window, np.array(isotope_errors), best_evidence(plain, batch.size))
        scores = choose_shifted(shifted, prepared, self.scoring, peptides, rules)
        found = self._matches(CandidateFamily(prepared, scores), shifted, peptides, search_class)
        return shortlist, with_shifted(plain, found, batch.size, window, isotope_errors)

    def _best_matches(
        self,
        batch: QueryBatch,
        shortlist: Shortlist,
        peptides: RandomPeptides,
        search_class: int,
        priors: Floats | None,
    ) -> Matches:
        """Return `top_candidates`, with the priors in their choice and rivals only."""
        prepared = batch.prepared
        if self._phospho is None:
            scores = choose_top_candidates(shortlist, prepared, self.scoring, peptides, priors)
            family = CandidateFamily(prepared, scores)
            return self._matches(family, shortlist, peptides, search_class)
        families = self._phospho.top_candidates(shortlist, prepared, peptides, priors)
        matches = Matches.concatenate(
            [self._matches(each, shortlist, peptides, search_class) for each in families]
        )
        likelihood = matches.scores["prefix_likelihood"] + matches.scores["suffix_likelihood"]
        return matches.take(np.lexsort((-likelihood, matches.scores["query"])))

    def _matches(
        self,
        family: CandidateFamily,
        shortlist: Shortlist,
        peptides: RandomPeptides,
        search_class: int,
    ) -> Matches:
        """Complete the match records with precursor errors, E-values and site localisation."""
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
