"""Watching a folder, and sending each spectrum file to a server once it is completely written."""

import hashlib
import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pepspan.remote.client import Client
from pepspan.remote.messages import ServerError
from pepspan_engine.runtime.errors import InputError, PepspanError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.atomic import write_whole, writing
from pepspan_server.readers import read_spectra
from pepspan_server.readers.formats import RUN_ENDINGS

STATE = ".pepspan-watch.json"
"""The default name of the file that records what has been sent."""
# A DTA file mostly holds one spectrum, and each file would become a search of its own.
_FORMATS = [kind for kind in RUN_ENDINGS if kind != "dta"]
_EXTENSIONS = tuple(f".{kind}{gz}" for kind in _FORMATS for gz in ("", ".gz"))
_BAD_FILE_CODES = ("INVALID_ARGUMENT", "FAILED_PRECONDITION", "OUT_OF_RANGE")


@dataclass
class Watcher:
    """The sender of a folder's spectrum files, each as a search of its own.

    A file counts as complete when it has not changed for `settle_s` seconds and parses to its end.
    """

    folder: Path
    state: Path
    client: Client
    index: str
    settings: Mapping[str, object]
    settle_s: float
    progress: Progress
    refused: list[str] = field(default_factory=list)
    """The files that could not be searched, relative to the folder."""
    _unchanged_since: dict[str, tuple[list[int], float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.folder.is_dir():
            raise InputError(f"{self.folder} is not a folder.")
        try:
            self._handled: dict[str, dict[str, Any]] = {}
            if self.state.exists():
                self._handled = dict(json.loads(self.state.read_bytes())["files"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.state} is damaged; without it, files are sent again."
            ) from None
        self._save()

    def poll(self) -> bool:
        """Send the files that are complete, and return whether any file is still waiting."""
        waiting: dict[str, tuple[list[int], float]] = {}
        for path in sorted(self.folder.rglob("*")):
            name = path.relative_to(self.folder).as_posix()
            stamp = (
                _stamp(path) if name.lower().endswith(_EXTENSIONS) and path.name[0] != "." else None
            )
            if stamp is None or self._handled.get(name, {}).get("stamp") == stamp:
                continue
            earlier, since = self._unchanged_since.get(name, (None, 0.0))
            waiting[name] = (stamp, since if earlier == stamp else time.monotonic())
            if earlier == stamp and time.monotonic() - since >= self.settle_s:
                del waiting[name]
                self._send(name, path, stamp)
        self._unchanged_since = waiting
        return bool(waiting)

    def _send(self, name: str, path: Path, stamp: list[int]) -> None:
        """Search one file, and record the outcome in the state file.

        The search's key is a hash of the file and the settings, so a crash before the state is
        saved does not search it twice.
        """
        try:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256")
        except OSError as error:
            # Windows refuses a file that its writer still holds.
            self.progress.warn(f"{path}: {error.strerror}; will try again.")
            return
        digest.update(
            json.dumps([path.name, self.index, self.settings], sort_keys=True, default=str).encode()
        )
        try:
            read_spectra(path)
            if _stamp(path) != stamp:
                return
            info = self.client.search(
                path, index=self.index, key=digest.hexdigest(), **dict[str, Any](self.settings)
            )
            outcome = {"search_id": info.search_id}
            psms = sum(each.psms for each in info.accepted.values())
            self.progress.note(f"{name}: {psms:,} PSMs in search {info.search_id}")
        except PepspanError as error:
            if not isinstance(error, InputError) and not (
                isinstance(error, ServerError) and error.code in _BAD_FILE_CODES
            ):
                raise
            outcome = {"error": str(error)}
            self.refused.append(name)
            self.progress.warn(
                f"{name} was not searched: {error} It will be tried again when it changes."
            )
        self._handled[name] = {"stamp": stamp, **outcome}
        self._save()

    def _save(self) -> None:
        with writing(f"{self.state} (give another place with --state)"):
            write_whole(self.state, json.dumps({"files": self._handled}, indent=1).encode())


def _stamp(path: Path) -> list[int] | None:
    """Return a file's size and modification time in ns, or None if it is not a file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns] if path.is_file() else None
