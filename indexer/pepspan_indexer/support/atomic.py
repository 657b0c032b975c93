"""Folders that appear whole or not at all, also after a crash or a power cut."""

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

    No rename replaces a folder, so one that is there moves to `aside`, at the last moment.
    """
    for path in [*staged.rglob("*"), staged]:
        _flush(path)
    if aside and target.exists():
        target.rename(aside)
    staged.replace(target)
    _flush(target.parent)


def write_whole(path: Path, content: bytes) -> None:
    """Write or replace one file. Its folders are made, and flushed, as needed."""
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
    """Yield a place in `scratch` to write, which then becomes `path`. Writers cannot collide."""
    yield (draft := scratch / f"draft-{uuid.uuid4().hex}")
    draft.replace(path)


@contextmanager
def writing(what: str) -> Iterator[None]:
    """Turn the system's refusal to write into an error that names `what`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise OutputError(f"cannot write {what}: {cause}.") from error


def _flush(path: Path) -> None:
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
