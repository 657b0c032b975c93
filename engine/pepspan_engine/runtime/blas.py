"""Keeping numpy's linear algebra (BLAS) on one thread while pepspan's own threads work."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from threading import current_thread, main_thread

import numpy  # noqa: F401 - only a BLAS that is loaded can be limited
from threadpoolctl import threadpool_limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since its idle threads would spin on the workers' cores.

    For the OpenBLAS of numpy's wheels the limit holds in the whole process. So only the main thread
    sets it: callers that overlap could not restore it in order.
    """
    is_main = current_thread() is main_thread()
    with threadpool_limits(1, user_api="blas") if is_main else nullcontext():
        yield
