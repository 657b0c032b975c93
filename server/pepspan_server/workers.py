"""What a search works with."""

from concurrent.futures import Executor
from typing import NamedTuple

from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.executors import Crew, Threads


class Workers(NamedTuple):
    """Where one search's work runs, how much memory it may hold, and who hears of it."""

    pool: Executor
    wave_bytes: int
    progress: Progress
    cluster: Crew | None = None

    @property
    def crew(self) -> Crew:
        """Takes the sweeps. All else stays on the pool."""
        return self.cluster or Threads(self.pool)
