"""The kernels that have yet to be compiled, and the processes that work through them."""

import logging
import math
import threading
import time
from collections.abc import Iterable
from contextlib import closing, suppress

from pepspan_engine.runtime.ahead.process import CompilerProcess
from pepspan_engine.runtime.ahead.signatures import KernelCall
from pepspan_engine.runtime.progress import KERNEL_LOG

_FIRST = "Compiling %d %s for this processor, which happens once."
_MORE = "Compiling %d more %s."
_SECONDS_BETWEEN_LINES = 3.0
_WAKE_SECONDS = 0.2
"""The longest single wait. Windows delivers Ctrl-C only between waits."""


def uncached(calls: Iterable[KernelCall]) -> set[KernelCall]:
    """Return the calls that still need compiling, leaving out those that no longer fit the code."""
    missing = set()
    for call in calls:
        with suppress(LookupError):
            kernel, signature = call.resolve()
            if not kernel.is_compiled(signature):
                missing.add(call)
    return missing


class Backlog:
    """Calls that up to `processes` child processes compile, and whose progress is logged.

    What no process compiles, for whatever reason, is left to the thread that needs it.
    Numba keeps most of what it makes, so a process that has grown past `most_bytes` is replaced.
    """

    def __init__(self, processes: int, most_bytes: float = math.inf) -> None:
        self.calls = set[KernelCall]()
        self._done = set[KernelCall]()
        self._waiting = list[KernelCall]()
        self._awaited = set[KernelCall]()
        self._running = set[KernelCall]()
        self._most_processes, self._most_bytes = processes, most_bytes
        self._processes = set[CompilerProcess]()
        self._threads = list[threading.Thread]()
        self._classes: dict[CompilerProcess, set[str]] = {}
        self._changed = threading.Condition()
        self._is_interrupted = False
        self._logged_at = time.monotonic()

    def add(self, calls: set[KernelCall], first: KernelCall | None = None) -> None:
        """Begin to compile these calls too, and `first` before all others."""
        with self._changed:
            if new := calls - self.calls:
                kernels = "kernels" if len(new) > 1 else "kernel"
                KERNEL_LOG.info(_MORE if self.calls else _FIRST, len(new), kernels)
                self.calls |= new
                self._log_count(logging.DEBUG)
                self._waiting += sorted(new)
            if first:
                self._awaited.add(first)
            self._start_processes()

    def wait(self, call: KernelCall, stop: threading.Event | None = None) -> None:
        """Return when no process is compiling the call or is going to, or `stop` is set."""
        with self._changed:
            while call in self._running or (self._processes and call in self._waiting):
                if stop and stop.is_set():
                    return
                self._changed.wait(_WAKE_SECONDS)
            if self._is_interrupted:
                raise KeyboardInterrupt

    def count(self, call: KernelCall) -> None:
        """Log that a call has been compiled: each as a detail, and every few seconds as news."""
        with self._changed:
            if call in self.calls - self._done:
                self._done.add(call)
                is_due = time.monotonic() - self._logged_at > _SECONDS_BETWEEN_LINES
                is_news = is_due or (self._done == self.calls and len(self.calls) > 1)
                self._log_count(logging.INFO if is_news else logging.DEBUG)

    def close(self, is_interrupted: bool = False) -> None:
        """End the processes. After an interrupt, the threads that wait are interrupted too."""
        with self._changed:
            self._most_processes, self._is_interrupted = 0, is_interrupted
            processes = list(self._processes)
        for process in processes:
            process.kill()
        for thread in self._threads:
            thread.join()

    def _log_count(self, level: int) -> None:
        count = len(self._done), len(self.calls)
        KERNEL_LOG.log(level, "Compiled %d of %d kernels", *count, extra={"count": count})
        if level == logging.INFO:
            self._logged_at = time.monotonic()

    def _start_processes(self) -> None:
        """Start as many as are allowed and have work. The caller holds the lock."""
        wanted = min(self._most_processes, len(self._waiting) + len(self._running))
        with suppress(OSError):
            while len(self._processes) < wanted:
                process = CompilerProcess()
                thread = threading.Thread(target=self._feed, args=[process], daemon=True)
                thread.start()
                self._processes.add(process)
                self._threads.append(thread)

    def _feed(self, process: CompilerProcess) -> None:
        """Hand calls to a process until none is left, or it turns out to be of no use."""
        with closing(process):
            while call := self._take(process):
                is_useful = False
                try:
                    with suppress(OSError):
                        is_compiled = process.compile(call)
                        # Its work is lost if, say, the cache cannot be written.
                        is_useful = not (is_compiled and uncached([call]))
                        if is_compiled and is_useful:
                            self.count(call)
                finally:
                    with self._changed:
                        self._running.remove(call)
                        if not is_useful:
                            self._most_processes = max(self._most_processes - 1, 0)
                            self._processes.remove(process)
                        elif process.resident_bytes() > self._most_bytes:
                            self._processes.remove(process)
                            del self._classes[process]
                            self._start_processes()
                        self._changed.notify_all()

    def _take(self, process: CompilerProcess) -> KernelCall | None:
        """Return the next call for a process, or else dismiss it."""
        with self._changed:
            if process not in self._processes or not self._waiting:
                self._processes.discard(process)
                return None
            own = self._classes.setdefault(process, set())
            others = set[str]().union(*self._classes.values()) - own

            def priority(call: KernelCall) -> tuple[bool, bool, int]:
                # Kernels that take the same tuples share callees, which a process compiles once.
                suits_another = len(call.classes & others) > len(call.classes & own)
                # Many arguments mean a long compilation, which should not be the last to start.
                return call in self._awaited, not suits_another, len(call.arguments)

            self._waiting.remove(call := max(self._waiting, key=priority))
            self._running.add(call)
            own |= call.classes
            return call
