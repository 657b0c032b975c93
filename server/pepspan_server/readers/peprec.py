"""Reads PEPREC, the table of peptides that MS2PIP keeps beside an MGF file."""

import csv
import re
from pathlib import Path

from pepspan_indexer.support.text_files import line_error, read_lines
from pepspan_server.readers.endings import run_name
from pepspan_server.readers.peptide_notation import Peptide, modify, parse_peptide
from pepspan_server.readers.spectrum import Malformed, parse_charges

PeprecRows = dict[str, list[tuple[Peptide | None, tuple[int, ...]]]]
"""The peptide and charges of each row, by spectrum title."""

_COLUMNS = ("spec_id", "modifications", "peptide")
_ENDINGS = (".peprec", ".peprec.gz", ".PEPREC", ".PEPREC.gz")


def read_peprec_beside(spectra: Path) -> PeprecRows:
    """Return the rows of the table named like the spectrum file, or none if there is no table."""
    paths = (spectra.parent / f"{run_name(spectra)}{ending}" for ending in _ENDINGS)
    path = next(filter(Path.exists, paths), None)
    return _read(path) if path else {}


def _read(path: Path) -> PeprecRows:
    rows: PeprecRows = {}
    header: list[str] = []
    separator = " "
    for line, text in read_lines(path):
        if not text.strip():
            continue
        if not header:
            separator = next((mark for mark in "\t,;" if mark in text), " ")
        try:
            cells = next(csv.reader([text.strip(" ")], delimiter=separator, skipinitialspace=True))
            if not header:
                header = [cell.strip().lower() for cell in cells]
                if missing := [column for column in _COLUMNS if column not in header]:
                    raise Malformed(f"the header lacks the column {missing[0]}.")
            elif len(cells) != len(header):
                raise Malformed(f"there are {len(cells)} columns under a header of {len(header)}.")
            else:
                row = dict(zip(header, map(str.strip, cells), strict=True))
                charges = parse_charges("the charge", row.get("charge", ""))
                rows.setdefault(row["spec_id"], []).append((_peptide(row), charges))
        except (Malformed, csv.Error) as cause:
            raise line_error(path, line, str(cause)) from None
    return rows


def _peptide(row: dict[str, str]) -> Peptide | None:
    words = row["modifications"].split("|") if row["modifications"] not in ("", "-") else []
    if len(words) % 2 or not all(re.fullmatch(r"-?\d{1,9}", word) for word in words[::2]):
        return None
    pairs = zip(map(int, words[::2]), words[1::2], strict=True)
    return modify(parse_peptide(row["peptide"]), pairs)
