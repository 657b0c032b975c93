"""Opening an export's file, compressed or not, and writing text to it."""

import gzip
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from pepspan_server.exports.targets import staged_file
from pepspan_server.store.tsv import unquoted_lines

_COMPRESSION = 5
"""The gzip level. The default of 9 is much slower, and its files are hardly smaller."""


@contextmanager
def whole_file(target: Path) -> Iterator[BinaryIO]:
    """Yield a file that becomes `target` if nothing is raised. `.gz` is compressed."""
    with staged_file(target) as staged, staged.open("wb") as file:
        if target.suffix.lower() == ".gz":
            with gzip.GzipFile(target.name, "wb", _COMPRESSION, file, mtime=0) as packed:
                yield cast(BinaryIO, packed)
        else:
            yield file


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
