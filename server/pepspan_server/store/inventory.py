"""The list of a stored search's files, by which a missing or damaged one is noticed.

Parquet has no checksums that DuckDB reads, so without it a query would just give fewer rows, or
other values.
"""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from pepspan_engine.runtime.errors import DamageError
from pepspan_indexer.support.checksums import StoredFile

INVENTORY = "files.json"
FIRST_VIEWS = ("searches", "runs", "psms", "peptides", "peptide_proteins", "loci")
"""The views of which every search has a file. The others have one only if the task fills them."""

_FIELDS = {each.name for each in fields(StoredFile)}


class DamagedSearch(DamageError):
    """A search with a missing or changed file."""

    fault = ""
    """What is wrong, without where and what to do."""


class SearchGone(DamagedSearch):
    """A search that was deleted or set aside while it was being read."""


def write_inventory(folder: Path) -> None:
    """Write the list of a search's Parquet files, with their sizes and checksums."""
    files = [asdict(StoredFile.of(folder, path.name)) for path in sorted(folder.glob("*.parquet"))]
    (folder / INVENTORY).write_text(json.dumps(files) + "\n", encoding="utf-8")


def has_inventory(folder: Path) -> bool:
    """Return whether a search has the list. One of an earlier release does not."""
    return (folder / INVENTORY).exists()


def checked_file(folder: Path, view: str) -> Path | None:
    """Return the path of a view's file after verifying it, or None if the search never had one.

    A search without a list must have only the `FIRST_VIEWS`.
    """
    name = f"{view}.parquet"
    if entry := listed_views(folder).get(view):
        if fault := StoredFile(**entry).fault(folder):
            raise damaged(folder, fault)
    elif not (folder / name).is_file():
        if view in FIRST_VIEWS or not folder.exists():
            raise damaged(folder, f"{name} is missing")
        return None
    return folder / name


def damaged(folder: Path, fault: str) -> DamageError:
    """Return the error that tells the user of a damaged search, and what to do."""
    error = (DamagedSearch if folder.exists() else SearchGone)(
        f"the stored search {folder} is damaged: {fault}. Restore it from a copy, or run "
        "`pepspan verify STORE --set-aside`; the other searches do not need it."
    )
    error.fault = fault
    return error


def listed_views(folder: Path) -> dict[str, dict[str, Any]]:
    """Return the list's entry of each view's file. An earlier release's search has none."""
    try:
        entries = json.loads((folder / INVENTORY).read_bytes())
        if all(each.keys() == _FIELDS for each in entries):
            return {each["path"].removesuffix(".parquet"): each for each in entries}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError, AttributeError):
        pass
    raise damaged(folder, f"{INVENTORY} cannot be read")
