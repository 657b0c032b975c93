"""Which classes are scored in place in their sequences, and the shortlist that this gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.lookup.in_place import Subsequences, score_in_place
from pepspan_engine.matching import Matcher, QueryBatch
from pepspan_engine.pvalues.random_peptides import RandomPeptides
from pepspan_engine.pvalues.thresholds import find_thresholds
from pepspan_engine.runtime.arrays import Int16s
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist
from pepspan_engine.scoring.vectors import ScoreVectors
from pepspan_engine.search_space.allowance import Allowance
from pepspan_engine.search_space.budget import SearchClass
from pepspan_engine.spectra.queries import Windows
from pepspan_indexer.building.estimates import count_non_specific
from pepspan_indexer.index import PeptideSpace
from pepspan_indexer.lookup.derived import Derivation

FEWEST_STORED = 2_000_000
"""The number of stored non-specific peptides from which reading them is the slower way."""
_MOST_RESIDUES = 1 << 28
"""Every batch passes over all residues, and cannot be interrupted meanwhile."""
_MOST_COMBINATIONS = 128
_WIDEST_DA, _TYPICAL_MASS = 0.25, 2000.0
"""Wider windows share so many candidates that the band scorer is faster."""


def has_narrow_windows(matcher: Matcher) -> bool:
    """Return whether a matcher's precursor windows are narrow enough for scoring in place."""
    return bool(matcher.precursor_tolerance.width_da(_TYPICAL_MASS) <= _WIDEST_DA)


@dataclass(frozen=True, eq=False)
class InPlaceSearch:
    """The way to score one class without making blocks of its peptides."""

    peptides: Subsequences
    alphabet: Alphabet
    allowance: Allowance
    stored_peptides: int | None
    """The number of distinct peptides, if the index stores the class."""

    @staticmethod
    def of(
        search_class: SearchClass,
        source: PeptideSpace,
        derivation: Derivation,
        alphabet: Alphabet,
        allowance: Allowance,
    ) -> "InPlaceSearch | None":
        """Return the search of a class whose peptides may start or end anywhere, if it pays."""
        stored = source.peptide_count if search_class.is_indexed else None
        if stored is None:
            pays = search_class.non_enzymatic_termini > 0 and not derivation.is_variant
        else:
            pays = stored >= FEWEST_STORED and not derivation.rules.digestion.misses.any()
        fits = (
            len(derivation.residues) <= _MOST_RESIDUES
            and len(alphabet.combination_shift) <= _MOST_COMBINATIONS
        )
        peptides = Subsequences(
            derivation.residues,
            derivation.rules,
            derivation.non_enzymatic_termini,
            derivation.any_missed_cleavages,
        )
        return InPlaceSearch(peptides, alphabet, allowance, stored) if pays and fits else None

    def suits(self, matcher: Matcher) -> bool:
        """Return whether the windows are narrow, and the shortlist goes by the rank vectors."""
        by_ranks = self.stored_peptides is None or matcher.shortlists_by_rank_vectors
        return by_ranks and has_narrow_windows(matcher)

    def shortlist(
        self, matcher: Matcher, batch: QueryBatch, null_model: RandomPeptides, least: Int16s
    ) -> Shortlist:
        """Return the best peptidoforms.

        Those of a generated class reach both `least` and the class's score thresholds.
        """
        vectors = batch.prepared.rank_vectors
        if self.stored_peptides is not None:
            shortlist = self._scored(batch.windows, vectors, matcher.empty_shortlist(batch.size))
            # The index has each peptide once, and gives no decoy to one whose reverse is a target.
            share = self.stored_peptides / self._occurrences
            shortlist.candidates[:] = np.ceil(shortlist.candidates * share)
            shortlist.has_decoy_twin[:] = False
            return shortlist
        # A generated peptide on a precursor that the file does not state would be two guesses.
        is_stated = ~batch.prepared.is_coisolated[batch.windows.query]
        windows = Windows._make(column[is_stated] for column in batch.windows)
        shortlist = self._scored(windows, vectors, matcher.empty_shortlist(batch.size, least))
        # Most shortlists are empty, and an infinite size spares those the generating function.
        targets = np.where(shortlist.score.max(axis=1) > EMPTY, shortlist.candidates / 2, np.inf)
        thresholds = find_thresholds(vectors, batch.windows, targets, null_model)
        shortlist.score[shortlist.score < thresholds.score[:, None]] = EMPTY
        return shortlist

    def _scored(self, windows: Windows, vectors: ScoreVectors, shortlist: Shortlist) -> Shortlist:
        score_in_place(self.peptides, self.alphabet, self.allowance, windows, vectors, shortlist)
        return shortlist

    @cached_property
    def _occurrences(self) -> int:
        """The number of non-specific peptides in the residues, with their repeats."""
        return int(count_non_specific(self.peptides.residues, self.peptides.rules).sum())
