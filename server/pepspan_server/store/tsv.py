"""The one writer of TSV and CSV: a search's psms.tsv, exported views, and the results of SQL.

It yields text, which the caller sends to a file or to standard output. Whole columns are formatted
and joined by Arrow, because writing psms.tsv is part of every search.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pepspan_server.store.cells import cell_text, delimited_cell

_ROWS_AT_ONCE = 2500
"""Rows in one piece of text; few, so that a server's live calls never wait long for the GIL."""

_PLAIN = r'^([\w\[][^[:^print:]"{delimiter}]*)?$'
"""Text that needs neither escaping nor quotes, which is nearly all; in the syntax of RE2."""


class TableStyle(NamedTuple):
    """How a table's cells are separated and spelled. NULL is always an empty cell."""

    delimiter: str = "\t"
    true: str = "true"
    false: str = "false"
    rounds_floats: bool = False
    """Whether masses and m/z get 5 decimals and other floats 6 digits, instead of all digits."""


TSV = TableStyle()
"""The style of exported views."""
PSMS_TSV = TableStyle(true="True", false="False", rounds_floats=True)
"""The style of the psms.tsv in a search's folder."""


def table_text(table: pa.Table, style: TableStyle) -> Iterator[str]:
    """Yield the header and the rows of a table, in pieces of whole lines."""
    yield header_text(table.column_names, style)
    yield from rows_text(table, style)


def header_text(names: Sequence[str], style: TableStyle) -> str:
    """Return the line of column names."""
    return style.delimiter.join(delimited_cell(name, style.delimiter) for name in names) + "\n"


def rows_text(table: pa.Table, style: TableStyle) -> Iterator[str]:
    """Yield the rows of a table, in pieces of whole lines."""
    for rows in table.to_batches(_ROWS_AT_ONCE):
        cells = [
            _cells(name, column, style).fill_null("")
            for name, column in zip(table.column_names, rows.columns, strict=True)
        ]
        lines = pc.binary_join_element_wise(*cells, style.delimiter).to_pylist()
        # Readers skip an empty line, so a row of one empty cell is quoted.
        yield "\n".join([*(line or '""' for line in lines), ""])


def unquoted_lines(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """Yield each row as fields between tabs, for BED, GFF3 and PIN, which have no quoting.

    Rows may differ in length. The caller must keep tabs and line feeds out of the fields.
    """
    return ("\t".join(map(str, row)) + "\n" for row in rows)


def _cells(name: str, column: pa.Array, style: TableStyle) -> pa.Array:
    """Return a column as text that is ready to be joined."""
    if pa.types.is_boolean(column.type):
        return pc.if_else(column, style.true, style.false)
    if pa.types.is_integer(column.type):
        return column.cast(pa.string())
    if pa.types.is_floating(column.type):
        rounded = "%.5f " if name.endswith(("_mz", "_mass")) else "%.6g "
        template = (rounded if style.rounds_floats else "%r ") * len(column)
        text = template % tuple(column.to_numpy(zero_copy_only=False).tolist())
        return pc.if_else(column.is_valid(), pa.array(text.split(), pa.string()), None)
    if not pa.types.is_string(column.type):
        column = pa.array(map(cell_text, column.to_pylist()), pa.string())
    is_plain = pc.match_substring_regex(column, _PLAIN.format(delimiter=style.delimiter))
    is_special = pc.invert(is_plain).fill_null(False)
    special = [
        delimited_cell(text, style.delimiter) for text in column.filter(is_special).to_pylist()
    ]
    return pc.replace_with_mask(column, is_special, pa.array(special, pa.string()))
