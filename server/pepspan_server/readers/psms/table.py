"""Reads tables of PSMs that are separated by tabs, commas or semicolons."""

import csv
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from pepspan_engine.chemistry.unimod import Entry
from pepspan_indexer.support.text_files import decode, line_error, quote, short_lines, whole_lines
from pepspan_server.readers.psms.columns import Columns
from pepspan_server.readers.psms.record import PSM_FORMATS, Psm
from pepspan_server.readers.spectrum import Malformed

_LONGEST_PREAMBLE = 50


def read(path: Path, chunks: Iterator[bytes], known: Sequence[Entry]) -> Iterator[Psm]:
    """Yield a PSM for each row below the header."""
    blocks = whole_lines(short_lines(path, chunks))
    lines = (decode(line) for block in blocks for line in block.splitlines(True))
    head = list(islice(lines, _LONGEST_PREAMBLE))
    header_line, separator, columns = _find_header(path, head)
    rows = csv.reader(chain(head, lines), delimiter=separator, skipinitialspace=True)
    run, width = "", len(columns.header)
    try:
        for row in rows:
            cells = [cell.strip() for cell in row]
            if len(cells) > 1 and cells[0].startswith("CometVersion"):
                run = cells[1]
            elif rows.line_num > header_line and _holds_psm(cells, columns):
                padded = cells + [""] * (width - len(cells))
                for psm in columns.psms(rows.line_num, padded, known):
                    psm.run = run or psm.run
                    yield psm
    except (Malformed, csv.Error) as cause:
        raise line_error(path, rows.line_num, str(cause)) from None


def _find_header(path: Path, head: Sequence[str]) -> tuple[int, str, Columns]:
    """Return the line, separator and columns of the first line that is a header of PSMs."""
    tried = []
    for line, text in enumerate(head, start=1):
        for separator in "\t,;":
            columns = Columns([name.strip(' "') for name in text.rstrip().split(separator)])
            if not columns.missing_column:
                return line, separator, columns
            tried.append((line, columns))
    line, widest = max(tried, key=lambda each: len(each[1].header))
    raise line_error(
        path,
        line,
        f"{quote(head[line - 1])} is not a header of PSMs: it has no column named "
        f"{widest.missing_column}; give {PSM_FORMATS} or a table with such a column.",
    )


def _holds_psm(cells: Sequence[str], columns: Columns) -> bool:
    """Return whether a row is a PSM, and refuse one of the wrong width.

    Files that were joined repeat their header. Percolator's input may have a row of weights.
    """
    width = len(columns.header)
    if not any(cells) or list(cells[:width]) == columns.header or cells[0] == "DefaultDirection":
        return False
    if cells[0].startswith("#") and not any(cells[1:]):
        return False
    if len(cells) < columns.fewest_cells or (
        any(cells[width:]) and not columns.has_trailing_proteins
    ):
        raise Malformed(
            f"there are {len(cells)} columns under a header of {width}; export the table again."
        )
    return True
