"""The tasks of a generated class: some tiles of its sequences, against a whole wave of queries."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pepspan_engine.matching import Batch
from pepspan_engine.pvalues.thresholds import ScoreThresholds
from pepspan_engine.runtime.parallel import Map
from pepspan_engine.scoring.band import STRIP, sweep
from pepspan_engine.scoring.shortlist import Entries, Shortlist, entries_of
from pepspan_engine.search_space.generated import wanted_masses
from pepspan_engine.spectra.queries import Windows
from pepspan_engine.splicing.anchors import make_anchors, make_lanes
from pepspan_engine.splicing.prune import make_sides, prune_and_join
from pepspan_server.search.batches import SpectrumBatch
from pepspan_server.search.spaces import GeneratedSpace, Splicing
from pepspan_server.settings import SpliceStrategy

MOST_LANES_PER_QUERY = 24

# Rough estimates; only their ratio matters.
_NS_PER_JOINED_PEPTIDE, _NS_PER_HALF_AND_STRIP = 45.0, 6.0

_TileWork = Callable[[int, Sequence[Shortlist]], None]


class Chunk:
    """Its tables are made where they are first needed, so it travels to a worker without them."""

    def __init__(
        self,
        space: GeneratedSpace,
        strategy: SpliceStrategy,
        spectrum_batches: Sequence[SpectrumBatch],
        thresholds: Sequence[ScoreThresholds],
    ) -> None:
        self._space, self._strategy, self._spectrum_batches, self._thresholds = (
            space,
            strategy,
            spectrum_batches,
            thresholds,
        )
        self._lock = threading.Lock()
        self._work: _TileWork | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Chunk, (self._space, self._strategy, self._spectrum_batches, self._thresholds)

    def prepare(self, each: Map = map) -> _TileWork:
        with self._lock:
            if self._work is None:
                batches = [spectrum_batch.batch for spectrum_batch in self._spectrum_batches]
                self._work = self._pruning(batches, each) or self._joining(batches)
            return self._work

    def search(self, tiles: range) -> list[Entries]:
        """Return, for each portion, the best forms in those tiles."""
        work = self.prepare()
        shortlists = [
            spectrum_batch.matcher.empty_shortlist(len(thresholds.score), thresholds.score)
            for spectrum_batch, thresholds in zip(
                self._spectrum_batches, self._thresholds, strict=True
            )
        ]
        for tile in tiles:
            work(tile, shortlists)
        return [entries_of(shortlist) for shortlist in shortlists]

    def _joining(self, batches: Sequence[Batch]) -> _TileWork:
        space, matcher = self._space, self._spectrum_batches[0].matcher
        columns = zip(*(batch.windows for batch in batches), strict=True)
        wanted = wanted_masses(*matcher.plain_masses(Windows._make(map(np.concatenate, columns))))

        def work(tile: int, shortlists: Sequence[Shortlist]) -> None:
            for block in space.generator.blocks(tile, wanted):
                for batch, shortlist in zip(batches, shortlists, strict=True):
                    sweep(batch.band, block, matcher.scoring.alphabet, space.allowance, shortlist)

        return work

    def _pruning(self, batches: Sequence[Batch], each: Map) -> _TileWork | None:
        """Return None where joining is the only way, the one asked for, or the cheaper."""
        splicing, peptides = self._space.generator, self._space.peptides
        if not isinstance(splicing, Splicing) or self._strategy is SpliceStrategy.JOIN:
            return None
        vectors = [batch.prepared.rank_vectors for batch in batches]
        lanes = [
            make_lanes(batch.windows, own, thresholds, peptides)
            for batch, own, thresholds in zip(batches, vectors, self._thresholds, strict=True)
        ]
        count = sum(len(own.parent_mass) for own in lanes)
        if self._strategy is SpliceStrategy.AUTO and not self._is_pruning_cheaper(splicing, count):
            return None
        parts = zip(lanes, vectors, self._thresholds, strict=True)
        tables = list(each(lambda part: make_anchors(part[0], part[1], part[2], peptides), parts))

        def work(tile: int, shortlists: Sequence[Shortlist]) -> None:
            sides = make_sides(splicing.junctions.tile(tile), splicing.alphabet, splicing.rules)
            for anchors, shortlist in zip(tables, shortlists, strict=True):
                prune_and_join(anchors, sides, splicing.rules, shortlist)

        return work

    def _is_pruning_cheaper(self, splicing: Splicing, lanes: int) -> bool:
        queries = sum(len(thresholds.score) for thresholds in self._thresholds)
        pruning = splicing.junctions.half_count * lanes / STRIP * _NS_PER_HALF_AND_STRIP
        joining = self._space.sample.class_size * _NS_PER_JOINED_PEPTIDE
        return lanes <= MOST_LANES_PER_QUERY * queries and pruning < joining
