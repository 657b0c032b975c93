"""A written file's size and checksum, by which damage is noticed. It loads no kernel."""

from dataclasses import dataclass
from pathlib import Path

from isal import isal_zlib

MANIFEST = "manifest.json"
"""The file that makes a folder an index."""


@dataclass(frozen=True)
class StoredFile:
    path: str
    size: int
    crc32: int

    @staticmethod
    def of(directory: Path, path: str) -> "StoredFile":
        checksum = 0
        with (directory / path).open("rb") as file:
            while chunk := file.read(1 << 20):
                checksum = isal_zlib.crc32(chunk, checksum)
            return StoredFile(path, file.tell(), checksum)

    def fault(self, directory: Path, in_full: bool = True) -> str | None:
        """Say what is wrong with the file, judging by its size alone unless `in_full`."""
        try:
            is_whole = (directory / self.path).stat().st_size == self.size
            if is_whole and (not in_full or StoredFile.of(directory, self.path) == self):
                return None
        except FileNotFoundError:
            return f"{self.path} is missing"
        except OSError as error:
            return f"{self.path} cannot be read ({error.strerror})"
        return f"{self.path} has changed since it was written"
