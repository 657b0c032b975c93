"""Reads the layout that DTA and PKL share: a precursor line, peak lines, then a blank line."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from pepspan_indexer.support.text_files import line_error, numbered_lines, quote, short_lines
from pepspan_server.readers.peak_lines import STRAY, ending_in_line_feed, parse_peak, unexpected
from pepspan_server.readers.spectrum import (
    Malformed,
    RawPeaks,
    RawSpectrum,
    check_peak_count,
    dta_name,
    scan_in_id,
)

_JOINED = "if a spectrum begins there, put a blank line before it."

Precursor = tuple[float, Sequence[int]]
"""A precursor's m/z and its possible charges."""


def read_lists(
    path: Path, chunks: Iterator[bytes], parse_precursor: Callable[[list[str]], Precursor]
) -> Iterator[RawSpectrum]:
    """Yield the spectra.

    Only its position identifies a precursor line, so an ambiguous line is an error.
    """
    spectrum: RawSpectrum | None = None
    values = array("d")
    title, line, last_intensity = "", 0, ""
    try:
        for line, text in numbered_lines(short_lines(path, ending_in_line_feed(path, chunks))):  # noqa: B007
            words = text.lstrip(STRAY).split()
            if not words or words[0].startswith("====="):
                if spectrum:
                    yield _finish(spectrum, values)
                spectrum, title = None, text.strip('= \t"') if words else title
            elif words[0].startswith("#"):
                continue
            elif spectrum is None:
                spectrum = RawSpectrum(title, _scan(title, text))
                spectrum.add_precursor(*parse_precursor(words))
                values, title, last_intensity = array("d"), "", ""
            elif len(words) == 2:
                peak = parse_peak(*words)
                if len(last_intensity) == 1 and last_intensity != "0" and peak[0] < values[-2]:
                    raise Malformed(f"the peaks start again after the line before; {_JOINED}")
                values.extend(peak)
                last_intensity = words[1]
                check_peak_count(len(values) // 2)
            elif len(words) == 1:
                raise unexpected(words[0], "a peak")
            else:
                raise Malformed(f"{quote(text)} is not a peak of two numbers; {_JOINED}")
    except Malformed as cause:
        raise line_error(path, line, str(cause)) from None
    if title:
        raise line_error(path, line, f"{quote(title)} has no spectrum; the file is truncated.")
    if spectrum:
        yield _finish(spectrum, values)


def _scan(title: str, precursor_line: str) -> int:
    name = dta_name(title)
    return name.scan if name else scan_in_id(precursor_line)


def _finish(spectrum: RawSpectrum, values: "array[float]") -> RawSpectrum:
    pairs = np.array(values, np.float64)
    spectrum.add_peaks(RawPeaks(pairs[::2], pairs[1::2]))
    return spectrum
