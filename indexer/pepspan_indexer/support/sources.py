"""Checking that input files exist, and measuring them, before any work starts."""

import stat
from collections.abc import Sequence
from pathlib import Path

from pepspan_engine.runtime.errors import InputError


def size_on_disk(paths: Sequence[Path]) -> int | None:
    """Return the files' summed size, or None if one is a pipe. Fail if one is missing."""
    try:
        statuses = [path.stat() for path in paths]
    except OSError as error:
        raise InputError(f"{error.filename}: {str(error.strerror).lower()}.") from None
    is_known = all(stat.S_ISREG(each.st_mode) for each in statuses)
    return sum(each.st_size for each in statuses) if is_known else None
