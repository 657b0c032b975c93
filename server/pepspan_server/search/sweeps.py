"""Bringing queries and candidates together, task by task, within a budget of memory.

A spectrum batch fetches its own stored peptides by mass, or looks them up, and is done. Generated
ones come tile by tile, so a whole chunk of batches waits while all tiles pass.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pepspan_engine.matching import Matcher
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.shortlist import merge_entries
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_server.search.batches import (
    ClassThresholds,
    SpectrumBatch,
    choose_generated,
    match_at_once,
)
from pepspan_server.search.channel_competition import across_channels
from pepspan_server.search.spaces import (
    ClassSpace,
    GeneratedSpace,
    SampledSpace,
    in_each_channel,
    in_place_search_of,
    tiled_spaces,
    trie_search_of,
)
from pepspan_server.search.tiles import MOST_LANES_PER_QUERY, Chunk
from pepspan_server.settings import SpliceStrategy
from pepspan_server.workers import Workers

QUERIES_PER_TASK = 256
_MOST_TILE_TASKS, _FEWEST_IN_PLACE_TASKS = 4096, 4
_FEWEST_TASKS, _BYTES_PER_QUERY = 16, 1_000_000
"""The bytes allow for a heavy query on each of several threads."""


@dataclass(frozen=True)
class Sweeper:
    """Splits the matching of queries against some classes into tasks, and gathers the results."""

    matcher: Matcher
    spaces: Sequence[ClassSpace]
    strategy: SpliceStrategy
    workers: Workers

    def match(self, run: str, spectra: Spectra, queries: Queries) -> Matches:
        """Return the top candidates of every class."""
        generated = in_each_channel(tiled_spaces(self.spaces, self.matcher))
        progress, found = self.workers.progress, list[Matches]()
        for space in in_each_channel(self.spaces):
            if in_place_search_of(space, self.matcher):
                continue
            # This makes each sample once, before the tasks need it.
            size = space.sample.class_size if isinstance(space, SampledSpace) else 0
            if isinstance(space, GeneratedSpace) and not space.channel:
                kind = space.search_class
                progress.note(
                    f"{run}: about {size:.1e} {kind} candidates, at penalty {kind.penalty:g}"
                )
        for chunk in self._chunks(queries) if generated else [queries]:
            # The heaviest take longest, and would leave the other threads idle if they came last.
            size = self._task_size(len(chunk.charge))
            starts = range(0, len(chunk.charge), size)[::-1]
            parts = (chunk.take(slice(start, start + size)) for start in starts)
            batches = [SpectrumBatch(self.matcher, spectra, part) for part in parts]
            progress.stage(f"Searching {run}", len(chunk.charge))
            stored, limits = self._match_at_once(batches)
            found += stored
            for space, own_limits in zip(generated, zip(*limits, strict=True), strict=True):
                progress.stage(f"Searching {run} ({space.search_class})", space.generator.tiles)
                found += self._match_generated(space, batches, own_limits)
        joined = Matches.concatenate(found)
        if (channels := len(self.spaces[0].channels)) > 1:
            joined = across_channels(joined, channels, self.matcher.scoring.ranks_by_hypergeometric)
        # Each precursor that is tried for a spectrum is another chance of a random match.
        tries = np.bincount(queries.spectrum)[joined.queries.spectrum]
        return joined._replace(evalue=joined.evalue * tries)

    def _task_size(self, queries: int) -> int:
        """Return the queries in a task: more if each task must map or list much anew."""
        if any(in_place_search_of(space, self.matcher) for space in self.spaces):
            # Such a query takes milliseconds, so even a small run is worth sharing among threads.
            return min(max(-(-queries // _FEWEST_IN_PLACE_TASKS), 64), QUERIES_PER_TASK)
        searches = (trie_search_of(space, self.matcher) for space in self.spaces)
        maps_anew = any(search and search.table.pages.may_exceed for search in searches)
        if not (maps_anew or self.matcher.is_open):
            return QUERIES_PER_TASK
        fitting = min(self.workers.chunk_bytes // _BYTES_PER_QUERY, queries // _FEWEST_TASKS)
        return min(max(fitting, QUERIES_PER_TASK), 4 * QUERIES_PER_TASK)

    def _chunks(self, queries: Queries) -> Iterator[Queries]:
        """Split the queries by the memory that their peaks, vectors, band and anchors will take."""
        mass, windows = queries.neutral_mass, len(self.matcher.isotope_errors)
        lanes = windows * (1 + self.matcher.precursor_tolerance.width_da(mass) + mass / 2000)
        if self.strategy is not SpliceStrategy.PRUNE:
            lanes = np.minimum(lanes, MOST_LANES_PER_QUERY)
        chunk = np.cumsum(12_000 + mass * (5 + 2 * windows + 7 * lanes)) // self.workers.chunk_bytes
        for number in np.unique(chunk):
            yield queries.take(np.flatnonzero(chunk == number))

    def _match_at_once(
        self, batches: Sequence[SpectrumBatch]
    ) -> tuple[list[Matches], list[list[ClassThresholds]]]:
        """Return the untiled classes' top candidates, and each batch's thresholds in the others."""
        found, limits = list[Matches](), []
        done = self.workers.executor.map(match_at_once, self.spaces, batches)
        for batch, (matches, own_limits) in zip(batches, done, strict=True):
            found += map(batch.renumbered, matches)
            limits.append(own_limits)
            self.workers.progress.advance(len(batch.queries.charge))
        return found, limits

    def _match_generated(
        self,
        space: GeneratedSpace,
        batches: Sequence[SpectrumBatch],
        limits: Sequence[ClassThresholds],
    ) -> list[Matches]:
        """Return each batch's top candidates in a generated class, after all its tiles."""
        workers, tiles = self.workers, range(space.generator.tiles)
        chunk = Chunk(space, self.strategy, batches, [own.thresholds for own in limits])
        if not workers.cluster:
            chunk.prepare(workers.pool.map)
        shortlists = [
            self.matcher.empty_shortlist(len(candidates), thresholds.score)._replace(
                candidates=candidates
            )
            for candidates, thresholds in limits
        ]
        size = -(-len(tiles) // _MOST_TILE_TASKS)
        tasks = [tiles[first : first + size] for first in tiles[::size]]
        for own, found in zip(tasks, workers.executor.map(Chunk.search, chunk, tasks), strict=True):
            for shortlist, entries in zip(shortlists, found, strict=True):
                merge_entries(shortlist, entries)
            workers.progress.advance(len(own))
        chosen = workers.executor.map(
            choose_generated, space, zip(batches, shortlists, strict=True)
        )
        return [batch.renumbered(own) for batch, own in zip(batches, chosen, strict=True)]
