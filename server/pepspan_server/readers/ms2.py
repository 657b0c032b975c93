"""Reads the MS2 format: header (H), scan (S), information (I), charge (Z), analysis (D) lines."""

from collections.abc import Iterator
from pathlib import Path

from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_indexer.support.text_files import line_error, quote
from pepspan_server.readers.acquisition import (
    ACTIVATION_WORDS,
    RESOLUTION_WORDS,
    is_negative_filter,
    parse_filter,
)
from pepspan_server.readers.peak_lines import ending_in_line_feed, scan_lines, unexpected
from pepspan_server.readers.spectrum import (
    USUAL_MINUTES,
    USUAL_MZ,
    Malformed,
    RawSpectrum,
    parse_charges,
    parse_number,
)


def read(path: Path, chunks: Iterator[bytes]) -> Iterator[RawSpectrum]:
    """Yield the spectrum that each S line begins."""
    scan: _Scan | None = None
    line = 0
    try:
        for line, item in scan_lines(path, ending_in_line_feed(path, chunks)):  # noqa: B007
            kind, *words = item.split() if isinstance(item, str) else [""]
            kind = kind.upper()
            if kind in ("H", "D") or kind.startswith("#"):
                continue
            if kind == "S":
                if scan:
                    yield scan.finish()
                scan = _Scan(words)
            elif isinstance(item, str) and kind not in ("I", "Z"):
                raise unexpected(item, "a peak or an H, S, I, Z or D line")
            elif scan is None:
                raise Malformed("a spectrum's lines come before the first S line.")
            elif not isinstance(item, str):
                scan.spectrum.add_peaks(item)
            elif kind == "Z":
                scan.add_charge(words)
            elif len(words) > 1:
                scan.add_information(words[0], " ".join(words[1:]))
        if scan:
            yield scan.finish()
    except Malformed as cause:
        raise line_error(path, line, str(cause)) from None


class _Scan:
    """The spectrum that is being read, begun from the words of its S line."""

    def __init__(self, words: list[str]) -> None:
        if len(words) < 2 or not (words[0].isdecimal() and len(words[0]) <= 18):
            shown = quote(" ".join(["S", *words]))
            raise Malformed(f"{shown} should give the first scan, the last scan and the m/z.")
        self.spectrum = RawSpectrum(id=f"scan={int(words[0])}", scan=int(words[0]))
        self._is_negative = False
        self._mz = parse_number("the precursor m/z", words[2], USUAL_MZ) if words[2:] else 0.0

    def add_charge(self, words: list[str]) -> None:
        """Add the precursor of a Z line."""
        charges = parse_charges("the Z line's", words[0]) if words else []
        if len(charges) != 1:
            raise Malformed("a Z line should give one charge, and then the M+H mass.")
        (charge,) = charges
        protonated = parse_number("the M+H mass", words[1], USUAL_MZ) if words[1:] else 0.0
        # The S line has the isolated m/z; the Z line's mass may be corrected to the monoisotope.
        if charge > 0 and protonated:
            self.spectrum.add_precursor((protonated + (charge - 1) * PROTON) / charge, charges)
        else:
            self.spectrum.add_precursor(self._mz, charges)

    def add_information(self, key: str, value: str) -> None:
        """Take the retention time, activation, resolution or polarity from an I line."""
        spectrum = self.spectrum
        name = key.lower()
        if name in ("rtime", "rettime"):
            spectrum.retention_time_s = 60 * parse_number(key, value, USUAL_MINUTES)
        elif name == "activationtype" and not spectrum.activation:
            spectrum.activation = ACTIVATION_WORDS.get(value.upper(), Activation.UNKNOWN)
        elif name == "instrumenttype" and not spectrum.resolution:
            spectrum.resolution = RESOLUTION_WORDS.get(value.upper(), Resolution.UNKNOWN)
        elif name == "filter":
            activation, resolution = parse_filter(value)
            self._is_negative = is_negative_filter(value)
            spectrum.activation = activation or spectrum.activation
            spectrum.resolution = resolution or spectrum.resolution

    def finish(self) -> RawSpectrum:
        """Return the spectrum. Without a Z line, its precursor is the S line's m/z."""
        if not self.spectrum.precursors:
            self.spectrum.add_precursor(self._mz, [])
        if self._is_negative:
            self.spectrum.precursors = [(mz, -abs(z or 1)) for mz, z in self.spectrum.precursors]
        return self.spectrum
