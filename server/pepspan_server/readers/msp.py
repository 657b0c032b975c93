"""Reads spectral libraries in text formats: NIST's MSP and SpectraST's sptxt."""

import re
from collections.abc import Iterator
from pathlib import Path

from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_indexer.support.text_files import line_error
from pepspan_server.readers.peak_lines import scan_lines, unexpected
from pepspan_server.readers.spectrum import (
    USUAL_MZ,
    Malformed,
    RawSpectrum,
    parse_charges,
    parse_number,
)

_COMMENT_FIELD = re.compile(r'\b(\w++)=("[^"]*"|\S*)')
_NAME = re.compile(r"(.+)/(\d+)(?:[_ ].*)?")


def read(path: Path, chunks: Iterator[bytes]) -> Iterator[RawSpectrum]:
    """Yield the entries, annotated with their header lines and the fields of their comment."""
    entry: RawSpectrum | None = None
    first_line = 0
    for line, item in scan_lines(path, chunks):
        if not isinstance(item, str):
            if entry is None:
                raise line_error(path, line, "a peak comes before the first Name line.")
            try:
                entry.add_peaks(item)
            except Malformed as cause:
                raise line_error(path, line, str(cause)) from None
        elif not item.startswith("#"):
            key, colon, value = item.partition(":")
            key = key.replace(" ", "").upper()
            if not colon or not key[:1].isalpha():
                raise line_error(path, line, str(unexpected(item, 'a peak or a "Key: value" line')))
            if key == "NAME":
                if entry:
                    yield _finish(path, first_line, entry)
                entry, first_line = RawSpectrum(id=value.strip()), line
            elif entry and key == "COMMENT":
                fields = {name.upper(): text for name, text in _COMMENT_FIELD.findall(value)}
                entry.annotations = fields | entry.annotations
            elif entry:
                entry.annotations[key] = value.strip()
    if entry:
        yield _finish(path, first_line, entry)


def _finish(path: Path, line: int, entry: RawSpectrum) -> RawSpectrum:
    """Check the entry's count of peaks, and return it with its precursor."""
    fields = entry.annotations
    name = _NAME.fullmatch(entry.id)
    fields["NAME"] = name[1] if name else entry.id
    found = entry.peak_count
    try:
        if "NUMPEAKS" not in fields:
            raise Malformed('this entry has no "Num peaks" line; is the file truncated?')
        if parse_number("Num peaks", fields["NUMPEAKS"]) != found:
            raise Malformed(
                f"this entry has {found} peak lines where {fields['NUMPEAKS']} are declared."
            )
        mz = fields.get("PRECURSORMZ") or fields.get("PARENT") or "0"
        charges = parse_charges("the charge", name[2] if name else fields.get("CHARGE", ""))
        entry.add_precursor(parse_number("the precursor m/z", mz, USUAL_MZ), charges)
    except Malformed as cause:
        raise line_error(path, line, str(cause)) from None
    if fields.get("INST") == "it":
        entry.activation, entry.resolution = Activation.CID, Resolution.LOW
    return entry
