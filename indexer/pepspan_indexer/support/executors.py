"""Who does the tasks of an index or a search: this machine's threads, or a cluster."""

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
    def map(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        """Yield `task(shared, item)` for each item, in order.

        A cluster pickles all three, and may run a task more than once, even at the same time.
        """


class Threads(NamedTuple):
    pool: Executor

    def map(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        return self.pool.map(partial(task, shared), items)


@contextmanager
def cluster_at(
    address: str | None, workers: int, progress: Progress
) -> Iterator[TaskExecutor | None]:
    """Yield the cluster that `--cluster` names, if any. Dask is imported only then."""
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
