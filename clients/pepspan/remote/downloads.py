"""Saving what a server sends: an export or a report, or the copy of a search.

An instrument PC uses this module, so it must not import numpy, Arrow or DuckDB.
"""

import json
import re
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from pepspan_engine.runtime.errors import DamageError, InputError, OutputError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.atomic import publish, staging_folder, write_whole, writing
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.exports.targets import refuse_inputs, staged_file

_MARKER, _FORMAT = "store.json", "pepspan store"
_SEARCH_ID = re.compile(r"[0-9][0-9A-Za-z-]{0,63}")
_FILE_NAME = r"(?!(?:con|prn|aux|nul|com\d|lpt\d)\.)[a-z][a-z0-9_-]{0,63}\.(?:parquet|json|tsv)"
"""The name of a file in a store. It is none of the devices that Windows has in every folder."""


def save_file(parts: Iterable[pb.FilePart], target: Path, progress: Progress) -> None:
    """Write the parts to `target` atomically, and then show their notices.

    A target that must not be replaced is refused before the first part is taken.
    """
    with writing(str(target)):
        refuse_inputs(target)
    notices, name = list[pb.Notice](), ""
    with staged_file(target) as staged, staged.open("wb") as file:
        progress.stage(f"Fetching {target.name}")
        for part in parts:
            file.write(part.data)
            notices += part.notices
            name = part.path or name
    for notice in notices:
        text = notice.text
        if name and text.endswith(f": {name}"):
            text = text.removesuffix(name) + str(target)
        (progress.warn if notice.is_warning else progress.note)(text)


def check_store(directory: Path) -> None:
    """Raise if the copy of a search could not be kept in `directory`. No file is left behind."""
    with writing(f"the store {directory}"):
        if directory.is_file():
            raise OutputError(f"the store {directory} is a file; give a folder.")
        if (directory / _MARKER).exists():
            _format_version(directory)
        with staging_folder(directory, "probe"):
            pass


def save_search(parts: Iterable[pb.FilePart], directory: Path, search_id: str) -> Path:
    """Add a search to the store `directory`, which is made if need be, and return its folder.

    The search appears whole or not at all. No file that is there already is replaced, and if the
    search is there, no part is taken.
    """
    if not _SEARCH_ID.fullmatch(search_id):
        raise InputError(f"the server sent {search_id[:100]!r}, which is no id of a search.")
    check_store(directory)
    folder = directory / "searches" / search_id
    if folder.is_dir() and (directory / _MARKER).exists():
        return folder
    with writing(f"the store {directory}"), staging_folder(directory, "writing") as staging:
        names = _receive(parts, staging, search_id)
        if not {_MARKER, f"searches/{search_id}/searches.parquet"} <= set(names):
            raise InputError(f"the server's copy of {search_id} is incomplete; fetch it again.")
        sent = _format_version(staging)
        if (directory / _MARKER).exists() and (own := _format_version(directory)) != sent:
            raise OutputError(
                f"the store {directory} has format {own}, and the server's has {sent}; keep the "
                "copy in another folder."
            )
        # The marker comes last, so that a folder that has it is a whole store.
        for name in sorted(names, key=lambda name: name == _MARKER):
            if not (name.startswith(f"searches/{search_id}/") or (directory / name).exists()):
                write_whole(directory / name, (staging / name).read_bytes())
        try:
            folder.parent.mkdir(exist_ok=True)
            publish(staging / "searches" / search_id, folder)
        except OSError:
            # Another client may have fetched the same search just now.
            if not (folder / "searches.parquet").exists():
                raise
    return folder


def _receive(parts: Iterable[pb.FilePart], staging: Path, search_id: str) -> list[str]:
    """Write the parts' files below `staging`, and return their paths. Refuse any other path."""
    folders = f"searches/{search_id}|searches/empty|streams/empty"
    allowed = re.compile(rf"store\.json|views\.sql|(?:{folders})/{_FILE_NAME}", re.ASCII)
    names = dict[str, None]()
    for name, own in groupby((part for part in parts if part.path or part.data), lambda p: p.path):
        if not allowed.fullmatch(name):
            raise InputError(
                f"the server sent the file {name[:100]!r}, which has no place in a store; "
                "nothing is kept."
            )
        (staging / name).parent.mkdir(parents=True, exist_ok=True)
        with (staging / name).open("ab") as file:
            file.writelines(part.data for part in own)
        names[name] = None
    return list(names)


def _format_version(directory: Path) -> int:
    """Return the format that a store's marker states."""
    try:
        marker = json.loads((directory / _MARKER).read_bytes())
        if marker["format"] == _FORMAT:
            return int(marker["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise DamageError(
        f"{directory / _MARKER} is damaged or unreadable; restore it, or copy another store's."
    )
