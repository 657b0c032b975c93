"""In-memory DuckDB connections that never download or load an extension by themselves."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb


def connect(**config: str | int | bool) -> duckdb.DuckDBPyConnection:
    """Return an in-memory connection with these DuckDB settings and no progress bar."""
    offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    database = duckdb.connect(config={**offline, **config})
    database.execute("SET enable_progress_bar = false")
    return database


@contextmanager
def interruptible(connection: duckdb.DuckDBPyConnection) -> Iterator[duckdb.DuckDBPyConnection]:
    """Yield the connection, and stop and close it afterwards.

    DuckDB reports Ctrl-C as an ordinary error and keeps working, so that error is raised again as
    `KeyboardInterrupt`.
    """
    try:
        yield connection
    except (RuntimeError, duckdb.Error) as error:
        if "Query interrupted" in str(error) or "KeyboardInterrupt" in str(error):
            raise KeyboardInterrupt from None
        raise
    finally:
        connection.interrupt()
        connection.close()


def literal(text: str) -> str:
    """Return text as an SQL string literal, for statements that accept no parameter."""
    return "'" + text.replace("'", "''") + "'"
