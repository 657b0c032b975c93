"""Output files that appear whole or not at all, and never in the place of a user's data."""

import gzip
import io
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from pepspan_engine.runtime.errors import OutputError
from pepspan_indexer.support.atomic import publish, staging_folder, writing

_COMPRESSION = 5
"""gzip's default of 9 is much slower, and its files are hardly smaller."""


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
    """Yield the file for UTF-8 with line feeds, and leave it open."""
    text = io.TextIOWrapper(file, encoding="utf-8", newline="\n")
    try:
        yield text
    finally:
        text.detach()


def write_rows(file: BinaryIO, rows: Iterable[Iterable[object]], heading: str = "") -> None:
    """Write lines of fields between tabs, for the formats that know no quoting."""
    with as_text(file) as text:
        text.write(heading)
        text.writelines("\t".join(map(str, row)) + "\n" for row in rows)


def refuse_runs(target: Path, runs: Iterable[Path]) -> None:
    if target.exists() and any(_is_same(target, run) for run in runs):
        raise OutputError(f"{target} is one of the runs; name a new file.")


def refuse_foreign(target: Path, heading: str, command: str) -> None:
    """Let only an empty file or an earlier output be replaced, for a run may have moved here."""
    mark = heading.encode()
    if target.exists() and not (target.is_file() and _head(target, len(mark)) in (b"", mark)):
        raise OutputError(f"{target} exists and is not from `pepspan {command}`; name a new file.")


def _is_same(target: Path, run: Path) -> bool:
    try:
        return run.samefile(target)
    except (OSError, ValueError):
        # It is gone, or a client of the server called it something that is no path.
        return False


def _head(path: Path, size: int) -> bytes:
    try:
        with gzip.open(path) as packed:
            return packed.read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        with path.open("rb") as file:
            return file.read(size)
