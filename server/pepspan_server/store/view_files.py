"""Writing a view's rows to a Parquet file, and reading them back."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pepspan_engine.runtime.errors import DamageError
from pepspan_server.store.inventory import damaged
from pepspan_server.store.schema import SCHEMAS
from pepspan_server.store.spool import Spool
from pepspan_server.task import Task

_ROW_GROUPS = {"spectra": 4000}
"""The rows in a Parquet row group, for views whose rows are large."""


def read_view(
    path: Path | None, view: str, columns: list[str] | None, run: str | None = None
) -> pa.Table:
    """Return the rows of a view's file, or those of one `run`; none without a file.

    A column that the file lacks is NULL.
    """
    empty = SCHEMAS[view].empty_table()
    empty = empty.select(columns or empty.column_names)
    if path is None:
        return empty
    try:
        with pq.ParquetFile(path) as file:
            if run is None:
                stored = file.read(columns, use_threads=False)
                count = file.metadata.num_rows
            else:
                count = len(stored := _rows_of_run(file, run, empty.column_names))
            missing = (each for each in empty.schema if each.name not in stored.column_names)
            nulls = {each.name: pa.nulls(count, each.type) for each in missing}
    except (OSError, pa.ArrowException) as error:
        raise damaged(path.parent, f"{path.name} cannot be read ({error})") from None
    own = dict(zip(stored.column_names, stored.columns, strict=True)) | nulls
    if "task" in own:
        own["task"] = own["task"].fill_null(str(Task.SEARCH))
    return pa.table({name: own[name] for name in empty.column_names})


def _rows_of_run(file: pq.ParquetFile, run: str, columns: list[str]) -> pa.Table:
    """Return a run's rows, from only those row groups whose statistics allow for any."""
    column, groups = file.schema.names.index("run"), []
    for number in range(file.num_row_groups):
        known = file.metadata.row_group(number).column(column).statistics
        if not (known and known.has_min_max) or known.min <= run <= known.max:
            groups.append(number)
    rows = file.read_row_groups(groups, list({"run", *columns}), use_threads=False)
    return rows.filter(pc.equal(rows["run"], run))


def read_view_in_batches(path: Path | None, view: str, size: int) -> Iterator[pa.Table]:
    """Yield the rows of a view's file, `size` at a time. A column that the file lacks is NULL."""
    empty = SCHEMAS[view].empty_table()
    if path is None:
        yield empty
        return
    try:
        with pq.ParquetFile(path) as file:
            for batch in file.iter_batches(size, use_threads=False):
                parts = [empty, pa.Table.from_batches([batch])]
                yield pa.concat_tables(parts, promote_options="default").select(empty.column_names)
    except (OSError, pa.ArrowException) as error:
        raise DamageError(f"{path} is damaged: {error}") from None


def write_view(folder: Path, view: str, rows: pa.Table | Spool) -> None:
    """Write a view's file into a search's folder, whose name is the `search_id`."""
    with (
        (folder / f"{view}.parquet").open("wb") as file,
        pq.ParquetWriter(file, SCHEMAS[view], compression="zstd", **_layout(view)) as writer,
    ):
        for table in (
            rows.tables(_ROW_GROUPS.get(view, 100_000)) if isinstance(rows, Spool) else [rows]
        ):
            writer.write_table(with_id(table, folder.name))


def _layout(view: str) -> dict[str, Any]:
    """Return Parquet's encoding options. Floats rarely repeat, and peaks compress best by byte."""
    if view == "mass_traces":
        split = [each.name for each in SCHEMAS[view] if pa.types.is_floating(each.type)]
        return {"use_dictionary": ["search_id", "run", "scans"], "use_byte_stream_split": split}
    if view == "spectra":
        peaks = ["mz.list.element", "intensity.list.element"]
        return {"use_dictionary": ["search_id", "run"], "use_byte_stream_split": peaks}
    return {"use_dictionary": [f.name for f in SCHEMAS[view] if not pa.types.is_floating(f.type)]}


def with_id(rows: pa.Table, search_id: str) -> pa.Table:
    """Return the rows with `search_id` as their first column."""
    return rows.add_column(0, "search_id", pa.repeat(search_id, len(rows)))


def parquet_bytes(table: pa.Table) -> bytes:
    """Return a table as the content of a Parquet file."""
    pq.write_table(table, sink := pa.BufferOutputStream(), compression="zstd")
    return sink.getvalue().to_pybytes()
