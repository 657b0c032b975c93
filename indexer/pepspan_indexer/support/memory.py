"""Releasing freed memory, which allocators otherwise keep for each thread that once used it."""

import ctypes
import sys

import pyarrow as pa

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_memory() -> None:
    """Return the unused memory of Arrow's pool, and of glibc's allocator, to the system."""
    pa.default_memory_pool().release_unused()
    if _malloc_trim:
        _malloc_trim(0)
