"""Any view as TSV or Parquet."""

import csv
import json
from collections.abc import Iterator
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_server.exports.output import as_text
from pepspan_server.exports.selection import OWN_VIEWS, Selection
from pepspan_server.store.schema import SCHEMAS
from pepspan_server.store.spreadsheets import inert

_IN_A_USI = ("run", "spectrum_index", "spectrum_id", "scan", "proforma", "charge")


def write_tsv(selection: Selection, file: BinaryIO) -> int:
    schema, count = _schema(selection), 0
    with as_text(file) as text:
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        writer.writerow(schema.names)
        for table in _tables(selection):
            writer.writerows(zip(*map(_cells, table.columns), strict=True))
            count += len(table)
    return count


def write_parquet(selection: Selection, file: BinaryIO) -> int:
    count = 0
    with pq.ParquetWriter(file, _schema(selection), compression="zstd") as writer:
        for table in _tables(selection):
            writer.write_table(table)
            count += len(table)
    return count


def _view(selection: Selection) -> str:
    return selection.settings.view or OWN_VIEWS[selection.task][0]


def _schema(selection: Selection) -> pa.Schema:
    """A view of spectra gains the column `usi`."""
    schema = SCHEMAS[_view(selection)]
    return schema.append(pa.field("usi", pa.string())) if "spectrum_id" in schema.names else schema


def _tables(selection: Selection) -> Iterator[pa.Table]:
    for table in selection.batches(_view(selection)):
        if "spectrum_id" in table.column_names:
            rows = table.select([name for name in _IN_A_USI if name in table.column_names])
            usis = [selection.runs[row["run"]].usi(row) for row in rows.to_pylist()]
            table = table.append_column("usi", pa.array(usis, pa.string()))
        yield table


def _cells(column: pa.ChunkedArray) -> list[Any]:
    """Spell values as `pepspan sql` does."""
    values: list[Any] = column.to_pylist()
    if pa.types.is_string(column.type):
        return [value and inert(value) for value in values]
    if pa.types.is_boolean(column.type) or pa.types.is_list(column.type):
        return [None if value is None else json.dumps(value) for value in values]
    return values
