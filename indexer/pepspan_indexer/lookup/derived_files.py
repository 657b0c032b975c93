"""Lookup tables that are derived from an index's other files, and may be deleted at any time.

Each is one file with a record of its checksum, in a folder of its own. That lies in the index, or
in the user's cache if the index is read-only or has been replaced.
"""

import json
import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from pepspan_engine.runtime.arrays import Bytes
from pepspan_engine.runtime.folders import cache_folder
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.index import Index
from pepspan_indexer.letters import map_letters
from pepspan_indexer.support.atomic import publish, staging_folder, writing
from pepspan_indexer.support.checksums import StoredFile
from pepspan_indexer.support.locking import locked

TRUSTED_BYTES = 1 << 28
"""A table of this size is too slow to read at every start. Its checksum is tested only if its time
of modification has changed."""


def open_derived(
    index: Index,
    origin: Origin,
    name: tuple[str, int],
    write: Callable[[Path, Path], None],
    progress: Progress,
) -> Bytes:
    """Return the mapped table of this name and format version, writing it first if needed.

    `write` gets the file to write, beside which it may keep scratch files, and its final folder.
    """
    stem, key, versioned = name[0], index.manifest.key, "{}-{}".format(*name)
    in_cache = cache_folder() / versioned / f"{key[:24]}-{origin}"
    folders = (
        [in_cache] if index.is_replaced() else [index.directory / origin / versioned, in_cache]
    )
    folder = next((each for each in folders if _is_whole(each, stem, key)), None)
    if folder is None:
        folder = folders[0] if os.access(folders[0].parent, os.W_OK) else in_cache
        with (
            writing(str(folder)),
            staging_folder(folder.parent, "building") as staging,
            locked(folder, progress),
        ):
            if not _is_whole(folder, stem, key):
                write(draft := staging / f"{stem}.bin", folder)
                (staged := staging / versioned).mkdir()
                draft.rename(staged / draft.name)
                record: dict[str, object] = {
                    "index_key": key,
                    "file": asdict(StoredFile.of(staged, draft.name)),
                }
                record["modified_ns"] = (staged / draft.name).stat().st_mtime_ns
                (staged / f"{stem}.json").write_text(json.dumps(record), encoding="utf-8")
                if folder.exists():
                    folder.rename(staging / "damaged")
                publish(staged, folder)
    return map_letters(folder / f"{stem}.bin")


def _is_whole(folder: Path, stem: str, key: str) -> bool:
    """Return whether the folder holds an undamaged table of the index with this key."""
    try:
        record = json.loads((folder / f"{stem}.json").read_bytes())
        file = StoredFile(**record["file"])
        status = (folder / f"{stem}.bin").stat()
        is_untouched = (status.st_size, status.st_mtime_ns) == (
            file.size,
            record.get("modified_ns"),
        )
        is_trusted = is_untouched and file.size >= TRUSTED_BYTES
        return record["index_key"] == key and (is_trusted or not file.fault(folder))
    except (OSError, ValueError, KeyError, TypeError):
        return False
