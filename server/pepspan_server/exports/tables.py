"""Exporting any view as TSV or Parquet."""

from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_server.exports.output import as_text
from pepspan_server.exports.selection import Selection
from pepspan_server.store.schema import SCHEMAS
from pepspan_server.store.tsv import TSV, header_text, rows_text

_IN_A_USI = ("run", "spectrum_index", "spectrum_id", "scan", "proforma", "charge")


def write_tsv(selection: Selection, file: BinaryIO) -> int:
    """Write the selected rows of the view as TSV, and return their number."""
    count = 0
    with as_text(file) as text:
        text.write(header_text(_schema(selection).names, TSV))
        for table in _tables(selection):
            text.writelines(rows_text(table, TSV))
            count += len(table)
    return count


def write_parquet(selection: Selection, file: BinaryIO) -> int:
    """Write the selected rows of the view as Parquet, and return their number."""
    count = 0
    with pq.ParquetWriter(file, _schema(selection), compression="zstd") as writer:
        for table in _tables(selection):
            writer.write_table(table)
            count += len(table)
    return count


def _view(selection: Selection) -> str:
    return selection.settings.view or selection.search.main_view


def _schema(selection: Selection) -> pa.Schema:
    """Return the view's schema, with the column `usi` added if its rows name a spectrum."""
    schema = SCHEMAS[_view(selection)]
    return schema.append(pa.field("usi", pa.string())) if "spectrum_id" in schema.names else schema


def _tables(selection: Selection) -> Iterator[pa.Table]:
    """Yield the selected rows in batches, with the columns of `_schema`."""
    for table in selection.batches(_view(selection)):
        if "spectrum_id" in table.column_names:
            rows = table.select([name for name in _IN_A_USI if name in table.column_names])
            usis = [selection.runs[row["run"]].usi(row) for row in rows.to_pylist()]
            table = table.append_column("usi", pa.array(usis, pa.string()))
        yield table
