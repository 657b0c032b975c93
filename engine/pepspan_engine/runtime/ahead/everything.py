"""Compiling the kernels of all features, for `pepspan compile` and for a server's start."""

import threading

from pepspan_engine.runtime.ahead.backlog import Backlog, uncached
from pepspan_engine.runtime.ahead.signatures import KernelCall, recorded_calls
from pepspan_engine.runtime.errors import OutputError
from pepspan_engine.runtime.progress import KERNEL_LOG

_OWN_BYTES, _LEAST_PROCESS_BYTES = 200_000_000, 600_000_000
_LARGEST_KERNEL_BYTES = 250_000_000
"""About how much a process grows by compiling the largest kernel."""


def all_calls() -> set[KernelCall]:
    return set[KernelCall]().union(*recorded_calls().values())


def compile_all(threads: int, memory: float, stop: threading.Event | None = None) -> int:
    """Compile every kernel that is missing, unless `stop` is set first, and return their number.

    Up to `threads` processes share `memory`, in bytes, with this one. If the cache cannot be
    written, the kernels are compiled in this process and for it alone.
    """
    memory -= _OWN_BYTES
    processes = int(max(min(threads, memory / _LEAST_PROCESS_BYTES), 1))
    share = max(memory / processes, _LEAST_PROCESS_BYTES)
    missing, backlog = uncached(all_calls()), Backlog(processes, share - _LARGEST_KERNEL_BYTES)
    try:
        backlog.add(missing)
        for call in missing:
            backlog.wait(call, stop)
        for call in sorted(uncached(missing)):
            if stop and stop.is_set():
                break
            kernel, signature = call.resolve()
            try:
                kernel.compile_here(signature)
            except Exception as error:  # Its feature may never be used, or call it otherwise now.
                KERNEL_LOG.warning("%s does not compile (%s).", call.name, type(error).__name__)
            else:
                backlog.count(call)
    finally:
        backlog.close()
    return len(missing)


def check_cache() -> None:
    """Raise `OutputError` unless every kernel is in the cache, or can be written to it."""
    if not all(call.resolve()[0].cache.writable_folder() for call in uncached(all_calls())):
        raise OutputError(
            "compiled code cannot be kept, since no folder for it can be written; "
            "set NUMBA_CACHE_DIR to one that can."
        )


def check_kept() -> None:
    """Raise `OutputError` unless every kernel is in the cache."""
    lacking = 0
    for call in all_calls():
        try:
            kernel, signature = call.resolve()
        except LookupError:
            raise OutputError(
                f"the signature of {call.name} has changed; run `make signatures`."
            ) from None
        lacking += not kernel.cache.holds(signature)
    if lacking:
        raise OutputError(
            f"{lacking} of the kernels could not be compiled or kept; is the disk full?"
        )
