"""SQL over a store, through DuckDB views of its Parquet files."""

import glob
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import duckdb
import pyarrow as pa

from pepspan_engine.errors import DamageError, InputError
from pepspan_indexer import database
from pepspan_indexer.manifest import MANIFEST
from pepspan_indexer.views import open_index_views
from pepspan_server.schema import SCHEMAS, view_statements
from pepspan_server.store import Store

Result = TypeVar("Result")

_ATTEMPTS = 4


def open_views(
    directory: Path, sql: str | None = None, **config: str | int | bool
) -> duckdb.DuckDBPyConnection:
    """Return a connection with the views of a store, or of an index.

    Checksums are verified now, and in a store only of the views that `sql` names, if it is given.
    """
    try:
        if (directory / MANIFEST).exists() and not Store(directory).search_folders():
            return open_index_views(directory)
        Store(directory).check_readable()
        Store(directory).check_searches(SCHEMAS if sql is None else re.findall(r"\w+", sql.lower()))
        connection = database.connect(**config)
        root = f"{glob.escape(directory.resolve().as_posix())}/"
        for statement in view_statements(root, Store(directory).absent_views()):
            again_if_a_file_went(partial(connection.execute, statement))
    except duckdb.Error as error:
        raise DamageError(f"{directory} is damaged: {one_line(error)}") from None
    return connection


def again_if_a_file_went(step: Callable[[], Result]) -> Result:
    """A server may drop a search's provisional hits between a glob and the reading."""
    for _ in range(_ATTEMPTS - 1):
        with suppress(duckdb.IOException):
            return step()
    return step()


def query(directory: Path, sql: str) -> pa.Table:
    """Return the result of the last statement in `sql`."""
    connection = open_views(directory, sql)
    try:
        # On a thread of its own, so that this one stays free to hear a signal.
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
    def run(statement: duckdb.Statement) -> pa.Table:
        result = connection.sql(statement)
        return pa.table({}) if result is None else result.to_arrow_table()

    if not (statements := connection.extract_statements(sql)):
        raise InputError('the query is empty; try "SELECT * FROM psms LIMIT 10".')
    return [again_if_a_file_went(partial(run, statement)) for statement in statements][-1]


def one_line(error: duckdb.Error) -> str:
    """DuckDB follows its message with a picture of the query."""
    return " ".join(str(error).split("\nLINE ")[0].split())
