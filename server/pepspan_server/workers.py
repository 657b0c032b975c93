"""The threads, memory and progress reporter that one task works with."""

from concurrent.futures import Executor
from typing import NamedTuple

from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.executors import TaskExecutor, Threads


class Workers(NamedTuple):
    """Where a task's work runs, how much memory it may hold, and where it reports."""

    pool: Executor
    chunk_bytes: int
    """The memory for the queries that wait while a generated class is searched."""
    progress: Progress
    cluster: TaskExecutor | None = None

    @property
    def executor(self) -> TaskExecutor:
        """The cluster, or else the pool. It takes the matching; all else stays on the pool."""
        return self.cluster or Threads(self.pool)
