"""Scheduling of the server's work on its cores.

Searches take turns on a pool of threads. Live work (`Identify`, and an instrument's small batches)
runs at once, on the thread of its call, and while it keeps coming the pool has a lower priority.
"""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")

_NICENESS, _RECENT_SECONDS = 7, 1.0
"""By how much batch work steps back, and for how long after live work.

That holds against every process of the host, so a greater or a lasting step would make it crawl.
"""
_SLICE_LENGTH = 100
_MAX_PAUSE_SECONDS = 0.01


def _run(future: Future[Any], task: Callable[[], Any]) -> None:
    """Run a task and put its result or error in `future`, unless that was cancelled."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(task())
        except Exception as error:
            future.set_exception(error)


def become_batch_thread() -> None:
    """Tell Linux that this thread should not preempt others. It keeps its share of the cores."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _lower_priority() -> None:
    """Lower this thread's priority for good. Only Linux has priorities for each thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICENESS)


class _LiveWork:
    """A count of the live work in progress, kept by using this as a context manager.

    Thread priorities do not apply to Python's interpreter lock, so batch work pauses explicitly.
    """

    def __init__(self) -> None:
        self._count, self._changed = 0, threading.Condition()
        self._ended_at = -float("inf")

    @property
    def is_recent(self) -> bool:
        """Whether there has just been live work, so that more is likely to come."""
        return time.monotonic() - self._ended_at < _RECENT_SECONDS

    def __enter__(self) -> None:
        with self._changed:
            self._count += 1

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._count, self._ended_at = self._count - 1, time.monotonic()
            self._changed.notify_all()

    def wait_until_idle(self) -> None:
        """Wait until no live work is in progress, but no longer than `_MAX_PAUSE_SECONDS`."""
        with self._changed:
            self._changed.wait_for(lambda: self._count == 0, _MAX_PAUSE_SECONDS)


LIVE_WORK = _LiveWork()


def pausing_slices(count: int) -> Iterator[slice]:
    """Yield short slices of `count` items, pausing between them while there is live work."""
    for start in range(0, max(count, 1), _SLICE_LENGTH):
        if start:
            LIVE_WORK.wait_until_idle()
        yield slice(start, start + _SLICE_LENGTH)


class InlineExecutor(Executor):
    """An executor that runs each task at once, on the thread that submits it."""

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        """Run the task now, and return its finished future."""
        _run(future := Future[Result](), partial(fn, *args, **kwargs))
        return future


class FairPool:
    """A thread pool that serves its queues in turn, so no long search holds up a short one."""

    def __init__(self, threads: int) -> None:
        self._turns: deque[Queue] = deque()
        self._changed = threading.Condition()
        for number in range(threads):
            threading.Thread(target=self._work, name=f"pepspan-{number}", daemon=True).start()

    def queue(self) -> "Queue":
        """Return a new executor whose tasks take turns with those of the other queues."""
        return Queue(self._turns, self._changed)

    def _work(self) -> None:
        become_batch_thread()
        # A thread cannot raise its priority again, so it has a stand-in for the lower one.
        stand_in = ThreadPoolExecutor(1, "pepspan-nice", _lower_priority)
        while True:
            job = partial(_run, *self._next_task())
            if LIVE_WORK.is_recent:
                stand_in.submit(job).result()
            else:
                job()
            del job  # An idle thread must not hold a search's memory.

    def _next_task(self) -> tuple[Future[Any], Callable[[], Any]]:
        """Wait for a task, take it from the queue whose turn it is, and move that queue last."""
        with self._changed:
            self._changed.wait_for(lambda: self._turns)
            queue = self._turns.popleft()
            if len(queue.tasks) > 1:
                self._turns.append(queue)
            return queue.tasks.popleft()


class Queue(Executor):
    """The executor of one search's tasks in a `FairPool`."""

    def __init__(self, turns: deque["Queue"], changed: threading.Condition) -> None:
        self.tasks: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._turns, self._changed, self._is_shut = turns, changed, False

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        """Queue a task and return its future, which is cancelled if the queue is shut down."""
        future = Future[Result]()
        with self._changed:
            if self._is_shut:
                future.cancel()
                return future
            if not self.tasks:
                self._turns.append(self)
            self.tasks.append((future, partial(fn, *args, **kwargs)))
            self._changed.notify()
        return future

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = True) -> None:
        """Cancel the tasks that have not started; waiting for one raises `CancelledError`."""
        with self._changed:
            self._is_shut = True
            for future, _ in self.tasks:
                future.cancel()
