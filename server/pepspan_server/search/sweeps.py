"""Bringing queries and candidates together, task by task, within a budget of memory.

Stored peptides come in order of mass, so a portion of queries fetches its own and is done.
Generated ones come tile by tile, so a whole wave of portions waits while all tiles pass.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pepspan_engine.matching import Matcher
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.shortlist import absorb
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_server.search.batches import Odds, Portion, choose_generated, match_stored
from pepspan_server.search.spaces import ClassSpace, GeneratedSpace
from pepspan_server.search.tiles import MOST_LANES_PER_QUERY, Wave
from pepspan_server.settings import SpliceStrategy
from pepspan_server.workers import Workers

QUERIES_PER_TASK = 256
_MOST_TILE_TASKS = 4096


@dataclass(frozen=True)
class Sweeper:
    matcher: Matcher
    spaces: Sequence[ClassSpace]
    strategy: SpliceStrategy
    workers: Workers

    def match(self, run: str, spectra: Spectra, queries: Queries) -> Matches:
        """Return the finalists of every class."""
        generated = [space for space in self.spaces if isinstance(space, GeneratedSpace)]
        progress, found = self.workers.progress, list[Matches]()
        for space in generated:
            size, kind = space.sample.class_size, space.search_class
            progress.note(f"{run}: about {size:.1e} {kind} candidates, at penalty {kind.penalty:g}")
        for wave in self._waves(queries) if generated else [queries]:
            # The heaviest take longest, and would leave the other threads idle if they came last.
            starts = range(0, len(wave.charge), QUERIES_PER_TASK)[::-1]
            parts = (wave.take(slice(start, start + QUERIES_PER_TASK)) for start in starts)
            portions = [Portion(self.matcher, spectra, part) for part in parts]
            progress.stage(f"Searching {run}", len(wave.charge))
            stored, odds = self._match_stored(portions)
            found += stored
            for space, own_odds in zip(generated, zip(*odds, strict=True), strict=True):
                progress.stage(f"Searching {run} ({space.search_class})", space.generator.tiles)
                found += self._match_generated(space, portions, own_odds)
        joined = Matches.concatenate(found)
        # Each precursor that is tried for a spectrum is another chance of a random match.
        tries = np.bincount(queries.spectrum)[joined.queries.spectrum]
        return joined._replace(evalue=joined.evalue * tries)

    def _waves(self, queries: Queries) -> Iterator[Queries]:
        """Split the queries by what their peaks, vectors, band and anchor tables will take."""
        mass, windows = queries.neutral_mass, len(self.matcher.isotope_errors)
        lanes = windows * (1 + self.matcher.precursor_tolerance.width_da(mass) + mass / 2000)
        if self.strategy is not SpliceStrategy.PRUNE:
            lanes = np.minimum(lanes, MOST_LANES_PER_QUERY)
        wave = np.cumsum(12_000 + mass * (5 + 2 * windows + 7 * lanes)) // self.workers.wave_bytes
        for number in np.unique(wave):
            yield queries.take(np.flatnonzero(wave == number))

    def _match_stored(self, portions: Sequence[Portion]) -> tuple[list[Matches], list[list[Odds]]]:
        found, odds = list[Matches](), []
        done = self.workers.crew.map(match_stored, self.spaces, portions)
        for portion, (matches, own_odds) in zip(portions, done, strict=True):
            found += map(portion.renumbered, matches)
            odds.append(own_odds)
            self.workers.progress.advance(len(portion.queries.charge))
        return found, odds

    def _match_generated(
        self, space: GeneratedSpace, portions: Sequence[Portion], odds: Sequence[Odds]
    ) -> list[Matches]:
        workers, tiles = self.workers, range(space.generator.tiles)
        wave = Wave(space, self.strategy, portions, [own.floors for own in odds])
        if not workers.cluster:
            wave.prepare(workers.pool.map)
        shortlists = [
            self.matcher.empty_shortlist(len(candidates), floors.score)._replace(
                candidates=candidates
            )
            for candidates, floors in odds
        ]
        size = -(-len(tiles) // _MOST_TILE_TASKS)
        tasks = [tiles[first : first + size] for first in tiles[::size]]
        for own, found in zip(tasks, workers.crew.map(Wave.search, wave, tasks), strict=True):
            for shortlist, entries in zip(shortlists, found, strict=True):
                absorb(shortlist, entries)
            workers.progress.advance(len(own))
        chosen = workers.crew.map(choose_generated, space, zip(portions, shortlists, strict=True))
        return [portion.renumbered(own) for portion, own in zip(portions, chosen, strict=True)]
