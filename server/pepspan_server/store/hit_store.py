"""The hit store: a folder of searches, each a folder of Parquet files that appears all at once.

Nothing in it is ever rewritten and no database file is held, so any number of processes may add
searches and query them at the same time, and the folder can be moved or copied as it is.
"""

import json
import secrets
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, wait
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa

from pepspan_engine.runtime.errors import DamageError, InputError, OutputError
from pepspan_indexer.support.atomic import publish, staging_folder, write_whole, writing
from pepspan_server.store.folders import Listing, list_folders
from pepspan_server.store.inventory import FIRST_VIEWS, checked_file, write_inventory
from pepspan_server.store.schema import FINISHED_VIEWS, SCHEMAS, make_table, table_of_rows
from pepspan_server.store.spool import Spool
from pepspan_server.store.tsv import PSMS_TSV, header_text, rows_text
from pepspan_server.store.view_files import parquet_bytes, read_view, write_view
from pepspan_server.store.view_sql import shell_script
from pepspan_server.task import Task

FORMAT_VERSION = 1
ACCEPTED_PSMS = "psms.tsv"
OWNER = "owner.txt"
"""A second record of a search's owner, who must hear of it if the first is damaged."""
UNFINISHED, FINISHED, CANCELLED, FAILED = "unfinished", "finished", "cancelled", "failed"

_ROWS_AT_ONCE = 50_000
_MARKER, _FORMAT = "store.json", "pepspan store"


@dataclass(frozen=True)
class Hits:
    """The result of a finished task, ready to be stored."""

    settings: dict[str, Any]
    scored_by: str
    fdr: float
    tables: Mapping[str, pa.Table | Spool]
    """The rows of some of the views of `schema`, by view, without the column `search_id`."""
    task: Task = Task.SEARCH
    owner: str = ""
    """The name of the token that sent it to a server."""

    def with_failed_runs(self, rows: Sequence[Mapping[str, object]]) -> "Hits":
        """Return the hits with these rows of the view `failed_runs`, if there are any."""
        failed = {"failed_runs": table_of_rows("failed_runs", rows)} if rows else {}
        return replace(self, tables={**self.tables, **failed})


class Store:
    """A store's folder, to which searches are added and from which their views are read."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._renamed: dict[str, str] = {}

    def check_readable(self) -> None:
        """Raise unless the folder is a store in a format that this release can read."""
        if not (self.directory / _MARKER).is_file():
            cause = f"it has no {_MARKER}" if self.directory.exists() else "there is no such folder"
            raise InputError(f"{self.directory} is not a store: {cause}.")
        try:
            marker = json.loads((self.directory / _MARKER).read_bytes())
            is_newer = marker["format"] != _FORMAT or marker["format_version"] > FORMAT_VERSION
        except (OSError, ValueError, KeyError, TypeError):
            raise DamageError(
                f"{self.directory / _MARKER} is damaged or unreadable; restore it, or copy it "
                "from another store."
            ) from None
        if is_newer:
            raise InputError(
                f"the store {self.directory} has format {marker['format_version']}, and this "
                f"pepspan reads up to {FORMAT_VERSION}; upgrade pepspan."
            )

    def check_writable(self) -> None:
        """Raise if a search could not be committed later. The check leaves no file behind."""
        if (self.directory / _MARKER).exists():
            self.check_readable()
        if self.directory.is_file():
            raise OutputError(f"the store {self.directory} is a file; give a folder.")
        with writing(f"the store {self.directory}"), staging_folder(self.directory, "probe"):
            pass

    def listing(self) -> Listing:
        """Return the finished searches, with the folders that were renamed or are copies."""
        listing = list_folders(self.directory / "searches")
        self._renamed = listing.renamed
        return listing

    def search_ids(self) -> list[str]:
        """Return the ids of the finished searches, the oldest first, each once."""
        return sorted(self.listing().ids)

    def search_folders(self) -> list[Path]:
        """Return the folder of each of `search_ids`. A renamed one is not named by its id."""
        return [self.folder_of(search_id) for search_id in self.search_ids()]

    def find(self, search_id: str | None) -> str:
        """Return `search_id` if the store has that search, or for None the latest that has PSMs."""
        self.check_readable()
        for name in reversed(self.search_ids()):
            if name == search_id or (search_id is None and self.task_name(name) == Task.SEARCH):
                return name
        raise InputError(f"{self.directory} holds no search {search_id or 'yet'}.")

    def task_name(self, search_id: str) -> str:
        """Return the name of a search's task as it is stored, which may be of a later release."""
        return str(self.read(search_id, "searches", ["task"])[0][0].as_py())

    def task_of(self, search_id: str) -> Task:
        """Return a search's task, or raise if this release does not know it."""
        name = self.task_name(search_id)
        try:
            return Task(name)
        except ValueError:
            raise InputError(
                f'the search {search_id} in {self.directory} is of the task "{name}", which this '
                "pepspan does not know; upgrade pepspan."
            ) from None

    def folder_of(self, search_id: str) -> Path:
        """Return the folder that a search has, or will have once it is finished.

        That a folder was renamed is known from the last listing.
        """
        return self.directory / "searches" / self._renamed.get(search_id, search_id)

    def file_of(self, search_id: str, view: str) -> Path | None:
        """Return a view's file, verified, or None if the search did not fill that view."""
        if not self.folder_of(search_id).exists():
            self.listing()
        return checked_file(self.folder_of(search_id), view)

    def read(self, search_id: str, view: str, columns: list[str] | None = None) -> pa.Table:
        """Return a view's rows of one search, even a damaged one.

        Whatever reads a search as a whole takes a `StoredSearch`, which checks it first.
        """
        return read_view(self.file_of(search_id, view), view, columns)

    def create(self) -> None:
        """Make the folder a store, or add the current views to an older store.

        DuckDB refuses a glob that matches nothing, so every view gets a file without rows.
        """
        script = shell_script().encode()
        path = self.directory / "views.sql"
        empty = {f"searches/empty/{view}": view for view in FINISHED_VIEWS}
        empty |= {
            "streams/empty/status-0": "searches",
            "streams/empty/provisional-0": "provisional_psms",
        }
        if (self.directory / _MARKER).exists():
            self.check_readable()
            files = [path, *(self.directory / f"{name}.parquet" for name in empty)]
            if all(file.exists() for file in files) and path.read_bytes() == script:
                return
        for name, view in empty.items():
            self.put(f"{name}.parquet", parquet_bytes(SCHEMAS[view].empty_table()))
        self.put(path.name, script)
        self.put(
            _MARKER, json.dumps({"format": _FORMAT, "format_version": FORMAT_VERSION}).encode()
        )

    def put(self, name: str, content: bytes) -> None:
        """Write one file of the store atomically and durably."""
        with writing(f"the store {self.directory}"):
            write_whole(self.directory / name, content)

    def commit(self, hits: Hits, search_id: str | None = None, pool: Executor | None = None) -> str:
        """Store a finished search and return its id."""
        search_id = search_id or new_search_id()
        tables = {view: make_table(view, None) for view in FIRST_VIEWS} | dict(hits.tables)
        tables["searches"] = search_row(
            FINISHED, hits.task, hits.settings, hits.scored_by, hits.owner
        )
        with (
            writing(f"the store {self.directory}"),
            staging_folder(self.directory, "writing") as staging,
        ):
            (folder := staging / search_id).mkdir()
            jobs = [partial(write_view, folder, view, rows) for view, rows in tables.items()]
            if hits.task is Task.SEARCH:
                jobs.append(
                    partial(write_psms_tsv, tables["psms"], hits.fdr, folder / ACCEPTED_PSMS)
                )
            _run_all(jobs[::-1], pool)
            write_inventory(folder)
            if hits.owner:
                (folder / OWNER).write_text(hits.owner, encoding="utf-8")
            self.create()
            publish(folder, self.folder_of(search_id))
        return search_id


class PartOfStore(Store):
    """A store that lists only some of its searches, such as those that a token may read."""

    def __init__(self, directory: Path, search_ids: list[str]) -> None:
        super().__init__(directory)
        self._search_ids = search_ids

    def search_ids(self) -> list[str]:
        return self._search_ids


def write_psms_tsv(psms: pa.Table, fdr: float, path: Path) -> None:
    """Write the TSV of accepted PSMs that lies beside a search's views."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(header_text(psms.drop_columns("is_decoy").column_names, PSMS_TSV))
        for first in range(0, len(psms), _ROWS_AT_ONCE):
            rows = accepted(psms.slice(first, _ROWS_AT_ONCE), fdr).drop_columns("is_decoy")
            file.writelines(rows_text(rows, PSMS_TSV))


def _run_all(jobs: Sequence[Callable[[], None]], pool: Executor | None) -> None:
    """Run the jobs, in `pool` if given. No job is still running when this returns or raises."""
    if pool is None:
        for job in jobs:
            job()
        return
    futures = [pool.submit(job) for job in jobs]
    try:
        for future in futures:
            future.result()
    finally:
        wait([future for future in futures if not future.cancel()])


def new_search_id() -> str:
    """Return a new search id. Ids sort by the time at which they were made."""
    now = datetime.now(UTC)
    return f"{now:%Y%m%d-%H%M%S}-{now.microsecond // 1000:03}{secrets.token_hex(3)}"


def search_row(
    status: str,
    task: Task,
    settings: dict[str, Any],
    scored_by: str | None = None,
    owner: str = "",
    failure: str = "",
) -> pa.Table:
    """Return a search's row of the view `searches`, without its id."""
    ended = None if status == UNFINISHED else datetime.now(UTC).replace(tzinfo=None)
    facts = (status, json.dumps(settings), ended, version("pepspan"), scored_by, task)
    values = (*facts, owner or None, failure or None)
    names = SCHEMAS["searches"].names[1:]
    return make_table(
        "searches", {name: [value] for name, value in zip(names, values, strict=True)}
    )


def accepted(table: pa.Table, fdr: float) -> pa.Table:
    """Return the targets in a table of PSMs, peptides or proteins with a q-value up to `fdr`."""
    return table.filter((table["q_value"].to_numpy() <= fdr) & ~table["is_decoy"].to_numpy())
