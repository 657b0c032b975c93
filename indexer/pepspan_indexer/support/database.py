"""DuckDB connections that stay in memory and never reach for the network."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb


def connect(**config: str | int | bool) -> duckdb.DuckDBPyConnection:
    offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    database = duckdb.connect(config={**offline, **config})
    database.execute("SET enable_progress_bar = false")
    return database


@contextmanager
def interruptible(connection: duckdb.DuckDBPyConnection) -> Iterator[duckdb.DuckDBPyConnection]:
    """Close the connection afterwards. DuckDB reports Ctrl-C as an error, and works on."""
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
    """Return text as an SQL string, for the places that take no parameter."""
    return "'" + text.replace("'", "''") + "'"
