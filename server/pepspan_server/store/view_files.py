"""A view's rows as a Parquet file, written and read back."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_server.store.inventory import damaged
from pepspan_server.store.schema import SCHEMAS
from pepspan_server.store.spool import Spool
from pepspan_server.task import Task

_ROW_GROUPS = {"spectra": 4000}


def read_view(path: Path | None, view: str, columns: list[str] | None) -> pa.Table:
    """Without a file there are no rows, and a column that the file lacks is null."""
    empty = SCHEMAS[view].empty_table()
    empty = empty.select(columns or empty.column_names)
    if path is None:
        return empty
    try:
        with pq.ParquetFile(path) as file:
            stored = file.read(columns, use_threads=False)
            missing = (each for each in empty.schema if each.name not in stored.column_names)
            nulls = {each.name: pa.nulls(file.metadata.num_rows, each.type) for each in missing}
    except (OSError, pa.ArrowException) as error:
        raise damaged(path.parent, f"{path.name} cannot be read ({error})") from None
    own = dict(zip(stored.column_names, stored.columns, strict=True)) | nulls
    if "task" in own:
        own["task"] = own["task"].fill_null(str(Task.SEARCH))
    return pa.table({name: own[name] for name in empty.column_names})


def write_view(folder: Path, view: str, rows: pa.Table | Spool) -> None:
    with (
        (folder / f"{view}.parquet").open("wb") as file,
        pq.ParquetWriter(file, SCHEMAS[view], compression="zstd", **_layout(view)) as writer,
    ):
        for table in (
            rows.tables(_ROW_GROUPS.get(view, 100_000)) if isinstance(rows, Spool) else [rows]
        ):
            writer.write_table(with_id(table, folder.name))


def _layout(view: str) -> dict[str, Any]:
    """Peaks rarely repeat, and pack best byte by byte."""
    peaks = ["mz.list.element", "intensity.list.element"]
    return (
        {"use_dictionary": ["search_id", "run"], "use_byte_stream_split": peaks}
        if view == "spectra"
        else {}
    )


def with_id(rows: pa.Table, search_id: str) -> pa.Table:
    return rows.add_column(0, "search_id", pa.repeat(search_id, len(rows)))


def parquet_bytes(table: pa.Table) -> bytes:
    pq.write_table(table, sink := pa.BufferOutputStream(), compression="zstd")
    return sink.getvalue().to_pybytes()
