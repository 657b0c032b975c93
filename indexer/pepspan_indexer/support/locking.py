"""A lock that lets one process at a time build a folder, also across machines on one disk."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pepspan_engine.runtime.progress import Progress


@contextmanager
def locked(directory: Path, progress: Progress) -> Iterator[None]:
    """Hold the lock of `directory`. If another process has it, say so and wait."""
    lock = FileLock(directory.with_name(f".{directory.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        progress.note(f"Waiting for another process that is building {directory}")
        lock.acquire()
    try:
        yield
    finally:
        # A waiter notices that the file it has locked is gone, and makes a new one.
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()
