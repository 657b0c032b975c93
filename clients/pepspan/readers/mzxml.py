"""mzXML, through pyteomics."""

import io
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyteomics.auxiliary import PyteomicsError
from pyteomics.mzxml import MzXML

from pepspan.readers.acquisition import (
    ACTIVATION_WORDS,
    Acquisition,
    Analyser,
    analysers_of_model,
    implied_by,
    settle,
)
from pepspan.readers.spectrum import Malformed, Peaks, Spectrum, parse_charges, parse_number
from pepspan.readers.xml_stream import declared_as_read, xml_error
from pepspan_engine.errors import InputError
from pepspan_engine.spectra import Activation
from pepspan_indexer.text_files import decode, peek, quote

_HEAD_BYTES = 1 << 18
_INSTRUMENT_FACT = re.compile(r"""<(msModel|msMassAnalyzer)\s[^>]*?value\s*=\s*["']([^"']*)""")
_ANALYSER_WORDS = {
    Analyser.TIME_OF_FLIGHT: ("tof", "flight"),
    Analyser.FOURIER: ("orbitrap", "ftms", "fourier", "icr"),
    Analyser.TRAP: ("trap", "itms"),
    Analyser.QUADRUPOLE: ("quadrupole",),
}
_UNCONVERTED_VALUE = re.compile(r": '([^']*)'")
_DECODING_ERRORS = (PyteomicsError, ValueError, TypeError, zlib.error)


def read(path: Path, chunks: Iterator[bytes]) -> Iterator[Spectrum]:
    """Yield the MS2 scans, whether or not they are nested in their MS1 scans."""
    head, chunks = peek(declared_as_read(chunks), _HEAD_BYTES)
    implied = _instrument(decode(head.partition(b"<scan")[0]))
    for scan in _scans(path, _Stream(chunks)):
        try:
            if scan.get("msLevel") is None:
                raise Malformed("msLevel is missing.")
            if scan["msLevel"] == 2:
                yield _spectrum(scan, implied)
        except Malformed as cause:
            raise InputError(f"{path}: in scan {_number(scan)}, {cause}") from None


def _scans(path: Path, stream: "_Stream") -> Iterator[dict[str, Any]]:
    where = "the first scan"
    try:
        reader = MzXML(stream, read_schema=False, use_index=False, huge_tree=True)
        # Asked for plain "scan", pyteomics would sort the scans by number.
        for scan in reader.iterfind("//scan"):
            yield scan
            where = f"the scan after scan {_number(scan)}"
    except SyntaxError as error:
        raise xml_error(path, error, at_end=stream.ended) from None
    except KeyError as error:
        raise InputError(f"{path}: {where} lacks the attribute {error}.") from None
    except _DECODING_ERRORS as error:
        raise InputError(f"{path}: in {where}, {_cause(error)}") from None


def _number(scan: dict[str, Any]) -> str:
    return " ".join(str(scan.get("num", "")).split())


def _cause(error: Exception) -> str:
    """pyteomics' own message advises a programmer, so only the value is taken from it."""
    if not isinstance(error, PyteomicsError):
        return "the peak list is damaged."
    if value := _UNCONVERTED_VALUE.search(error.message):
        try:
            parse_number("the value", value[1])
        except Malformed as cause:
            return str(cause)
        return f"the value {quote(value[1])} is not a whole number."
    return "a value is not of the type that mzXML prescribes."


def _instrument(header: str) -> Acquisition:
    analysers = []
    in_instrument: set[Analyser] = set()
    for element, value in _INSTRUMENT_FACT.findall(header):
        in_instrument |= analysers_of_model(value)
        if element == "msMassAnalyzer":
            for analyser, words in _ANALYSER_WORDS.items():
                if any(word in value.lower() for word in words):
                    analysers.append(analyser)
                    break
    return implied_by(analysers, in_instrument, chosen=False)


def _spectrum(scan: dict[str, Any], implied: Acquisition) -> Spectrum:
    number = _number(scan)
    if not (number.isdecimal() and len(number) <= 18):
        raise Malformed("num is not a scan number.")
    time = scan.get("retentionTime")
    in_minutes = getattr(time, "unit_info", None) == "minute"
    spectrum = Spectrum(
        id=f"scan={int(number)}",
        scan=int(number),
        retention_time_s=60 * scan["retentionTime"] if in_minutes else math.nan,
        peaks=[_peaks(scan)],
        maybe_profile=not scan.get("centroided"),
    )
    stated = Activation.UNKNOWN
    for entry in scan.get("precursorMz", []):
        # pyteomics gives an element without attributes as its bare text.
        precursor = entry if isinstance(entry, dict) else {"precursorMz": entry}
        charges = f"{precursor.get('precursorCharge') or ''} {precursor.get('possibleCharges', '')}"
        spectrum.add_precursor(
            parse_number("precursorMz", str(precursor.get("precursorMz") or 0)),
            parse_charges("the precursor charge", charges),
            negative=scan.get("polarity") == "-",
        )
        if spectrum.precursors and (width := precursor.get("windowWideness")):
            mz, reach = (
                spectrum.precursors[-1][0],
                abs(parse_number("windowWideness", str(width))) / 2,
            )
            spectrum.isolated = (mz - reach, mz + reach)
        stated = ACTIVATION_WORDS.get(precursor.get("activationMethod", "").upper(), stated)
    spectrum.activation, spectrum.resolution = settle(scan.get("filterLine", ""), stated, implied)
    return spectrum


def _peaks(scan: dict[str, Any]) -> Peaks:
    mz, intensity = scan.get("m/z array", ()), scan.get("intensity array", ())
    declared = scan.get("peaksCount")
    # Some converters write one pair of zeros for an empty scan.
    if declared == 0 and not any(mz):
        return Peaks(mz[:0], intensity[:0])
    if declared is not None and declared != len(mz):
        raise Malformed(f"there are {len(mz)} peaks where {declared} are declared.")
    return Peaks(mz, intensity)


class _Stream(io.RawIOBase):
    """Chunks as a file. pyteomics reads the root element and rewinds, so the first is kept."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._chunk = io.BytesIO(next(chunks))
        self.ended = False

    def read(self, size: int = -1) -> bytes:
        while not (data := self._chunk.read(size)) and not self.ended:
            chunk = next(self._chunks, None)
            self.ended = chunk is None
            if chunk is not None:
                self._chunk = io.BytesIO(chunk)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.ended = False
        return self._chunk.seek(offset, whence)

    def tell(self) -> int:
        return self._chunk.tell()
