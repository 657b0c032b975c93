"""Views that follow a store as it changes, for queries that pepspan does not see beforehand.

DuckDB calls back for a view's files whenever it binds a query. `search_id` is taken from the
folder's name, so DuckDB itself drops the files that a condition rules out, unopened. A branch of
the view that gives no rows verifies the searches that the same condition leaves.
"""

import glob
import re
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Any

import duckdb

from pepspan_engine.runtime.errors import DamageError
from pepspan_server.store.contents import StoreContents, count_rows, stream_files, verified_files
from pepspan_server.store.hit_store import Store
from pepspan_server.store.inventory import DamagedSearch, SearchGone
from pepspan_server.store.schema import SCHEMAS
from pepspan_server.store.view_sql import (
    FOLDER_OF_FILE,
    column_types,
    file_pattern,
    quoted,
    scan,
    with_defaults,
)

_FILE_WHILE_CREATING = ContextVar("file_while_creating", default="")
"""The one file that the views get while they are made, so that opening lists no searches."""


def create_live_views(connection: duckdb.DuckDBPyConnection, directory: Path) -> None:
    """Give the connection all views of the store."""
    text: Any = "VARCHAR"
    texts: Any = "VARCHAR[]"
    # These functions are never freed, so that a cursor may outlive its connection.
    connection.create_function("pepspan_files", _files, [text, text, text], texts)
    connection.create_function("pepspan_places", _places, [text, text], texts)
    connection.create_function("pepspan_verify", _verify, [text, text, text], text)
    root = quoted(str(directory := directory.resolve()))
    token = _FILE_WHILE_CREATING.set(file_pattern(_file_without_rows(directory)))
    try:
        for view in SCHEMAS:
            connection.execute(f"CREATE OR REPLACE VIEW {view} AS {_query(root, view)}")
    finally:
        _FILE_WHILE_CREATING.reset(token)


def damage_in(error: duckdb.Error) -> DamageError | None:
    """Return the error that a live view raised for a damaged search, which DuckDB has wrapped."""
    found = re.search(
        rf"UDF: (?:{DamageError.__name__}|{DamagedSearch.__name__}): (.*)", str(error)
    )
    return DamageError(found[1]) if found else None


def _query(root: str, view: str) -> str:
    def files(kind: str) -> str:
        return scan(view, f"pepspan_files({root}, '{view}', '{kind}')", ", allow_empty = true")

    # The optimiser would drop this branch if it could tell that its columns are NULL. And it moves
    # a condition on `search_id` below the grouping, and so before the verifying.
    unknown = (f'fault::{kind} AS "{name}"' for name, kind in column_types(view).items())
    verifying = (
        f"SELECT search_id, {', '.join(list(unknown)[1:])} FROM ("
        f"SELECT split_part(place, '/', 1) AS search_id, "
        f"pepspan_verify({root}, '{view}', max(place)) AS fault "
        f"FROM unnest(pepspan_places({root}, '{view}')) AS places(place) GROUP BY 1"
        ") WHERE fault <> ''"
    )
    named = f"SELECT * REPLACE ({FOLDER_OF_FILE} AS search_id) FROM {files('named')}"
    return with_defaults(view, f"{verifying} UNION ALL {named} UNION ALL FROM {files('renamed')}")


def _files(root: str, view: str, kind: str) -> list[str]:
    """Return a view's files in the folders of one kind: `named` by their ids, or `renamed`.

    DuckDB passes over those that do not exist. The first has no rows, and keeps the list filled.
    """
    if first := _FILE_WHILE_CREATING.get():
        return [first]
    patterns = [file_pattern(_file_without_rows(Path(root)))]
    contents, prefix = StoreContents(Store(Path(root))), file_pattern(Path(root))
    ids, renamed = contents.ids_in(view), contents.renamed
    for search_id in sorted(ids - renamed if kind == "named" else ids & renamed):
        if search_id in contents.finished:
            patterns.append(f"{prefix}/{glob.escape(contents.place_of(search_id))}/{view}.parquet")
        else:
            folder = Path(root, contents.place_of(search_id))
            patterns += map(file_pattern, stream_files(folder, view))
    return patterns


def _file_without_rows(root: Path) -> Path:
    for name in ("streams/empty/status-0", "searches/empty/searches"):
        with suppress(DamageError):
            if not count_rows(path := root / f"{name}.parquet"):
                return path
    raise DamageError(
        f"{root} has lost its folders `empty`; run `pepspan verify STORE --set-aside`."
    )


def _places(root: str, view: str) -> list[str]:
    """Return `ID/FOLDER` for each search that may have rows in a view."""
    contents = StoreContents(Store(Path(root)))
    ids = () if _FILE_WHILE_CREATING.get() else contents.ids_in(view)
    return [f"{search_id}/{contents.place_of(search_id)}" for search_id in ids]


def _verify(root: str, view: str, place: str) -> str:
    """Raise if one of `_places` is damaged, and otherwise return an empty string."""
    search_id, _, name = place.partition("/")
    folder = Path(root, name)
    with suppress(SearchGone):
        try:
            status = (folder / f"{view}.parquet").stat()
        except OSError:
            verified_files(folder, search_id, view)
        else:
            _verify_once(
                folder, search_id, view, (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            )
    return ""


@lru_cache(maxsize=20_000)
def _verify_once(folder: Path, search_id: str, view: str, _version: object) -> None:
    """Verify a file unless that version of it has been found sound."""
    verified_files(folder, search_id, view)
