"""SQL over a store, through DuckDB views of its Parquet files."""

import glob
import re
from collections.abc import Callable, Mapping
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
from pepspan_server.store.hit_store import Store
from pepspan_server.store.schema import SCHEMAS, view_queries, view_statements

Result = TypeVar("Result")

_ATTEMPTS = 4


def open_views(directory: Path, sql: str | None = None) -> duckdb.DuckDBPyConnection:
    """Return a connection with the views of a store, or of an index.

    Checksums are verified now, and in a store only of the views that `sql` names, if it is given.
    """
    store = Store(directory)
    if (directory / MANIFEST).exists() and not store.search_folders():
        from pepspan_indexer.views import open_index_views

        try:
            return open_index_views(directory)
        except duckdb.Error as error:
            raise DamageError(f"{directory} is damaged: {one_line(error)}") from None
    check_store(store, sql)
    root, connection = f"{glob.escape(directory.resolve().as_posix())}/", database.connect()
    create_views(connection, view_queries(root, store.absent_views()), str(directory))
    return connection


def check_store(store: Store, sql: str | None) -> None:
    """Verify that all files are there, and the checksums of the views that `sql` names, or all."""
    store.check_readable()
    store.check_searches(SCHEMAS if sql is None else re.findall(r"\w+", sql.lower()))


def create_views(
    connection: duckdb.DuckDBPyConnection, queries: Mapping[str, str], store_name: str
) -> None:
    """Create a view of each query."""
    try:
        for statement in view_statements(queries):
            again_if_a_file_went(partial(connection.execute, statement))
    except duckdb.Error as error:
        raise DamageError(f"{store_name} is damaged: {one_line(error)}") from None


def again_if_a_file_went(step: Callable[[], Result]) -> Result:
    """Return the result of `step`, which is tried again if a file vanishes under it.

    A server may delete a search's provisional PSMs between DuckDB's glob and its reading.
    """
    for _ in range(_ATTEMPTS - 1):
        with suppress(duckdb.IOException):
            return step()
    return step()


def query(directory: Path, sql: str) -> pa.Table:
    """Return the result of the last statement in `sql`."""
    connection = open_views(directory, sql)
    try:
        # On a thread of its own, so that this thread can still handle a signal.
        with connection, ThreadPoolExecutor(1) as worker:
            job = worker.submit(_result_of, connection, sql)
            try:
                return job.result()
            finally:
                while wait([job], 0.05).not_done:
                    connection.interrupt()
    except duckdb.Error as error:
        raise InputError(f"the query failed: {one_line(error)}") from None


def _result_of(connection: duckdb.DuckDBPyConnection, sql: str) -> pa.Table:
    """Run each statement in `sql`, and return the result of the last."""

    def run(statement: duckdb.Statement) -> pa.Table:
        result = connection.sql(statement)
        return pa.table({}) if result is None else result.to_arrow_table()

    if not (statements := connection.extract_statements(sql)):
        raise InputError('the query is empty; try "SELECT * FROM psms LIMIT 10".')
    return [again_if_a_file_went(partial(run, statement)) for statement in statements][-1]


def one_line(error: duckdb.Error) -> str:
    """Return DuckDB's message on one line, without the excerpt of the query that follows it."""
    return " ".join(str(error).split("\nLINE ")[0].split())
