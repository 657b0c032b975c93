"""Query results on standard output."""

from __future__ import annotations

import csv
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Any

from pepspan_engine.runtime.errors import InputError
from pepspan_server.store.spreadsheets import inert

if TYPE_CHECKING:
    import pyarrow as pa

_ROWS_AT_ONCE = 10_000


def _rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(_ROWS_AT_ONCE):
        yield from zip(*(map(_plain, column.to_pylist()) for column in batch.columns), strict=True)


def _plain(value: Any) -> Any:
    """DuckDB's sums of integers are decimals."""
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return value


def _text(value: Any) -> str:
    if isinstance(value, bool | list | dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return "" if value is None else str(value)


def _write_delimited(table: pa.Table, delimiter: str) -> None:
    writer = csv.writer(sys.stdout, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(inert, table.column_names))
    writer.writerows([inert(_text(value)) for value in row] for row in _rows(table))


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_json(table: pa.Table) -> None:
    """One array of objects."""
    # A join may repeat a column name, which an object cannot.
    names = table.column_names
    keys = [f"{n}_{names[:i].count(n)}" if n in names[:i] else n for i, n in enumerate(names)]
    sys.stdout.write("[")
    for number, row in enumerate(_rows(table)):
        record = json.dumps(_finite(dict(zip(keys, row, strict=True))), default=str)
        sys.stdout.write(f",\n {record}" if number else record)
    sys.stdout.write("]\n")


def _write_aligned(table: pa.Table) -> None:
    from pyarrow import types

    def cell(value: Any) -> str:
        shown = f"{value:.7g}" if isinstance(value, float) else _text(value)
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
    try:
        WRITERS[layout](table)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OverflowError as error:
        raise InputError(f"a value cannot be printed ({error}); cast it to VARCHAR.") from None
