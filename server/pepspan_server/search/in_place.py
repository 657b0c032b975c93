"""Which classes are scored in place in their sequences, and the shortlist that this gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.matching import Matcher, QueryBatch
from pepspan_engine.runtime.arrays import Int16s
from pepspan_engine.scoring.shortlist import Shortlist
from pepspan_engine.search_space.allowance import Allowance
from pepspan_engine.search_space.budget import SearchClass
from pepspan_indexer.building.estimates import count_non_specific
from pepspan_indexer.index import PeptideSpace
from pepspan_indexer.lookup.derived import Derivation
from pepspan_indexer.lookup.in_place import score_in_place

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

    derivation: Derivation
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
        return InPlaceSearch(derivation, alphabet, allowance, stored) if pays and fits else None

    def suits(self, matcher: Matcher) -> bool:
        """Return whether the windows are narrow, and the shortlist goes by the rank vectors."""
        by_ranks = self.stored_peptides is None or matcher.shortlists_by_rank_vectors
        return by_ranks and has_narrow_windows(matcher)

    def shortlist(self, matcher: Matcher, batch: QueryBatch, least: Int16s) -> Shortlist:
        """Return the best peptidoforms. Of a generated class, none scores below `least`."""
        windows, vectors = batch.windows, batch.prepared.rank_vectors
        shortlist = matcher.empty_shortlist(batch.size)
        if self.stored_peptides is None:
            shortlist.threshold[:] = least
            # A generated peptide on a precursor that the file does not state would be two guesses.
            is_stated = ~batch.prepared.is_coisolated[windows.query]
            windows = windows._make(column[is_stated] for column in windows)
        score_in_place(self.derivation, self.alphabet, self.allowance, windows, vectors, shortlist)
        if self.stored_peptides is not None:
            # The index has each peptide once, and gives no decoy to one whose reverse is a target.
            shortlist.candidates[:] = np.ceil(
                shortlist.candidates * (self.stored_peptides / self._occurrences)
            )
            shortlist.has_decoy_twin[:] = False
        return shortlist

    @cached_property
    def _occurrences(self) -> int:
        """The number of non-specific peptides in the residues, with their repeats."""
        return int(count_non_specific(self.derivation.residues, self.derivation.rules).sum())
