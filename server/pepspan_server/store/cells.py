"""The text of one cell of a table, escaped so that a spreadsheet does not run it as a formula."""

import json
import re
from decimal import Decimal
from typing import Any

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
"""Control characters but tab and line feed, which quoting keeps within their cell."""

_FORMULA = re.compile(r"\s*[=+\-@]")
_HARMLESS = re.compile(r"[+-](?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|inf)?", re.ASCII)
"""Signed numbers and strands, which programs that read the file need unchanged."""


def escape_cell(cell: str) -> str:
    """Return `cell` with control characters replaced, after an apostrophe if it is a formula."""
    cell = _CONTROL.sub("\N{REPLACEMENT CHARACTER}", cell)
    return f"'{cell}" if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell) else cell


def delimited_cell(cell: str, delimiter: str) -> str:
    """Return `cell` escaped, and in quotes if it holds the delimiter, a line feed or a quote."""
    cell = escape_cell(cell)
    if delimiter in cell or "\n" in cell or '"' in cell:
        return '"' + cell.replace('"', '""') + '"'
    return cell


def without_decimal(value: Any) -> Any:
    """Return a Decimal as an int or a float, and any other value unchanged.

    DuckDB returns sums of integers as decimals.
    """
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return value


def cell_text(value: Any) -> str:
    """Return a value as text: NULL is empty, and booleans, lists and structs are JSON."""
    if isinstance(value, bool | list | dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return "" if value is None else str(without_decimal(value))
