"""An index that stays readable after its folder has been replaced or deleted."""

import os
import weakref
from pathlib import Path

from pepspan_engine.runtime.errors import DamageError
from pepspan_indexer.index import Index
from pepspan_indexer.manifest import damaged_index
from pepspan_indexer.support.block_cache import BlockCache
from pepspan_indexer.support.checksums import StoredFile

_OPEN_FILES = Path("/proc/self/fd")


class PinnedIndex(Index):
    """A verified index that holds all its files open, and reads them through their descriptors.

    Only Linux can open a file anew by its descriptor. Elsewhere this is a plain `Index`, which
    notices that it was replaced, and fails.
    """

    def __init__(self, directory: Path, blocks: BlockCache) -> None:
        self._pins: dict[StoredFile, tuple[Path, tuple[int, ...]]] = {}
        self._descriptors: list[int] = []
        weakref.finalize(self, _close, self._descriptors)
        super().__init__(directory, blocks)
        self.verify()

    def path_of(self, file: StoredFile) -> Path:
        if not _OPEN_FILES.is_dir():
            return super().path_of(file)
        path, stamp = self._pins.get(file) or self._pins.setdefault(file, self._pin(file))
        if _stamp(path) != stamp:
            if _fault(file, path):
                raise DamageError(
                    f"{file.path} of the index {self.directory} was overwritten while in use."
                )
            self._pins[file] = (path, _stamp(path))
        return path

    def _pin(self, file: StoredFile) -> tuple[Path, tuple[int, ...]]:
        """Open and verify a file, and return the path of its descriptor and its stamp."""
        try:
            self._descriptors.append(os.open(self.directory / file.path, os.O_RDONLY))
        except OSError as error:
            raise damaged_index(
                self.directory, f"{file.path} cannot be read ({error.strerror})"
            ) from None
        stamp = _stamp(path := _OPEN_FILES / str(self._descriptors[-1]))
        if _fault(file, path):
            raise damaged_index(self.directory, f"{file.path} has changed since it was written")
        return path, stamp


def _stamp(path: Path) -> tuple[int, ...]:
    """Return a file's size and time of modification, or nothing if its disk has gone."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns


def _fault(file: StoredFile, path: Path) -> str | None:
    return StoredFile(path.name, file.size, file.crc32).fault(path.parent)


def _close(descriptors: list[int]) -> None:
    for descriptor in descriptors:
        os.close(descriptor)
