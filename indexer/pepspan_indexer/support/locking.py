"""One process at a time builds a folder, also across the machines that share its disk."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pepspan_engine.runtime.progress import Progress


@contextmanager
def locked(directory: Path, progress: Progress) -> Iterator[None]:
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
