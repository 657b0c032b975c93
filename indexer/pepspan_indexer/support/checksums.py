"""Sizes and checksums of written files, to detect damage to an index or a stored search.

The store imports this module, so it must not import numba, which is slow to load.
"""

from dataclasses import dataclass
from pathlib import Path

from isal import isal_zlib

MANIFEST = "manifest.json"
"""The name of the file that marks a folder as an index and lists the checksums of its files.

It is defined here so that the store can recognise an index without `manifest`, which loads numba.
"""


@dataclass(frozen=True)
class StoredFile:
    """A file as it was written: its path within a folder, its size in bytes and its CRC-32."""

    path: str
    size: int
    crc32: int

    @staticmethod
    def of(directory: Path, path: str) -> "StoredFile":
        """Read the file at `path` within `directory`, and return its size and checksum."""
        checksum = 0
        with (directory / path).open("rb") as file:
            while chunk := file.read(1 << 20):
                checksum = isal_zlib.crc32(chunk, checksum)
            return StoredFile(path, file.tell(), checksum)

    def fault(self, directory: Path, in_full: bool = True) -> str | None:
        """Return what is wrong with the file, or None. Unless `in_full`, check only its size."""
        try:
            is_whole = (directory / self.path).stat().st_size == self.size
            if is_whole and (not in_full or StoredFile.of(directory, self.path) == self):
                return None
        except FileNotFoundError:
            return f"{self.path} is missing"
        except OSError as error:
            return f"{self.path} cannot be read ({error.strerror})"
        return f"{self.path} has changed since it was written"
