"""Atomic writing: files and folders appear whole or not at all, even after a power cut."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pepspan_engine.runtime.errors import OutputError
from pepspan_indexer.support.leftovers import clear_leftovers, owning


@contextmanager
def staging_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """Yield a new hidden folder in `parent`, which is created if need be.

    Afterwards whatever was not published is removed, with the parents that were made for it.
    What killed processes left in `parent` is removed first.
    """
    missing = [folder for folder in (parent, *parent.parents) if not folder.exists()]
    staging = parent / f".{prefix}-{uuid.uuid4().hex[:12]}"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        with owning(staging):
            try:
                staging.mkdir(parents=True)
                clear_leftovers(parent, staging)
                yield staging
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    finally:
        for folder in missing:
            with suppress(OSError):
                folder.rmdir()


def publish(staged: Path, target: Path, aside: Path | None = None) -> None:
    """Flush a staged file or folder to disk, and rename it to `target`.

    A rename cannot replace a folder, so an existing `target` is moved to `aside` just before.
    """
    for path in [*staged.rglob("*"), staged]:
        _flush(path)
    if aside and target.exists():
        target.rename(aside)
    staged.replace(target)
    _flush(target.parent)


def write_whole(path: Path, content: bytes) -> None:
    """Write or replace one file atomically. Missing folders are created and flushed to disk."""
    for folder in reversed([folder for folder in path.absolute().parents if not folder.exists()]):
        folder.mkdir(exist_ok=True)
        _flush(folder.parent)
    staged = path.with_name(f".writing-{uuid.uuid4().hex[:12]}")
    try:
        staged.write_bytes(content)
        publish(staged, path)
    finally:
        staged.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path, scratch: Path) -> Iterator[Path]:
    """Yield a unique path in `scratch` to write to, and then rename that file to `path`.

    Two runs of the same task can therefore write `path` at once.
    """
    yield (draft := scratch / f"draft-{uuid.uuid4().hex}")
    draft.replace(path)


@contextmanager
def writing(what: str) -> Iterator[None]:
    """Turn an `OSError` into an `OutputError` that names `what` was being written."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise OutputError(f"cannot write {what}: {cause}.") from error


def _flush(path: Path) -> None:
    """Flush a file or folder to disk. Windows cannot flush a folder."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
