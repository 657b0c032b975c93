"""One remote query, in a process of its own so that its time and memory can really be limited.

It reads a request as JSON from standard input, and writes frames to standard output: a kind, a
length, and either an Arrow stream or an error.
"""

import json
import os
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

FRAME = struct.Struct("<cI")
ROWS, ERROR = b"R", b"E"

_FRAME_BYTES, _LARGEST_FRAME = 1 << 20, (4 << 20) - 1024
_LIBRARY_MEGABYTES = 1500
"""Address space that Python, Arrow and DuckDB reserve without using it."""

_HARMLESS_TABLE_FUNCTIONS = {"range", "generate_series", "unnest", "json_each", "json_tree"}
_PRYING_FUNCTIONS = {"current_setting", "getenv", "write_log", "json_serialize_plan"}


class _Refused(Exception):
    """Its arguments are the name of a status code, and the message."""


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    for child in (
        tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ()
    ):
        yield from _nodes(child)


def _checked(connection: Any, text: str) -> str:
    """Return the one SELECT in `text`, if it calls nothing that reads, writes or configures."""
    if not (statements := connection.extract_statements(text)):
        raise _Refused("INVALID_ARGUMENT", "the query is empty.")
    if len(statements) > 1:
        hint = " A PIVOT must list its values with IN." * ("pivot" in text.lower())
        raise _Refused("PERMISSION_DENIED", f"remote SQL is exactly one SELECT statement.{hint}")
    serialised = connection.execute("SELECT json_serialize_sql(?)", [text]).fetchall()[0][0]
    tree = json.loads(serialised)
    if tree["error"]:
        raise _Refused("PERMISSION_DENIED", "remote SQL is exactly one SELECT statement.")
    for node in _nodes(tree):
        name = str(node.get("function_name", "")).lower()
        if node.get("type") == "TABLE_FUNCTION":
            name = str(node["function"].get("function_name")).lower()
            is_allowed = name in _HARMLESS_TABLE_FUNCTIONS
        elif node.get("type") == "BASE_TABLE":
            schema = node["schema_name"].removeprefix("main")
            name = f"{schema}.{node['table_name']}" if schema else node["table_name"]
            is_allowed = not {*"./\\"} & {*name}
            is_allowed &= not name.lower().startswith(
                ("duckdb_", "pragma_", "sqlite_", "pg_settings")
            )
        else:
            is_allowed = name not in _PRYING_FUNCTIONS
        if not is_allowed:
            raise _Refused(
                "PERMISSION_DENIED", f"remote SQL reads the store's views only, not {name[:80]}."
            )
    # What runs is the very tree that was checked.
    return connection.execute("SELECT json_deserialize_sql(?)", [serialised]).fetchall()[0][0]


def _result(store: Path, query: str, megabytes: int, rows: int) -> Any:
    import duckdb

    from pepspan_indexer.database import literal
    from pepspan_server.views import again_if_a_file_went, one_line, open_views

    connection = open_views(
        store, query, threads=1, memory_limit=f"{megabytes}MB", temp_directory=""
    )
    # A second wall behind `_checked`: DuckDB itself may touch nothing but the views' folders.
    folders = ", ".join(
        literal(f"{store.resolve().as_posix()}/{name}/") for name in ("searches", "streams")
    )
    connection.execute(
        f"SET allowed_directories = [{folders}]; SET python_enable_replacements = false; "
        "SET enable_external_access = false; SET lock_configuration = true"
    )
    try:
        query = _checked(connection, query)
        table = again_if_a_file_went(lambda: connection.sql(query).limit(rows + 1).to_arrow_table())
    except (duckdb.OutOfMemoryException, MemoryError):
        raise _Refused(
            "RESOURCE_EXHAUSTED", f"the query needs more than {megabytes:,} MB."
        ) from None
    except duckdb.PermissionException:
        raise _Refused("PERMISSION_DENIED", "remote SQL reads the store's views only.") from None
    except duckdb.Error as error:
        raise _Refused("INVALID_ARGUMENT", f"the query failed: {one_line(error)[:1000]}") from None
    if len(table) > rows:
        raise _Refused(
            "RESOURCE_EXHAUSTED", f"the result has over {rows:,} rows; add a LIMIT or a condition."
        )
    return table


def _frames(table: Any) -> Iterator[bytes]:
    import pyarrow as pa

    if table.nbytes <= _FRAME_BYTES or len(table) <= 1:
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
            writer.write_table(table)
        if (stream := sink.getvalue()).size <= _LARGEST_FRAME:
            yield stream.to_pybytes()
            return
        if len(table) <= 1:
            raise _Refused(
                "RESOURCE_EXHAUSTED", "one row of the result is larger than a message may be."
            )
    yield from _frames(table.slice(0, len(table) // 2))
    yield from _frames(table.slice(len(table) // 2))


def main() -> None:
    from pepspan_engine.errors import PepspanError

    request, out = json.load(sys.stdin), sys.stdout.buffer
    if sys.platform == "linux":
        import resource

        os.nice(10)
        limit = (request["megabytes"] + _LIBRARY_MEGABYTES) * 10**6
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
        # Ends a query whose server was killed.
        resource.setrlimit(resource.RLIMIT_CPU, (request["seconds"] + 5,) * 2)

    def write(kind: bytes, content: bytes) -> None:
        out.write(FRAME.pack(kind, len(content)) + content)

    try:
        table = _result(
            Path(request["store"]), request["query"], request["megabytes"], request["rows"]
        )
        for frame in _frames(table):
            write(ROWS, frame)
    except _Refused as refusal:
        write(ERROR, json.dumps(refusal.args).encode())
    except PepspanError as error:
        write(ERROR, json.dumps(["DATA_LOSS", str(error)]).encode())


if __name__ == "__main__":
    main()
