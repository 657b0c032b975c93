"""Cells of CSV and TSV files that a spreadsheet takes as text, whoever wrote the titles in them."""

import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
"""All but tab and line feed, which quoting keeps within their cell."""

_FORMULA = re.compile(r"\s*[=+\-@]")
_HARMLESS = re.compile(r"[+-](?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|inf)?", re.ASCII)
"""Numbers and strands, which programs that read the file need as they are."""


def inert(cell: str) -> str:
    """Return `cell` without control characters, and after an apostrophe if it begins a formula."""
    cell = _CONTROL.sub("\N{REPLACEMENT CHARACTER}", cell)
    return f"'{cell}" if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell) else cell
