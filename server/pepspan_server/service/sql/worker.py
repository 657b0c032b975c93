"""One remote query, in a process of its own so that its time and memory can really be limited.

It reads a request as JSON from standard input, and writes frames to standard output: a kind, a
length, and either an Arrow stream or an error. `check` admits only reads, and `sandbox` sees to
it that the process could not write even if the check let a statement through.
"""

import gc
import json
import os
import struct
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import duckdb
import pyarrow as pa
from duckdb import DuckDBPyConnection

from pepspan_engine.runtime.errors import PepspanError
from pepspan_indexer.support import database
from pepspan_server.service.redaction import redact_views
from pepspan_server.service.sql.check import QueryRefused, checked_select
from pepspan_server.service.sql.sandbox import SandboxError, forbid_writing
from pepspan_server.store.contents import StoreContents
from pepspan_server.store.hit_store import Store
from pepspan_server.store.pruning import Needs, needs_of
from pepspan_server.store.schema import SCHEMAS
from pepspan_server.store.view_sql import file_pattern
from pepspan_server.store.views import (
    again_if_a_file_went,
    create_views,
    needed_files,
    one_line,
    queries_of,
)

FRAME = struct.Struct("<cI")
ROWS, ERROR = b"R", b"E"

_FRAME_BYTES, _LARGEST_FRAME = 1 << 20, (4 << 20) - 1024
_LIBRARY_MEGABYTES = 1500
"""Address space that Python, Arrow and DuckDB reserve without using it."""


class WorkerRequest(NamedTuple):
    """What the server asks of the worker."""

    store: str
    served: dict[str, str]
    query: str
    visible: list[str] | None
    seconds: int
    megabytes: int
    rows: int


def open_locked(request: WorkerRequest, files: Mapping[str, Sequence[Path]]) -> DuckDBPyConnection:
    """Return a connection with all views, of which only `files` have rows, locked out of all else.

    The paths are relative, so the views' definitions do not tell where the store is.
    """
    memory = f"{request.megabytes}MB"
    connection = database.connect(threads=1, memory_limit=memory, temp_directory="")
    folders = {Path("searches"), Path("streams")}
    if request.visible is not None:
        folders = {path.parent for paths in files.values() for path in paths}
    spellings = {spell(each) + "/" for each in folders for spell in (Path.as_posix, file_pattern)}
    queries = queries_of({view: files.get(view, ()) for view in SCHEMAS})
    create_views(connection, redact_views(connection, queries, request.served))
    # This confines what DuckDB reads. It would still write in these folders.
    connection.execute(
        f"SET allowed_directories = [{', '.join(map(database.literal, spellings))}]; "
        "SET python_enable_replacements = false; "
        "SET enable_external_access = false; SET lock_configuration = true"
    )
    return connection


def _rows(request: WorkerRequest) -> pa.Table:
    """Check the query against views without rows, then run it on the files that it needs."""
    (store := Store(Path())).check_readable()
    contents = StoreContents(store, request.visible, may_write=False)
    with open_locked(request, {}) as connection:
        query = checked_select(connection, request.query)
        needs = needs_of(connection, query, contents) or Needs(dict.fromkeys(SCHEMAS), True)
    with open_locked(request, needed_files(needs, contents)) as connection:
        return connection.sql(query).limit(request.rows + 1).to_arrow_table()


def _result(request: WorkerRequest) -> pa.Table:
    megabytes, rows = request.megabytes, request.rows
    try:
        table = again_if_a_file_went(partial(_rows, request))
    except (duckdb.OutOfMemoryException, MemoryError):
        raise QueryRefused(
            "RESOURCE_EXHAUSTED", f"the query needs more than {megabytes:,} MB."
        ) from None
    except duckdb.PermissionException:
        raise QueryRefused(
            "PERMISSION_DENIED", "remote SQL reads the store's views only."
        ) from None
    except duckdb.Error as error:
        raise QueryRefused("INVALID_ARGUMENT", f"the query failed: {one_line(error)}") from None
    if len(table) > rows:
        raise QueryRefused(
            "RESOURCE_EXHAUSTED", f"the result has over {rows:,} rows; add a LIMIT or a condition."
        )
    return table


def _frames(table: pa.Table) -> Iterator[bytes]:
    if table.nbytes <= _FRAME_BYTES or len(table) <= 1:
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
            writer.write_table(table)
        if (stream := sink.getvalue()).size <= _LARGEST_FRAME:
            yield stream.to_pybytes()
            return
        if len(table) <= 1:
            raise QueryRefused(
                "RESOURCE_EXHAUSTED", "one row of the result is larger than a message may be."
            )
    yield from _frames(table.slice(0, len(table) // 2))
    yield from _frames(table.slice(len(table) // 2))


def main() -> None:
    gc.freeze()  # Exiting would otherwise collect over all that has been imported.
    request, out = WorkerRequest(**json.load(sys.stdin)), sys.stdout.buffer
    if sys.platform == "linux":
        import resource

        limit = (request.megabytes + _LIBRARY_MEGABYTES) * 10**6
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
        # Ends a query whose server was killed.
        resource.setrlimit(resource.RLIMIT_CPU, (request.seconds + 5,) * 2)

    def write(kind: bytes, content: bytes) -> None:
        out.write(FRAME.pack(kind, len(content)) + content)

    try:
        os.chdir(request.store)
        forbid_writing()
        for frame in _frames(_result(request)):
            write(ROWS, frame)
    except QueryRefused as refusal:
        write(ERROR, json.dumps(refusal.args).encode())
    except SandboxError as error:
        write(ERROR, json.dumps(["FAILED_PRECONDITION", str(error)]).encode())
    except OSError as error:
        write(
            ERROR, json.dumps(["DATA_LOSS", f"cannot read the store: {error.strerror}."]).encode()
        )
    except PepspanError as error:
        write(ERROR, json.dumps(["DATA_LOSS", str(error)]).encode())


if __name__ == "__main__":
    main()
