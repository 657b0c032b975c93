"""The tasks of one range of mass: a few hundred queries, and the stored peptides that they meet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pepspan_engine.matching import Batch, Matcher
from pepspan_engine.pvalues.thresholds import HOPELESS, ScoreThresholds, find_thresholds
from pepspan_engine.runtime.arrays import Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_server.search.lookups import look_up
from pepspan_server.search.spaces import ClassSpace, GeneratedSpace, LookedUpSpace


@dataclass(eq=False)
class SpectrumBatch:
    """Pickled, it takes along only its own spectra, under new numbers."""

    matcher: Matcher
    spectra: Spectra
    queries: Queries
    _batch: Batch | None = None

    @property
    def batch(self) -> Batch:
        # In Python 3.11 a `cached_property` has one lock for all instances, where threads queue.
        self._batch = self._batch or self.matcher.prepare(self.spectra, self.queries)
        return self._batch

    def renumbered(self, matches: Matches) -> Matches:
        """Return a task's matches under this portion's numbers, wherever it ran."""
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


class Odds(NamedTuple):
    """What a portion's queries are up against in one generated class."""

    candidates: Ints
    thresholds: ScoreThresholds


def match_stored(
    spaces: Sequence[ClassSpace], spectrum_batch: SpectrumBatch
) -> tuple[list[Matches], list[Odds]]:
    """Return the finalists of the stored classes, and the odds in each generated one."""
    generated = [space for space in spaces if isinstance(space, GeneratedSpace)]
    matcher, found = spectrum_batch.matcher, []
    # A batch takes much room, and is kept only if tiles will need it.
    batch = (
        spectrum_batch.batch
        if generated
        else matcher.prepare(spectrum_batch.spectra, spectrum_batch.queries)
    )
    best = np.full(len(spectrum_batch.queries.charge), EMPTY, np.int16)
    looked_up = [space for space in spaces if isinstance(space, LookedUpSpace)]
    for each, shortlist in look_up(matcher, batch, looked_up):
        found.append(matcher.top_candidates(batch, shortlist, each.peptides, each.number))
    for space in spaces:
        if space.search_class.is_indexed and not looked_up:
            # A new matcher builds its tables anew, which a single live spectrum would feel.
            if space.alphabet is not matcher.scoring.alphabet:
                scoring = matcher.scoring._replace(alphabet=space.alphabet)
                matcher = replace(matcher, scoring=scoring)
            blocks = space.source.blocks(*matcher.plain_masses(batch.windows))
            shortlist = matcher.shortlist(batch, blocks, space.allowance)
            found.append(matcher.top_candidates(batch, shortlist, space.peptides, space.number))
            if not matcher.scoring.ranks_by_hypergeometric:
                best = np.maximum(best, shortlist.score.max(axis=1))
    # A generated peptide on a precursor that the file does not state would be two guesses at once.
    best[batch.prepared.is_coisolated] = HOPELESS
    return found, [_odds(space, spectrum_batch, best) for space in generated]


def _odds(space: GeneratedSpace, spectrum_batch: SpectrumBatch, least: np.ndarray) -> Odds:
    batch = spectrum_batch.batch
    candidates = space.sample.candidates(spectrum_batch.matcher, batch, space.allowance)
    thresholds = find_thresholds(
        batch.prepared.rank_vectors, batch.windows, candidates / 2, space.peptides
    )
    return Odds(candidates, thresholds._replace(score=np.maximum(thresholds.score, least)))


def choose_generated(space: GeneratedSpace, listed: tuple[SpectrumBatch, Shortlist]) -> Matches:
    spectrum_batch, shortlist = listed
    return spectrum_batch.matcher.top_candidates(
        spectrum_batch.batch, shortlist, space.peptides, space.number
    )
