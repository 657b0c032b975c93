"""The list of a stored search's files, by which a missing or damaged one is noticed.

The views are globs and Parquet has no checksums that DuckDB reads, so without it a query would
just give fewer rows, or other values.
"""

import json
from collections.abc import Container
from dataclasses import asdict
from pathlib import Path

from pepspan_engine.runtime.errors import DamageError
from pepspan_indexer.support.checksums import StoredFile

INVENTORY = "files.json"
FIRST_VIEWS = ("searches", "runs", "psms", "peptides", "peptide_proteins", "loci")
"""The views of which every search has a file. The others have one only if the task fills them."""


def write_inventory(folder: Path) -> None:
    """Write the list of a search's Parquet files, with their sizes and checksums."""
    files = [asdict(StoredFile.of(folder, path.name)) for path in sorted(folder.glob("*.parquet"))]
    (folder / INVENTORY).write_text(json.dumps(files) + "\n", encoding="utf-8")


def check_search(folder: Path, views_to_read: Container[str]) -> None:
    """Raise unless every file is there at its size, and those views' checksums are right."""
    for view, file in _listed(folder).items():
        _check(folder, view, file, view in views_to_read)


def checked_file(folder: Path, view: str) -> Path | None:
    """Return the path of a view's file after verifying it, or None if the search never had one."""
    listed, path = _listed(folder), folder / f"{view}.parquet"
    if view in listed:
        _check(folder, view, listed[view], True)
    return path if path.exists() else None


def damaged(folder: Path, fault: str) -> DamageError:
    """Return the error that tells the user of a damaged search, and what to do."""
    return DamageError(
        f"the stored search {folder} is damaged: {fault}. Restore it from a copy, or move that "
        "folder out of the store; the other searches do not need it."
    )


def _listed(folder: Path) -> dict[str, StoredFile | None]:
    """Return the files that a search must have, by view.

    A search of an earlier release has no list, so only `FIRST_VIEWS` are required of it.
    """
    listed: dict[str, StoredFile | None] = dict.fromkeys(FIRST_VIEWS)
    try:
        files = [StoredFile(**each) for each in json.loads((folder / INVENTORY).read_bytes())]
        return listed | {Path(file.path).stem: file for file in files}
    except FileNotFoundError:
        return listed
    except (OSError, ValueError, TypeError):
        raise damaged(folder, f"{INVENTORY} cannot be read") from None


def _check(folder: Path, view: str, file: StoredFile | None, in_full: bool) -> None:
    if file and (fault := file.fault(folder, in_full)):
        raise damaged(folder, fault)
    if not file and not (folder / f"{view}.parquet").is_file():
        raise damaged(folder, f"{view}.parquet is missing")
