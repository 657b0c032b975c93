"""Spectrum batches: a few hundred queries close in mass, and the tasks that match them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pepspan_engine.matching import Matcher, QueryBatch
from pepspan_engine.pvalues.thresholds import IMPOSSIBLE_SCORE, ScoreThresholds, find_thresholds
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_engine.splicing.priors import shortlist_priors
from pepspan_server.search.lookups import look_up
from pepspan_server.search.spaces import (
    ClassSpace,
    DictionarySpace,
    GeneratedSpace,
    SampledSpace,
    in_each_channel,
    in_place_search_of,
    tiled_spaces,
    trie_search_of,
)


@dataclass(eq=False)
class SpectrumBatch:
    """The queries of one task, with their spectra and matcher.

    Pickled, it takes along only its own spectra, under new numbers.
    """

    matcher: Matcher
    spectra: Spectra
    queries: Queries
    _prepared: QueryBatch | None = None

    @property
    def prepared(self) -> QueryBatch:
        """The peaks, score vectors and band of the queries, made at first use."""
        # In Python 3.11 a `cached_property` has one lock for all instances, where threads queue.
        self._prepared = self._prepared or self.matcher.prepare(self.spectra, self.queries)
        return self._prepared

    def renumbered(self, matches: Matches) -> Matches:
        """Return a task's matches under this batch's spectrum numbers, wherever it ran."""
        return matches._replace(queries=self.queries.take(matches.scores["query"]))

    def __reduce__(self) -> tuple[Any, ...]:
        rows, spectrum = np.unique(self.queries.spectrum, return_inverse=True)
        second = self.matcher.second
        if second is not None:
            partners = np.arange(len(rows)) + len(rows)
            rows, second = np.append(rows, second.row_of[rows]), second._replace(row_of=partners)
        queries = self.queries._replace(spectrum=spectrum)
        return SpectrumBatch, (
            replace(self.matcher, second=second),
            self.spectra.take(rows),
            queries,
        )


class ClassThresholds(NamedTuple):
    """Candidate count and score threshold of each query in one generated class."""

    candidates: Ints
    thresholds: ScoreThresholds


def match_at_once(
    spaces: Sequence[ClassSpace], batch: SpectrumBatch
) -> tuple[list[Matches], list[ClassThresholds]]:
    """Return the top candidates of the classes that need no tiles, and the others' thresholds."""
    matcher, found, tiled = batch.matcher, [], tiled_spaces(spaces, batch.matcher)
    # A prepared batch takes much memory, and is kept only if tiles will need it.
    prepared = batch.prepared if tiled else matcher.prepare(batch.spectra, batch.queries)
    least = np.full(len(batch.queries.charge), EMPTY, np.int16)
    known_evalue = np.full(len(least), np.inf)
    by_dictionary = [space for space in spaces if isinstance(space, DictionarySpace)]
    for each, shortlist in look_up(matcher, prepared, in_each_channel(by_dictionary)):
        found.append(
            _top_candidates(each, matcher.with_alphabet(each.alphabet), prepared, shortlist)
        )
    for first in sorted(spaces, key=lambda each: not each.search_class.is_indexed):
        if first in tiled or first in by_dictionary:
            continue
        # All channels of a class meet the same thresholds.
        before = least, known_evalue.copy()
        for space in first.channels:
            own = matcher.with_alphabet(space.alphabet)
            if _places_shifts(space, own):
                shortlist, matches = _open_matches(space, own, prepared)
            else:
                shortlist = _shortlist(space, own, prepared, *before)
                matches = _top_candidates(space, own, prepared, shortlist)
            found.append(matches)
            if space.search_class.is_indexed and not own.scoring.ranks_by_hypergeometric:
                least = np.maximum(least, shortlist.score.max(axis=1))
                np.minimum.at(known_evalue, found[-1].scores["query"], found[-1].evalue)
    return found, [
        _class_thresholds(space, matcher.with_alphabet(space.alphabet), prepared, least)
        for space in in_each_channel(tiled)
    ]


def _places_shifts(space: ClassSpace, matcher: Matcher) -> bool:
    """Say whether fragments may carry a shift. Beyond the base class it would be a second guess."""
    is_base = space.number == 0 and not trie_search_of(space, matcher)
    return matcher.is_open and is_base and not matcher.scoring.ranks_by_hypergeometric


def _open_matches(
    space: ClassSpace, matcher: Matcher, batch: QueryBatch
) -> tuple[Shortlist, Matches]:
    shortlist, matches = matcher.open_matches(
        batch, space.stored_blocks, space.allowance, space.peptides, space.number
    )
    matches.scores["channel"] = space.channel
    return shortlist, matches


def _shortlist(
    space: ClassSpace, matcher: Matcher, batch: QueryBatch, least: np.ndarray, known_evalue: Floats
) -> Shortlist:
    """Return the best peptidoforms of a class that is scored in place, looked up, or stored."""
    if in_place := in_place_search_of(space, matcher):
        return in_place.shortlist(matcher, batch, space.peptides, least)
    if isinstance(space, SampledSpace) and (search := trie_search_of(space, matcher)):
        candidates, thresholds = _class_thresholds(space, matcher, batch, least)
        shortlist = search.shortlist(matcher, batch, thresholds.score, known_evalue)
        return shortlist._replace(candidates=candidates)
    blocks = space.stored_blocks(*matcher.plain_masses(batch.windows))
    return matcher.shortlist(batch, blocks, space.allowance)


def _class_thresholds(
    space: SampledSpace, matcher: Matcher, prepared: QueryBatch, least: np.ndarray
) -> ClassThresholds:
    """Return the thresholds of a class, none below the score in `least`."""
    candidates = space.sample.candidates(matcher, prepared, space.allowance)
    thresholds = find_thresholds(
        prepared.prepared.rank_vectors, prepared.windows, candidates / 2, space.peptides
    )
    score = np.maximum(thresholds.score, least)
    if not space.search_class.is_indexed:
        # A generated peptide on a precursor that the file does not state would be two guesses.
        score[prepared.prepared.is_coisolated] = IMPOSSIBLE_SCORE
    return ClassThresholds(candidates, thresholds._replace(score=score))


def choose_generated(space: GeneratedSpace, listed: tuple[SpectrumBatch, Shortlist]) -> Matches:
    """Return the top candidates of a batch's shortlists in a generated class."""
    batch, shortlist = listed
    matcher = batch.matcher.with_alphabet(space.alphabet)
    return _top_candidates(space, matcher, batch.prepared, shortlist)


def _top_candidates(
    space: ClassSpace, matcher: Matcher, batch: QueryBatch, shortlist: Shortlist
) -> Matches:
    priors = None
    if space.search_class.is_ab_initio:
        priors = shortlist_priors(
            shortlist, batch.prepared.rank_vectors, space.alphabet.nominal_mass
        )
    matches = matcher.top_candidates(batch, shortlist, space.peptides, space.number, priors)
    matches.scores["channel"] = space.channel
    return matches
