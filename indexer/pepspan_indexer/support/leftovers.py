"""Removing the staging folders that killed processes left behind.

A folder's owner locks a file beside it before creating it, and the system releases that lock when
the process ends. A process id would not do: it is reused, and means nothing on another machine.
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
    """Hold the lock that keeps `staging` from being removed as a leftover.

    Where locks do not work, the folder is safe until it has been idle for a day.
    """
    path = staging.with_name(staging.name + _OWNER)
    with ExitStack() as stack:
        # If the clean-up is interrupted, the lock file stays and marks the folder as a leftover.
        stack.callback(lambda: None if os.path.lexists(staging) else _remove(path))
        try:
            stack.enter_context(FileLock(path))
        except (OSError, NotImplementedError):
            _remove(path)
        yield


def clear_leftovers(parent: Path, trash: Path) -> None:
    """Delete the staging folders in `parent` that have no owner, by way of the folder `trash`."""
    # Skip what cannot be removed, such as another user's folder.
    for path in list(parent.glob(".*")):
        with suppress(OSError, NotImplementedError):
            if path.name.endswith(_OWNER) and path.name != trash.name + _OWNER:
                with FileLock(path, blocking=False):
                    _discard(path.with_name(path.name.removesuffix(_OWNER)), trash)
                    _remove(path)
            elif _UNOWNED.fullmatch(path.name) and _is_abandoned(path):
                _discard(path, trash)


def _is_abandoned(path: Path) -> bool:
    """Return whether a folder has no lock file and has been idle for a day.

    Earlier releases took no lock, and one of them may still be running.
    """
    if path.with_name(path.name + _OWNER).exists():
        return False
    newest = max(each.lstat().st_mtime for each in (path, *path.rglob("*")))
    return time.time() - newest > _IDLE_SECONDS


def _discard(path: Path, trash: Path) -> None:
    """Move a file or folder into `trash`, and delete it there."""
    # Locks may not reach across machines. After the rename, a live owner fails outright instead
    # of publishing a half-deleted folder.
    with suppress(FileNotFoundError):
        shutil.rmtree(moved := path.rename(trash / path.name), ignore_errors=True)
        _remove(moved)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
