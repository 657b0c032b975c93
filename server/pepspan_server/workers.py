"""What a search works with."""

from concurrent.futures import Executor
from typing import NamedTuple

from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.executors import TaskExecutor, Threads


class Workers(NamedTuple):
    """Where one search's work runs, how much memory it may hold, and who hears of it."""

    pool: Executor
    chunk_bytes: int
    progress: Progress
    cluster: TaskExecutor | None = None

    @property
    def executor(self) -> TaskExecutor:
        """Takes the sweeps. All else stays on the pool."""
        return self.cluster or Threads(self.pool)
