"""The TSV of accepted PSMs that lies beside a search's views."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from pepspan_server.store.spreadsheets import inert

_ROWS_AT_ONCE = 2500
"""So few that a server's live calls never wait long for the interpreter lock."""

_PLAIN = r"^([\w\[][ !#-~]*)?$"
"""Text that needs neither quotes nor disarming, which is nearly all."""


def write_tsv(table: pa.Table, path: Path) -> None:
    with path.open("wb") as file:
        file.write("\t".join(table.column_names).encode() + b"\n")
        for rows in table.to_batches(_ROWS_AT_ONCE):
            cells = [_cells(name, rows[name]).fill_null("") for name in table.column_names]
            lines = pc.binary_join_element_wise(*cells, "\t").cast(pa.binary())
            file.write(b"\n".join([*lines.to_pylist(), b""]))


def _cells(name: str, column: pa.Array) -> pa.Array:
    if pa.types.is_boolean(column.type):
        return pc.if_else(column, "True", "False")
    if pa.types.is_floating(column.type):
        style = "%.5f " if name.endswith(("_mz", "_mass")) else "%.6g "
        text = style * len(column) % tuple(column.to_numpy(zero_copy_only=False).tolist())
        return pc.if_else(column.is_valid(), pa.array(text.split(), pa.string()), None)
    if not pa.types.is_string(column.type):
        return column.cast(pa.string())
    is_special = pc.invert(pc.match_substring_regex(column, _PLAIN)).fill_null(False)
    special = [_quoted(inert(text)) for text in column.filter(is_special).to_pylist()]
    return pc.replace_with_mask(column, is_special, pa.array(special, pa.string()))


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(c in text for c in '\t\n"') else text
