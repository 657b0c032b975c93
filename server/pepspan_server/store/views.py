"""SQL over a store, through DuckDB views of its Parquet files."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import duckdb
import pyarrow as pa

from pepspan_engine.runtime.errors import DamageError, InputError
from pepspan_indexer.support import database
from pepspan_indexer.support.checksums import MANIFEST
from pepspan_server.store.contents import StoreContents
from pepspan_server.store.hit_store import Store
from pepspan_server.store.inventory import SearchGone
from pepspan_server.store.live_views import create_live_views, damage_in
from pepspan_server.store.pruning import Needs, needs_of
from pepspan_server.store.view_sql import query_of_files, view_statements

Result = TypeVar("Result")

_ATTEMPTS = 4


def open_views(directory: Path) -> duckdb.DuckDBPyConnection:
    """Return a connection with the views of an index, or those that follow a store."""
    if _is_index(directory):
        from pepspan_indexer.views import open_index_views

        try:
            return open_index_views(directory)
        except duckdb.Error as error:
            raise DamageError(f"{directory} is damaged: {one_line(error)}") from None
    Store(directory).check_readable()
    create_live_views(connection := database.connect(), directory)
    return connection


def _is_index(directory: Path) -> bool:
    return (directory / MANIFEST).exists() and not Store(directory).search_ids()


def needed_files(needs: Needs, contents: StoreContents) -> dict[str, list[Path]]:
    """Return the verified files of each view that a query names."""
    return {view: contents.files(view, ids) for view, ids in needs.ids.items()}


def create_views(connection: duckdb.DuckDBPyConnection, queries: Mapping[str, str]) -> None:
    """Create or replace a view of each query."""
    for statement in view_statements(queries, "CREATE OR REPLACE"):
        connection.execute(statement)


def queries_of(files: Mapping[str, Sequence[Path]]) -> dict[str, str]:
    """Return the query of each view that reads just those files."""
    return {view: query_of_files(view, paths) for view, paths in files.items()}


def again_if_a_file_went(step: Callable[[], Result]) -> Result:
    """Return the result of `step`, which is tried again if a file vanishes under it.

    A server may delete a search, or its provisional PSMs, between the listing and the reading.
    """
    for _ in range(_ATTEMPTS - 1):
        with suppress(duckdb.IOException, SearchGone):
            return step()
    return step()


def query(directory: Path, sql: str) -> pa.Table:
    """Return the result of the last statement in `sql`."""
    try:
        if not _is_index(directory):
            Store(directory).check_readable()
            pruned = partial(_pruned, Store(directory.absolute()), sql)
            if (table := again_if_a_file_went(pruned)) is not None:
                return table
        with open_views(directory) as connection:
            return _interruptibly(connection, partial(_result_of, connection, sql))
    except duckdb.Error as error:
        raise damage_in(error) or InputError(f"the query failed: {one_line(error)}") from None


def _pruned(store: Store, sql: str) -> pa.Table | None:
    """Return the result of one SELECT from just the files that it needs, if those can be told."""
    with database.connect() as connection:
        needs = needs_of(connection, sql, contents := StoreContents(store))
        if needs is None or not needs.is_complete:
            return None
        if needs.ids.keys() == {"searches"}:
            # For a small LIMIT DuckDB would open each file twice, though it has but one row.
            connection.execute("SET late_materialization_max_rows = 0")
        create_views(connection, queries_of(needed_files(needs, contents)))
        return _interruptibly(connection, partial(_table, connection, sql))


def _interruptibly(connection: duckdb.DuckDBPyConnection, run: Callable[[], Result]) -> Result:
    """Run a query on a thread of its own, so that this thread can still handle a signal."""
    with ThreadPoolExecutor(1) as worker:
        job = worker.submit(run)
        try:
            return job.result()
        finally:
            while wait([job], 0.05).not_done:
                connection.interrupt()


def _result_of(connection: duckdb.DuckDBPyConnection, sql: str) -> pa.Table:
    """Run each statement in `sql`, and return the result of the last."""
    if not (statements := connection.extract_statements(sql)):
        raise InputError('the query is empty; try "SELECT * FROM psms LIMIT 10".')
    return [again_if_a_file_went(partial(_table, connection, each)) for each in statements][-1]


def _table(connection: duckdb.DuckDBPyConnection, statement: duckdb.Statement | str) -> pa.Table:
    result = connection.sql(statement)
    return pa.table({}) if result is None else result.to_arrow_table()


def one_line(error: duckdb.Error) -> str:
    """Return DuckDB's message on one line, without the excerpt of the query that follows it."""
    return " ".join(str(error).split("\nLINE ")[0].split())
