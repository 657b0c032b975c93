"""Who owns a staging folder, and clearing away those of processes that were killed.

The owner locks a file beside the folder before making it, and the system ends that lock with the
process. A process id would not do: it is reused, and means nothing on another machine.
"""

import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_OWNER = ".pepspan-owner"
_UNOWNED = re.compile(r"\.(pepspan-building|building|writing|probe|deleting)-[0-9a-f]{12}")
_IDLE_SECONDS = 24 * 3600


@contextmanager
def owning(staging: Path) -> Iterator[None]:
    """Keep `staging` from being cleared away. Where locks do not work, its age protects it."""
    path = staging.with_name(staging.name + _OWNER)
    with ExitStack() as stack:
        # If the tidying is interrupted, the file stays to say that the folder is a leftover.
        stack.callback(lambda: None if os.path.lexists(staging) else _remove(path))
        try:
            stack.enter_context(FileLock(path))
        except (OSError, NotImplementedError):
            _remove(path)
        yield


def clear_leftovers(parent: Path, bin_: Path) -> None:
    """Delete the staging folders in `parent` that nobody owns, by way of the folder `bin_`."""
    # What cannot be cleared away, as another user's folder, is no reason to fail.
    for path in list(parent.glob(".*")):
        with suppress(OSError, NotImplementedError):
            if path.name.endswith(_OWNER) and path.name != bin_.name + _OWNER:
                with FileLock(path, blocking=False):
                    _discard(path.with_name(path.name.removesuffix(_OWNER)), bin_)
                    _remove(path)
            elif _UNOWNED.fullmatch(path.name) and _is_forgotten(path):
                _discard(path, bin_)


def _is_forgotten(path: Path) -> bool:
    """Earlier releases took no lock, and one of them may be running."""
    if path.with_name(path.name + _OWNER).exists():
        return False
    newest = max(each.lstat().st_mtime for each in (path, *path.rglob("*")))
    return time.time() - newest > _IDLE_SECONDS


def _discard(path: Path, bin_: Path) -> None:
    # Where locks do not reach across machines, an owner then fails and cannot publish a part.
    with suppress(FileNotFoundError):
        shutil.rmtree(moved := path.rename(bin_ / path.name), ignore_errors=True)
        _remove(moved)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
