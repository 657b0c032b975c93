"""Executors, which run the tasks of an index build or a search on threads or on a cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.progress import Progress

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class TaskExecutor(Protocol):
    """The interface for running many tasks that share some data."""

    def map(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        """Yield `task(shared, item)` for each item, in order.

        A cluster pickles all three, and may run a task more than once, even at the same time.
        """


class Threads(NamedTuple):
    """A `TaskExecutor` that runs its tasks on a thread pool of this process."""

    pool: Executor

    def map(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        """Yield `task(shared, item)` for each item, in order."""
        return self.pool.map(partial(task, shared), items)


@contextmanager
def cluster_at(
    address: str | None, workers: int, progress: Progress
) -> Iterator[TaskExecutor | None]:
    """Yield the cluster that `--cluster` names, or None. Dask is imported only for a cluster."""
    if address is None:
        yield None
        return
    try:
        from pepspan_indexer.support.cluster import connected
    except ModuleNotFoundError as error:
        raise SettingError(
            f"--cluster needs Dask, and {error.name} is not installed; in a clone of pepspan, run "
            '`pip install -c constraints.txt ".[cluster]"`.'
        ) from None
    with connected(str(address), workers, progress) as cluster:
        yield cluster
