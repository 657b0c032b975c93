"""Printing the result of a query: as an aligned table, CSV, TSV or JSON."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from pepspan_engine.runtime.errors import InputError
from pepspan_server.store.cells import cell_text, without_decimal

if TYPE_CHECKING:
    import pyarrow as pa

_ROWS_AT_ONCE = 10_000


def _rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(_ROWS_AT_ONCE):
        columns = (map(without_decimal, column.to_pylist()) for column in batch.columns)
        yield from zip(*columns, strict=True)


def _write_delimited(table: pa.Table, delimiter: str) -> None:
    # Imported here, so that the command line starts without Arrow.
    from pepspan_server.store.tsv import TableStyle, table_text

    sys.stdout.writelines(table_text(table, TableStyle(delimiter)))


def _finite(value: Any) -> Any:
    """Return `value` with None for every NaN and infinity, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_json(table: pa.Table) -> None:
    """Print the rows as one JSON array of objects."""
    # A join may repeat a column name, which an object cannot.
    names = table.column_names
    keys = [f"{n}_{names[:i].count(n)}" if n in names[:i] else n for i, n in enumerate(names)]
    sys.stdout.write("[")
    for number, row in enumerate(_rows(table)):
        record = json.dumps(_finite(dict(zip(keys, row, strict=True))), default=str)
        sys.stdout.write(f",\n {record}" if number else record)
    sys.stdout.write("]\n")


def _write_aligned(table: pa.Table) -> None:
    """Print the rows in padded columns, with numbers aligned to the right."""
    from pyarrow import types

    def cell(value: Any) -> str:
        shown = f"{value:.7g}" if isinstance(value, float) else cell_text(value)
        return "".join(c if c.isprintable() else " " for c in shown)

    rows = [table.column_names, *([cell(value) for value in row] for row in _rows(table))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    is_number = (types.is_integer, types.is_floating, types.is_decimal)
    pads = [str.rjust if any(f(t) for f in is_number) else str.ljust for t in table.schema.types]
    for row in rows:
        print("  ".join(map(lambda pad, *each: pad(*each), pads, row, widths)).rstrip())


WRITERS: dict[str, Callable[[pa.Table], None]] = {
    "table": _write_aligned,
    "csv": partial(_write_delimited, delimiter=","),
    "tsv": partial(_write_delimited, delimiter="\t"),
    "json": _write_json,
}


def print_table(table: pa.Table, layout: str = "table") -> None:
    """Print a table on standard output, in one of the layouts of `WRITERS`."""
    try:
        WRITERS[layout](table)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader closed the pipe, as `head` does. Python would report that again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OverflowError as error:
        raise InputError(f"a value cannot be printed ({error}); cast it to VARCHAR.") from None
