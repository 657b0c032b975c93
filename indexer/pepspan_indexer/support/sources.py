"""Looking at input files before any work is spent on them."""

import stat
from collections.abc import Sequence
from pathlib import Path

from pepspan_engine.runtime.errors import InputError


def size_on_disk(paths: Sequence[Path]) -> int | None:
    """Return the files' summed size, or None if one is a pipe. Fail if one is missing."""
    try:
        facts = [path.stat() for path in paths]
    except OSError as error:
        raise InputError(f"{error.filename}: {str(error.strerror).lower()}.") from None
    is_known = all(stat.S_ISREG(each.st_mode) for each in facts)
    return sum(each.st_size for each in facts) if is_known else None
