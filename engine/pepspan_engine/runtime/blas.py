"""Keeping numpy's linear algebra (BLAS) on one thread while pepspan's own threads work."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock

import numpy  # noqa: F401 - only a BLAS that is loaded can be limited
from threadpoolctl import threadpool_limits

_lock, _limit, _holders = Lock(), ExitStack(), set[object]()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since its idle threads would spin on the workers' cores.

    The limit holds for the whole process, and ends when the last of overlapping callers leaves.
    """
    holder = object()
    with _lock:
        if not _holders:
            _limit.enter_context(threadpool_limits(1, user_api="blas"))
        _holders.add(holder)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _limit.close()
