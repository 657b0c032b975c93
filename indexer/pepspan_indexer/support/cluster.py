"""Running tasks on a Dask cluster. Dask reruns the tasks of a worker that is lost."""

import logging
import pickle
import re
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any, TypeVar

import distributed

from pepspan_engine.runtime.errors import ClusterError, PepspanError, SettingError
from pepspan_engine.runtime.progress import Progress

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

LOCAL = "local"

_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?[\w.:\[\]-]+:\d{1,5}")
_CONNECT_SECONDS = 10
_LEAST_IN_FLIGHT, _IN_FLIGHT_PER_THREAD = 64, 4
_LOOPBACK = "127.0.0.1"


@contextmanager
def connected(address: str, local_workers: int, progress: Progress) -> Iterator["Cluster"]:
    """Yield the cluster at `address`, or start one with `local_workers` if that is `local`."""
    with ExitStack() as stack:
        stack.enter_context(_silenced_logs())
        target: Any = address
        if address.lower() == LOCAL:
            with _ignoring_ctrl_c():
                target = stack.enter_context(_local_cluster(local_workers))
        elif not _ADDRESS.fullmatch(address):
            raise SettingError(f'--cluster: "{address}" is neither local nor tcp://HOST:PORT.')
        try:
            client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ClusterError(f"no Dask scheduler answers at {address}: {error}") from None
        stack.callback(client.close)
        cluster = Cluster(client, address)
        if threads := cluster.threads:
            progress.note(f"Working on {threads:,} threads of the cluster {address}")
        else:
            progress.note(f"Waiting for workers to join the cluster {address}")
        yield cluster


@contextmanager
def _silenced_logs() -> Iterator[None]:
    """Silence Dask, which logs tracebacks of errors that it recovers from or that we report."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    loggers += [logging.getLogger("distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Ignore Ctrl-C meanwhile. Workers inherit that, so we stop them and the terminal does not."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _local_cluster(workers: int) -> distributed.LocalCluster:
    """Start single-threaded workers on this machine.

    Dask's memory limit is off, because it would count the index's mapped files. `--memory` applies
    instead.
    """
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


class Cluster:
    """A `TaskExecutor` that runs its tasks on the workers of a Dask scheduler."""

    def __init__(self, client: distributed.Client, address: str) -> None:
        self._client, self._address = client, address

    @property
    def threads(self) -> int:
        """Return the number of threads that the workers have at present."""
        return sum(self._client.nthreads().values())

    def map(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        """Yield `task(shared, item)` for each item, in order, with a bounded number in flight."""
        waiting: deque[Any] = deque()
        with self._translating_errors():
            # Sent as a task, which Dask can rerun; scattered data would be lost with its workers.
            payload = self._submit(_SharedPayload, _version(), pickle.dumps((task, shared)))
            most_in_flight = _LEAST_IN_FLIGHT + _IN_FLIGHT_PER_THREAD * self.threads
            try:
                for item in items:
                    waiting.append(self._submit(_run, payload, pickle.dumps(item)))
                    if len(waiting) >= most_in_flight:
                        yield pickle.loads(waiting.popleft().result())
                while waiting:
                    yield pickle.loads(waiting.popleft().result())
            finally:
                for future in (*waiting, payload):
                    future.release()

    def _submit(self, function: Callable[..., Any], *arguments: object) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        """Turn Dask's exceptions into a `ClusterError` that says what went wrong."""
        try:
            yield
        except distributed.KilledWorker:
            raise ClusterError(
                f"several workers of {self._address} died on one task; see their logs, and give "
                "them more memory, or lower --memory."
            ) from None
        except ModuleNotFoundError as error:
            raise ClusterError(f"a worker of {self._address} has {str(error).lower()}.") from None
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise ClusterError(f"the scheduler at {self._address} was lost.") from None
            raise


class _SharedPayload:
    """The pickled function and shared data of one `map`. Each worker unpickles them once."""

    def __init__(self, sender_version: str, content: bytes) -> None:
        self._version, self._content, self._lock = sender_version, content, threading.Lock()
        self._unpacked: tuple[Callable[[Any, Any], Any], Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _SharedPayload, (self._version, self._content)

    def unpacked(self) -> tuple[Callable[[Any, Any], Any], Any]:
        """Return the function and the shared data. Fail if the sender has another version."""
        if self._version != _version():
            raise SettingError(f"it has pepspan {_version()}, and needs {self._version}.")
        with self._lock:
            self._unpacked = self._unpacked or pickle.loads(self._content)
            return self._unpacked


def _run(payload: _SharedPayload, item: bytes) -> bytes:
    """Run one task on a worker, and return its pickled result."""
    try:
        task, shared = payload.unpacked()
        return pickle.dumps(task(shared, pickle.loads(item)))
    except (PepspanError, FileNotFoundError) as error:
        raise ClusterError(
            f"on the worker {distributed.get_worker().address}: {str(error).rstrip('.')}. Workers "
            "need the same pepspan, and must see the index under the same path."
        ) from None


@cache
def _version() -> str:
    return version("pepspan")
