"""Bringing queries and candidates together on the thread pool, within a budget of memory.

Stored peptides come in order of mass, so a batch of queries fetches its own and is done. Generated
ones come tile by tile, so a whole wave of batches waits while all tiles pass.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pepspan_engine.arrays import Int16s
from pepspan_engine.band import STRIP, sweep
from pepspan_engine.floors import HOPELESS, Floors, find_floors
from pepspan_engine.generated import wanted_masses
from pepspan_engine.matching import Batch, Matcher, Matches
from pepspan_engine.progress import Progress
from pepspan_engine.queries import Queries, Windows
from pepspan_engine.shortlist import EMPTY, Shortlist, absorb
from pepspan_engine.spectra import Spectra
from pepspan_engine.splicing.anchors import Lanes, make_anchors, make_lanes
from pepspan_engine.splicing.prune import make_sides, prune_and_join
from pepspan_server.lookups import look_up
from pepspan_server.settings import SpliceStrategy
from pepspan_server.spaces import ClassSpace, GeneratedSpace, LookedUpSpace, Splicing

QUERIES_PER_TASK = 256

_MOST_LANES_PER_QUERY = 24
# Rough estimates; only their ratio matters.
_NS_PER_JOINED_PEPTIDE, _NS_PER_HALF_AND_STRIP = 45.0, 10.0

_TileWork = Callable[[int, Sequence[Shortlist]], None]


class _Waiting(NamedTuple):
    batch: Batch
    stored_best: Int16s
    """By query: the best sum of cuts of any stored peptide, which a generated one has to reach."""


@dataclass(frozen=True)
class Sweeper:
    matcher: Matcher
    spaces: Sequence[ClassSpace]
    strategy: SpliceStrategy
    wave_bytes: int
    pool: Executor
    progress: Progress

    def match(self, run: str, spectra: Spectra, queries: Queries) -> Matches:
        """Return the finalists of every class."""
        generated = [space for space in self.spaces if isinstance(space, GeneratedSpace)]
        found: list[Matches] = []

        def against_stored(own: Queries) -> tuple[list[Matches], _Waiting | None]:
            matches, waiting = self._match_stored(self.matcher.prepare(spectra, own))
            self.progress.advance(len(own.charge))
            return matches, waiting if generated else None

        for space in generated:
            size, kind = space.sample.class_size, space.search_class
            self.progress.note(
                f"{run}: about {size:.1e} {kind} candidates, at penalty {kind.penalty:g}"
            )
        for wave in self._waves(queries) if generated else [queries]:
            self.progress.stage(f"Searching {run}", len(wave.charge))
            # The heaviest take longest, and would leave the other threads idle if they came last.
            starts = range(0, len(wave.charge), QUERIES_PER_TASK)[::-1]
            tasks = (wave.take(slice(start, start + QUERIES_PER_TASK)) for start in starts)
            done = list(self.pool.map(against_stored, tasks))
            found += [matches for each, _ in done for matches in each]
            waiting = [each for _, each in done if each]
            for space in generated:
                self.progress.stage(
                    f"Searching {run} ({space.search_class})", space.generator.tiles
                )
                found += self._match_generated(space, waiting)
        joined = Matches.concatenate(found)
        # Each precursor that is tried for a spectrum is another chance of a random match.
        tries = np.bincount(queries.spectrum)[joined.queries.spectrum]
        return joined._replace(evalue=joined.evalue * tries)

    def _waves(self, queries: Queries) -> Iterator[Queries]:
        """Split the queries by what their peaks, vectors, band and anchor tables will take."""
        mass, windows = queries.neutral_mass, len(self.matcher.isotope_errors)
        lanes = windows * (1 + self.matcher.precursor_tolerance.width_da(mass) + mass / 2000)
        if self.strategy is not SpliceStrategy.PRUNE:
            lanes = np.minimum(lanes, _MOST_LANES_PER_QUERY)
        wave = np.cumsum(12_000 + mass * (5 + 2 * windows + 7 * lanes)) // self.wave_bytes
        for number in np.unique(wave):
            yield queries.take(np.flatnonzero(wave == number))

    def _match_stored(self, batch: Batch) -> tuple[list[Matches], _Waiting]:
        matcher, found = self.matcher, []
        best = np.full(len(batch.prepared.queries.charge), EMPTY, np.int16)
        looked_up = [space for space in self.spaces if isinstance(space, LookedUpSpace)]
        for each, shortlist in look_up(matcher, batch, looked_up):
            found.append(matcher.finalists(batch, shortlist, each.peptides, each.number))
        for space in self.spaces:
            if space.search_class.is_indexed and not looked_up:
                # A new matcher builds its tables anew, which a single live spectrum would feel.
                if space.alphabet is not matcher.scoring.alphabet:
                    scoring = matcher.scoring._replace(alphabet=space.alphabet)
                    matcher = replace(matcher, scoring=scoring)
                blocks = space.source.blocks(*matcher.plain_masses(batch.windows))
                shortlist = matcher.shortlist(batch, blocks, space.allowance)
                found.append(matcher.finalists(batch, shortlist, space.peptides, space.number))
                if not matcher.scoring.ranks_by_hypergeometric:
                    best = np.maximum(best, shortlist.score.max(axis=1))
        return found, _Waiting(batch, best)

    def _match_generated(self, space: GeneratedSpace, wave: Sequence[_Waiting]) -> list[Matches]:
        matcher, batches, lock = self.matcher, [each.batch for each in wave], threading.Lock()
        shortlists, floors = zip(
            *self.pool.map(lambda w: self._set_floors(space, w), wave), strict=True
        )
        work = self._pruning(space, batches, floors) or self._joining(space, batches)

        def search_tile(tile: int) -> None:
            own = [
                matcher.empty_shortlist(b, f.score) for b, f in zip(batches, floors, strict=True)
            ]
            work(tile, own)
            with lock:
                for shortlist, part in zip(shortlists, own, strict=True):
                    absorb(shortlist, part)
            self.progress.advance(1)

        def finalists(batch: Batch, shortlist: Shortlist) -> Matches:
            return matcher.finalists(batch, shortlist, space.peptides, space.number)

        list(self.pool.map(search_tile, range(space.generator.tiles)))
        return list(self.pool.map(finalists, batches, shortlists))

    def _set_floors(self, space: GeneratedSpace, waiting: _Waiting) -> tuple[Shortlist, Floors]:
        """Return an empty shortlist that knows its number of candidates, and the floors."""
        batch = waiting.batch
        shortlist = self.matcher.empty_shortlist(batch)
        shortlist.candidates[:] = space.sample.candidates(self.matcher, batch, space.allowance)
        vectors, targets = batch.prepared.rank_vectors, shortlist.candidates / 2
        floors = find_floors(vectors, batch.windows, targets, space.peptides)
        # A novel peptide on a precursor that the file does not state is two guesses at once.
        least = np.where(batch.prepared.is_coisolated, HOPELESS, waiting.stored_best)
        shortlist.floor[:] = floors.score[:] = np.maximum(floors.score, least)
        return shortlist, floors

    def _joining(self, space: GeneratedSpace, batches: Sequence[Batch]) -> _TileWork:
        windows = Windows._make(
            map(np.concatenate, zip(*(b.windows for b in batches), strict=True))
        )
        wanted, alphabet = (
            wanted_masses(*self.matcher.plain_masses(windows)),
            self.matcher.scoring.alphabet,
        )

        def work(tile: int, shortlists: Sequence[Shortlist]) -> None:
            for block in space.generator.blocks(tile, wanted):
                for batch, shortlist in zip(batches, shortlists, strict=True):
                    sweep(batch.band, block, alphabet, space.allowance, shortlist)

        return work

    def _pruning(
        self, space: GeneratedSpace, batches: Sequence[Batch], floors: Sequence[Floors]
    ) -> _TileWork | None:
        """Return None where joining is the only way, the one asked for, or the cheaper."""
        splicing = space.generator
        if not isinstance(splicing, Splicing) or self.strategy is SpliceStrategy.JOIN:
            return None
        lanes = [
            make_lanes(batch.windows, batch.prepared.rank_vectors, own, space.peptides)
            for batch, own in zip(batches, floors, strict=True)
        ]
        if self.strategy is SpliceStrategy.AUTO and not _is_pruning_cheaper(
            space, splicing, batches, lanes
        ):
            return None
        vectors = (batch.prepared.rank_vectors for batch in batches)
        tables = list(
            self.pool.map(make_anchors, lanes, vectors, floors, [space.peptides] * len(lanes))
        )

        def work(tile: int, shortlists: Sequence[Shortlist]) -> None:
            sides = make_sides(splicing.junctions.tile(tile), splicing.alphabet, splicing.rules)
            for anchors, shortlist in zip(tables, shortlists, strict=True):
                prune_and_join(anchors, sides, splicing.rules, shortlist)

        return work


def _is_pruning_cheaper(
    space: GeneratedSpace, splicing: Splicing, batches: Sequence[Batch], lanes: Sequence[Lanes]
) -> bool:
    count = sum(len(each.parent_mass) for each in lanes)
    queries = sum(len(batch.prepared.queries.charge) for batch in batches)
    peptides = space.sample.class_size
    pruning = splicing.junctions.half_count * count / STRIP * _NS_PER_HALF_AND_STRIP
    return count <= _MOST_LANES_PER_QUERY * queries and pruning < peptides * _NS_PER_JOINED_PEPTIDE
