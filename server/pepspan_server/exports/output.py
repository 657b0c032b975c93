"""Writing output files atomically, and refusing to overwrite a user's data."""

import gzip
import io
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from pepspan_engine.runtime.errors import OutputError
from pepspan_indexer.support.atomic import publish, staging_folder, writing
from pepspan_server.store.tsv import unquoted_lines

_COMPRESSION = 5
"""The gzip level. The default of 9 is much slower, and its files are hardly smaller."""


@contextmanager
def whole_file(target: Path) -> Iterator[BinaryIO]:
    """Yield a file that becomes `target` if nothing is raised. `.gz` is compressed."""
    with writing(str(target)):
        # The rename would replace a link, a device or a pipe itself.
        if target.exists() and not target.is_file():
            raise OutputError(f"{target} is a folder or a device; name a new file.")
        real = target.resolve()
        with staging_folder(real.parent, "writing") as staging:
            with (staged := staging / "file").open("wb") as file:
                if target.suffix.lower() == ".gz":
                    with gzip.GzipFile(target.name, "wb", _COMPRESSION, file, mtime=0) as packed:
                        yield cast(BinaryIO, packed)
                else:
                    yield file
            publish(staged, real)


@contextmanager
def as_text(file: BinaryIO) -> Iterator[TextIO]:
    """Yield a binary file as UTF-8 text with line feeds, and leave it open afterwards."""
    text = io.TextIOWrapper(file, encoding="utf-8", newline="\n")
    try:
        yield text
    finally:
        text.detach()


def write_rows(file: BinaryIO, rows: Iterable[Iterable[object]], heading: str = "") -> None:
    """Write `heading` and then rows of tab-separated fields, for formats that have no quoting."""
    with as_text(file) as text:
        text.write(heading)
        text.writelines(unquoted_lines(rows))


def refuse_runs(target: Path, runs: Iterable[Path]) -> None:
    """Raise if `target` is the file of one of the runs."""
    if target.exists() and any(_is_same(target, run) for run in runs):
        raise OutputError(f"{target} is one of the runs; name a new file.")


def refuse_foreign(target: Path, heading: str, command: str) -> None:
    """Raise if `target` exists and is neither empty nor an earlier output, begun by `heading`.

    It could be a run that was moved there after the search.
    """
    mark = heading.encode()
    if target.exists() and not (target.is_file() and _head(target, len(mark)) in (b"", mark)):
        raise OutputError(f"{target} exists and is not from `pepspan {command}`; name a new file.")


def _is_same(target: Path, run: Path) -> bool:
    try:
        return run.samefile(target)
    except (OSError, ValueError):
        # The run is gone, or a remote client gave it a name that is not a path.
        return False


def _head(path: Path, size: int) -> bytes:
    """Return the first bytes of a file, decompressed if it is gzip."""
    try:
        with gzip.open(path) as packed:
            return packed.read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        with path.open("rb") as file:
            return file.read(size)
