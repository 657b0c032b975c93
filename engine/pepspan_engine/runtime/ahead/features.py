"""Deciding what to compile: with a missing kernel, all that its feature is going to call.

Nothing happens until a kernel is missing from the cache, so this module imports numba only then.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pepspan_engine.runtime.ahead.backlog import Backlog

_BYTES_PER_PROCESS = 400_000_000


@dataclass
class _Underway:
    """The features that this process is running, and the backlog that they share."""

    features: list[str] = field(default_factory=list)
    processes: int = 0
    backlog: Backlog | None = None


_underway, _lock = _Underway(), threading.Lock()


@contextmanager
def compiling_ahead(feature: str, threads: int, memory: int) -> Iterator[None]:
    """Compile a feature's kernels in child processes, as soon as the block misses any kernel.

    With one thread there are no such processes, and each kernel is compiled when it is called.
    """
    with _lock:
        if not _underway.features:
            processes = min(threads, memory // _BYTES_PER_PROCESS)
            _underway.processes, _underway.backlog = processes if processes > 1 else 0, None
        _underway.features.append(feature)
    is_interrupted = False
    try:
        yield
    except KeyboardInterrupt:
        is_interrupted = True
        raise
    finally:
        with _lock:
            _underway.features.remove(feature)
            backlog, is_last = _underway.backlog, not _underway.features
            if is_last:
                _underway.processes, _underway.backlog = 0, None
        if backlog and (is_last or is_interrupted):
            backlog.close(is_interrupted)


@contextmanager
def awaiting(kernel: Any, signature: Any) -> Iterator[None]:
    """Wait for a child process to compile a missing kernel. If none does, the block has to."""
    from pepspan_engine.runtime.ahead.backlog import Backlog, uncached
    from pepspan_engine.runtime.ahead.signatures import KernelCall, recorded_calls

    call, recorded = KernelCall.of(kernel, signature), recorded_calls()
    with _lock:
        backlog = _underway.backlog = _underway.backlog or Backlog(_underway.processes)
        features = list(_underway.features)
    wanted = {call}
    if features and call not in backlog.calls:
        wanted |= uncached(each for feature in features for each in recorded.get(feature, ()))
        if not any(call in recorded.get(feature, ()) for feature in features):
            # Of the features that make this call, take the one that adds least.
            others = [uncached(calls) for calls in recorded.values() if call in calls]
            known = wanted | backlog.calls
            wanted |= min(others, key=lambda calls: len(calls - known), default=set())
    backlog.add(wanted, first=call)
    backlog.wait(call)
    yield
    backlog.count(call)
