"""Watching a folder, and sending each run to a server once it is completely written."""

import hashlib
import json
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pepspan.remote.client import Client
from pepspan.remote.messages import ServerError
from pepspan.remote.upload import ChangedFile, digest_of, parts_of
from pepspan_engine.runtime.errors import InputError, PepspanError, SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.atomic import write_whole, writing
from pepspan_server.readers.endings import ending_of, is_companion, is_run_file, is_vendor_data

STATE = ".pepspan-watch.json"
"""The default name of the file that records what has been sent."""
_UNREAD_ENDINGS = (".mz5", ".mzmlb", ".mzdata")
"""Open formats of spectra that pepspan does not read."""
_BAD_FILE_CODES = ("INVALID_ARGUMENT", "FAILED_PRECONDITION", "OUT_OF_RANGE")
_BAD_LUCK_CODES = ("INTERNAL", "DATA_LOSS", "ABORTED", "RESOURCE_EXHAUSTED")
"""The statuses of a search that may work later, and that must not hold up the other files."""
_RETRY_SECONDS, _ASK_SECONDS = 300, 30


@dataclass
class Watcher:
    """The sender of a folder's runs, each as a search of its own.

    A run counts as complete when it has not changed for `settle_s` seconds.
    """

    folder: Path
    state: Path
    client: Client
    index: str
    settings: Mapping[str, object]
    settle_s: float
    progress: Progress
    convert: str | None = None
    refused: list[str] = field(default_factory=list)
    """The runs that could not be searched, relative to the folder."""
    _unchanged_since: dict[str, tuple[list[int], float]] = field(default_factory=dict)
    _postponed: dict[str, tuple[str, float]] = field(default_factory=dict)
    """The runs to be tried again: why, and from when."""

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
        self._setup, self._server_start, self._asked_at = "", 0.0, -float("inf")

    @property
    def has_begun(self) -> bool:
        """Whether the server has once been reached, and had the index."""
        return bool(self._setup)

    def poll(self) -> bool:
        """Send the runs that are complete, and return whether any is still waiting."""
        self._ask_server()
        waiting, ready = dict[str, tuple[list[int], float]](), list[tuple[str, Path]]()
        for path in _runs_in(self.folder):
            name, stamp = path.relative_to(self.folder).as_posix(), _stamp(path)
            if stamp is None or not self._is_due(name, stamp):
                continue
            earlier, since = self._unchanged_since.get(name, (None, 0.0))
            waiting[name] = (stamp, since if earlier == stamp else time.monotonic())
            if earlier == stamp and time.monotonic() - since >= self.settle_s:
                ready.append((name, path))
        self._unchanged_since = waiting
        for name, path in ready:
            self._send(name, path, waiting[name][0])
            del waiting[name]
        return bool(waiting)

    def _ask_server(self) -> None:
        """Note now and then what searches would be made with: the index, readers and converter."""
        if time.monotonic() - self._asked_at < _ASK_SECONDS:
            return
        offer = self.client._offer()
        if self.index not in (known := {each.name: each for each in offer.indexes}):
            raise SettingError(f'the server has no index "{self.index}", only {", ".join(known)}.')
        known[self.index].ClearField("warning")
        facts = (str(known[self.index]), offer.reads_thermo, offer.has_converter, self.convert)
        self._setup = hashlib.sha256(repr(facts).encode()).hexdigest()[:12]
        self._server_start, self._asked_at = offer.started_at, time.monotonic()

    def _setup_for(self, name: str) -> str:
        """Return what a run's refusal may be due to. Vendor data depends on a server's machine."""
        return f"{self._setup} {self._server_start}" if is_vendor_data(Path(name)) else self._setup

    def _is_due(self, name: str, stamp: list[int]) -> bool:
        """Return whether a run is new or has changed, or was refused under another set-up."""
        if time.monotonic() < self._postponed.get(name, ("", 0))[1]:
            return False
        record = self._handled.get(name, {})
        was_refused_otherwise = "error" in record and record.get("setup") != self._setup_for(name)
        return bool(record.get("stamp") != stamp or was_refused_otherwise)

    def _send(self, name: str, path: Path, stamp: list[int]) -> None:
        """Search one run, and record the outcome in the state file.

        The search's key is a hash of the run and the settings, so a crash before the state is
        saved does not search it twice.
        """
        try:
            digest = digest_of(parts_of(path))
        except OSError as error:
            # Windows refuses a file that its writer still holds.
            return self._postpone(name, f"{error.strerror}.", self.settle_s)
        digest.update(
            json.dumps([path.name, self.index, self.settings], sort_keys=True, default=str).encode()
        )
        if _stamp(path) != stamp:
            return None
        try:
            outcome = {"search_id": self._search(name, path, digest.hexdigest())}
        except ChangedFile:
            return None
        except PepspanError as error:
            code = error.code if isinstance(error, ServerError) else ""
            if code in _BAD_LUCK_CODES:
                return self._postpone(name, str(error), _RETRY_SECONDS)
            if not (isinstance(error, InputError) or code in _BAD_FILE_CODES):
                raise
            outcome, before = (
                {"error": str(error), "setup": self._setup_for(name)},
                self._handled.get(name, {}),
            )
            if (before.get("stamp"), before.get("error")) != (stamp, outcome["error"]):
                self.refused += [name] * (name not in self.refused)
                self.progress.warn(
                    f"{name} was not searched: {error} It will be tried again when it changes, or "
                    "the server's index, its readers or --convert do."
                )
        self._handled[name] = {"stamp": stamp, **outcome}
        return self._save()

    def _search(self, name: str, path: Path, key: str) -> str:
        """Search a run, say what was found, and return the search's id."""
        if ending_of(path) in _UNREAD_ENDINGS:
            raise InputError(f"pepspan does not read {path.suffix} files; convert it to mzML.")
        settings: dict[str, Any] = {"index": self.index, **self.settings}
        try:
            info = self.client.search(path, key=key, convert=self.convert, **settings)
        except ServerError as error:
            if error.code != "ALREADY_EXISTS":
                raise
            # An earlier release streamed this run, and the light install cannot go on with that.
            with self.client.stream(key=key, **settings) as stream:
                if stream._first_opened.is_finished:
                    info = stream.finish()
                else:
                    info = self.client.search(path, key=f"{key} again", **settings)
        psms = sum(each.psms for each in info.accepted.values())
        self.progress.note(f"{name}: {psms:,} PSMs in search {info.search_id}")
        self._postponed.pop(name, None)
        self.refused[:] = [each for each in self.refused if each != name]
        return info.search_id

    def _postpone(self, name: str, cause: str, seconds: float) -> None:
        """Leave a run for later, and say why, once."""
        if self._postponed.get(name, ("", 0))[0] != cause:
            self.progress.warn(f"{name}: {cause} Will try again.")
        self._postponed[name] = (cause, time.monotonic() + seconds)
        self.refused += [name] * (name not in self.refused)

    def _save(self) -> None:
        with writing(f"{self.state} (give another place with --state)"):
            write_whole(self.state, json.dumps({"files": self._handled}, indent=1).encode())


def _runs_in(folder: Path) -> Iterator[Path]:
    """Yield the runs in and below a folder. A vendor's folder is one run, and is not entered."""
    for parent, folders, files in os.walk(folder):
        of_vendors = {name for name in folders if is_vendor_data(Path(name))}
        folders[:] = sorted(set(folders) - of_vendors)
        for path in (Path(parent, name) for name in sorted([*files, *of_vendors])):
            is_run = is_run_file(path) or is_vendor_data(path) or ending_of(path) in _UNREAD_ENDINGS
            if is_run and path.name[0] != "." and not is_companion(path):
                yield path


def _stamp(path: Path) -> list[int] | None:
    """Return a run's size and latest modification time in ns, or None if it has no file."""
    try:
        statuses = [each.stat() for each in parts_of(path) if each.is_file()]
    except OSError:
        return None
    if not statuses:
        return None
    return [sum(each.st_size for each in statuses), max(each.st_mtime_ns for each in statuses)]
