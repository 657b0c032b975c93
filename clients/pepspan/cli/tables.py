"""Printing the result of a query: as an aligned table, CSV, TSV or JSON."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import chain
from typing import TYPE_CHECKING, Any

from pepspan_engine.runtime.errors import InputError
from pepspan_server.store.cells import cell_text, delimited_cell, without_decimal

if TYPE_CHECKING:
    import pyarrow as pa

_ROWS_AT_ONCE = 10_000
_NUMBERS = (int, float, type(None))
"""The types of the values in a column of numbers."""


def _rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(_ROWS_AT_ONCE):
        columns = (map(without_decimal, column.to_pylist()) for column in batch.columns)
        yield from zip(*columns, strict=True)


def _write_delimited(table: pa.Table, delimiter: str) -> None:
    """Print the rows as CSV or TSV: with Arrow's fast writer, or else cell by cell."""
    if find_spec("pyarrow") and find_spec("numpy"):
        from pepspan_server.store.tsv import TableStyle, table_text

        sys.stdout.writelines(table_text(table, TableStyle(delimiter)))
        return
    for row in chain([table.column_names], _rows(table)):
        # Readers skip an empty line, so a row of one empty cell is quoted.
        print(delimiter.join(delimited_cell(cell_text(each), delimiter) for each in row) or '""')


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

    def cell(value: Any) -> str:
        shown = f"{value:.7g}" if isinstance(value, float) else cell_text(value)
        return "".join(c if c.isprintable() else " " for c in shown)

    rows, pads = [table.column_names], [str.rjust] * len(table.column_names)
    for values in _rows(table):
        rows.append([cell(value) for value in values])
        pads = [p if type(v) in _NUMBERS else str.ljust for p, v in zip(pads, values, strict=True)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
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
    except (OverflowError, ValueError) as error:
        raise InputError(f"a value cannot be printed ({error}); cast it to VARCHAR.") from None
