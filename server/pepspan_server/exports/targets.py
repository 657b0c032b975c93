"""Replacing an output file atomically, and refusing to overwrite a user's data.

A client saves a server's exports with this module, so it must not import numpy or Arrow.
"""

import gzip
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pepspan_engine.runtime.errors import OutputError
from pepspan_indexer.support.atomic import publish, staging_folder, writing
from pepspan_server.readers.endings import READER_OF_ENDING, VENDOR_ENDINGS

MGF_HEADING = "# Exported by pepspan\n"
"""The first line of an exported MGF, by which a later export knows that it may overwrite it."""

_SEQUENCE_ENDINGS = (".fasta", ".fa", ".faa", ".fna", ".gff3", ".gff", ".gtf", ".hints")
_SPECTRUM_ENDINGS = (*READER_OF_ENDING, *VENDOR_ENDINGS)


@contextmanager
def staged_file(target: Path) -> Iterator[Path]:
    """Yield a path to write to. That file becomes `target` if nothing is raised."""
    with writing(str(target)):
        # The rename would replace a link, a device or a pipe itself.
        if target.exists() and not target.is_file():
            raise OutputError(f"{target} is a folder or a device; name a new file.")
        real = target.resolve()
        with staging_folder(real.parent, "writing") as staging:
            yield (staged := staging / "file")
            publish(staged, real)


def refuse_inputs(target: Path) -> None:
    """Raise if `target` exists and, by its name, may hold sequences, annotation or spectra."""
    name = target.name.lower().removesuffix(".gz")
    # The store does not know where its sequences came from, and their files look like exports.
    if name.endswith(_SEQUENCE_ENDINGS) and target.exists() and target.stat().st_size:
        raise OutputError(f"{target} exists, and may be your database; delete it, or name another.")
    if name.endswith(_SPECTRUM_ENDINGS):
        refuse_foreign(target, MGF_HEADING, "export")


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
