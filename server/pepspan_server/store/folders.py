"""Which folder holds which search, though people copy and rename folders by hand.

A folder that is named like an id is taken at its word, so that a listing opens no file. Any other
is asked which search it holds. It is a copy if that search has a folder already, and otherwise it
stands for the search.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.runtime.errors import InputError

EMPTY = "empty"
"""The folder of the files without rows."""

ID_PATTERN = "[0-9]{8}-[0-9]{6}-[0-9a-f]{9}"

_ID = re.compile(ID_PATTERN)


class Listing(NamedTuple):
    """The subfolders of a store's `searches` or `streams`."""

    ids: set[str]
    renamed: dict[str, str]
    """The name of each folder that is not named by its search's id, by that id."""
    copies: dict[str, str]
    """The id of the search that each copy is of, by the copy's name."""

    def name_of(self, search_id: str) -> str:
        """Return the name of a search's folder."""
        return self.renamed.get(search_id, search_id)


def list_folders(parent: Path, ignored: frozenset[str] | set[str] = frozenset()) -> Listing:
    """Return the searches that have a folder in `parent`, except in folders named in `ignored`."""
    try:
        names = set(os.listdir(parent)) - ignored  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        names = set()
    except OSError as error:
        raise InputError(f"cannot read {parent}: {error.strerror}.") from None
    listing = Listing(set(filter(_ID.fullmatch, names)), {}, {})
    held = {name: _id_of_stranger(parent / name) for name in names - listing.ids - {EMPTY}}
    for name in sorted(held, key=lambda name: (held[name] != name, name)):
        if (search_id := held[name]) is None:
            continue
        if search_id in listing.ids or search_id in ignored:
            listing.copies[name] = search_id
        else:
            listing.ids.add(search_id)
            if name != search_id:
                listing.renamed[search_id] = name
    return listing


def stored_id(path: Path) -> str | None:
    """Return the `search_id` in a Parquet file's first row, or None if it has no rows."""
    with pq.ParquetFile(path) as file:
        for batch in file.iter_batches(1, columns=["search_id"], use_threads=False):
            return str(batch["search_id"][0].as_py())
    return None


def _id_of_stranger(folder: Path) -> str | None:
    """Return the id of the search in a folder of any name, or None if it holds none.

    If no file tells, the search is damaged. It goes by its folder's name then, so as to be noticed.
    """
    is_damaged = False
    with suppress(OSError):
        for path in sorted(folder.glob("[!.]*.parquet"), key=lambda p: p.stem != "searches"):
            try:
                if search_id := stored_id(path):
                    return search_id
            except (OSError, KeyError, pa.ArrowException):
                is_damaged = True
    if not is_damaged:
        return None
    return named[0] if (named := _ID.search(folder.name)) else folder.name
