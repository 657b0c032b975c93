"""Reads the Mascot generic format (MGF)."""

import re
from collections.abc import Iterator
from pathlib import Path

from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_indexer.support.text_files import line_error, quote
from pepspan_server.readers.acquisition import is_negative_filter, parse_filter
from pepspan_server.readers.mobility import names_merged_frames
from pepspan_server.readers.peak_lines import scan_lines, unexpected
from pepspan_server.readers.spectrum import (
    NO_SCAN,
    NO_VALUE,
    USUAL_MINUTES,
    USUAL_MZ,
    Malformed,
    RawSpectrum,
    check_precursor_count,
    dta_name,
    parse_charges,
    parse_number,
    scan_in_id,
)

_COMMENTS = "#;!/"
_FIRST_SCAN = re.compile(r"(?:\w+:)?(\d{1,18})(?![\w.:])")
_SEVERAL_TIMES = re.compile(r"(\d++\.\d*+)\s*+[,-]\s*\d[-\d.,\s]*|([\d,]++)\s*+-\s*\d[-\d.,\s]*")
_WHOLE_TIMES = re.compile(r"([1-9]\d{0,8}),\s*([1-9]\d{0,8})(?:,\s*\d+)*")
_POLARITY_KEYS = ("IONMODE", "ION_MODE", "POLARITY")
_AVERAGE = re.compile(r"""[\s"']*av""", re.IGNORECASE)
_AVERAGE_WARNING = (
    "MASS=Average is not honoured: all masses are taken as monoisotopic, and an average mass is "
    "0.6 Da higher for each 1,000 Da. Export monoisotopic masses, or give --precursor-tol 3Da."
)
_LONGEST_SUM_S = 120
_USUAL_SECONDS = 60 * USUAL_MINUTES
_LONGEST_ANNOTATION = 1 << 16


def read(path: Path, chunks: Iterator[bytes], progress: Progress = SILENT) -> Iterator[RawSpectrum]:
    """Yield the spectrum of each block from BEGIN IONS to END IONS."""
    block: _Block | None = None
    default_charges: list[int] = []
    is_negative = has_warned = False
    line = blocks = 0
    items = scan_lines(path, chunks)
    try:
        for line, item in items:
            if not isinstance(item, str):
                if block is None:
                    raise Malformed("a peak stands outside BEGIN IONS and END IONS.")
                block.spectrum.add_peaks(item)
                continue
            if item[0] in _COMMENTS:
                continue
            # A spreadsheet quotes each line that holds a comma or a quote.
            text = item[1:-1].replace('""', '"') if item[0] == '"' == item[-1] else item
            key, equals, value = text.partition("=")
            key = key.rstrip().upper()
            if equals:
                if key == "MASS" and not has_warned and _AVERAGE.match(value):
                    progress.warn(f"{path.name}, line {line}: {_AVERAGE_WARNING}")
                    has_warned = True
                if block:
                    block.set(key, value.lstrip())
                elif key == "CHARGE":
                    default_charges = _charges(value)
                elif key in _POLARITY_KEYS:
                    is_negative = _is_negative(value)
                elif key == "PEPMASS":
                    raise Malformed("PEPMASS stands outside BEGIN IONS and END IONS.")
            elif key == "BEGIN IONS":
                if block:
                    raise Malformed(f"the spectrum begun on line {block.line} has no END IONS.")
                block = _Block(line, is_negative)
                block.spectrum.index_in_file, blocks = blocks, blocks + 1
            elif key == "END IONS":
                if block is None:
                    raise Malformed("END IONS has no BEGIN IONS before it.")
                if block.is_ms2:
                    yield block.finish(default_charges)
                block = None
            elif block and next(items, None) is None:
                raise Malformed(
                    f"the file ends within a spectrum, at {quote(item)}; is it truncated?"
                )
            else:
                raise unexpected(item, "a peak, a KEY=value line, BEGIN IONS or END IONS")
    except Malformed as cause:
        raise line_error(path, line, str(cause)) from None
    if block:
        raise line_error(path, block.line, "this spectrum has no END IONS; the file is truncated.")


class _Block:
    """The parameters of one spectrum, which may come in any order."""

    def __init__(self, line: int, is_negative: bool) -> None:
        self.line = line
        self.spectrum = RawSpectrum()
        self.is_ms2 = True
        self._masses: list[tuple[float, list[int]]] = []
        self._charges: list[int] = []
        self._is_negative = is_negative
        self._has_decimal_comma = False
        self._time_if_decimal: float | None = None
        self._time_error: Malformed | None = None
        """The error to raise for an ambiguous time, unless PEPMASS has a decimal comma too."""

    def set(self, key: str, value: str) -> None:
        """Take in one `KEY=value` line."""
        if not value:
            return
        if key == "TITLE":
            self.spectrum.id = value
        elif key == "PEPMASS":
            # An intensity and a charge may follow, and a chimeric spectrum repeats the line.
            mz, *more = value.split(maxsplit=2)
            charges = _charges(more[1]) if more[1:] else []
            self._masses.append((parse_number(key, mz, USUAL_MZ), charges))
            self._has_decimal_comma = "," in mz
            check_precursor_count(len(self._masses))
        elif key == "CHARGE":
            self._charges += _charges(value)
            check_precursor_count(len(self._charges))
        elif key == "SCANS":
            if scan := _FIRST_SCAN.match(value):
                self.spectrum.scan = int(scan[1])
        elif key in ("RTINSECONDS", "RTINMINUTES") and value.lower() in NO_VALUE:
            return
        elif key == "RTINSECONDS":
            self._set_seconds(value)
        elif key == "RTINMINUTES":
            self.spectrum.retention_time_s = 60 * _first_time(key, value, USUAL_MINUTES)
        elif key in _POLARITY_KEYS:
            self._is_negative = _is_negative(value)
        elif key == "MSLEVEL":
            self.is_ms2 = parse_number(key, value.upper().removeprefix("MS")) == 2
        elif key[:1].isdecimal() and len(key.split()) > 1:
            raise unexpected(f"{key}={value}", "a KEY=value line")
        elif (earlier := self.spectrum.annotations.get(key)) is None:
            self.spectrum.annotations[key] = value
        elif len(earlier) < _LONGEST_ANNOTATION:
            self.spectrum.annotations[key] = f"{earlier},{value}"

    def _set_seconds(self, value: str) -> None:
        """Set the retention time from RTINSECONDS.

        `90,95` is a list of times, as the format has it, unless PEPMASS has a decimal comma too.
        """
        times = _WHOLE_TIMES.fullmatch(value) if "," in value else None
        if times and value.count(",") > 1:
            self.spectrum.retention_time_s = float(times[1])
        # Summed scans follow each other closely.
        elif times and 0 <= int(times[2]) - int(times[1]) <= _LONGEST_SUM_S:
            self.spectrum.retention_time_s = float(times[1])
            self._time_if_decimal = float(f"{times[1]}.{times[2]}")
        else:
            self.spectrum.retention_time_s = _first_time("RTINSECONDS", value, 0)
            if "," in value:
                try:
                    _first_time("RTINSECONDS", value, _USUAL_SECONDS)
                except Malformed as cause:
                    self._time_error = cause

    def finish(self, default_charges: list[int]) -> RawSpectrum:
        """Return the spectrum, completed with what depends on several parameters."""
        spectrum, title = self.spectrum, self.spectrum.id
        is_negative = self._is_negative or is_negative_filter(title)
        for mz, own_charges in self._masses:
            charges = own_charges or self._charges or default_charges
            spectrum.add_precursor(mz, charges, negative=is_negative)
        if self._time_error and not self._has_decimal_comma:
            raise self._time_error
        if self._has_decimal_comma and self._time_if_decimal is not None:
            spectrum.retention_time_s = self._time_if_decimal
        # Some writers give every spectrum SCANS=0, and the real number in the title.
        if spectrum.scan == NO_SCAN or (spectrum.scan == 0 and title):
            dta = None if "scan=" in title else dta_name(title)
            spectrum.scan = max(spectrum.scan, dta.scan if dta else scan_in_id(title))
        elif not title:
            spectrum.id = f"scan={spectrum.scan}"
        spectrum.lists_mobility_scans = names_merged_frames(title)
        if "@" in title:
            spectrum.activation, spectrum.resolution = parse_filter(title)
        return spectrum


def _charges(value: str) -> list[int]:
    return list(parse_charges("CHARGE", value))


def _is_negative(polarity: str) -> bool:
    return polarity.strip().lower() in ("-", "n", "neg", "negative")


def _first_time(key: str, value: str, below: float) -> float:
    """Return the first time in a value; `below` is as for `parse_number`.

    Summed scans give a list or range of times, and converters from mzXML write `PT1.5S`.
    """
    if several := _SEVERAL_TIMES.fullmatch(value):
        value = several[1] or several[2]
    return parse_number(key, value.removeprefix("PT").removesuffix("S"), below)
