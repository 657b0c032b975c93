"""Reads SEQUEST's DTA: one spectrum a file, or many with blank lines or `===== "name"` between."""

import re
from collections.abc import Iterator
from pathlib import Path

from pepspan_engine.chemistry.masses import PROTON
from pepspan_indexer.support.text_files import quote
from pepspan_server.readers.bare_lists import Precursor, read_lists
from pepspan_server.readers.endings import run_name
from pepspan_server.readers.spectrum import USUAL_MZ, Malformed, RawSpectrum, dta_name, parse_number

# Without decimals, or a peak after a stray blank line could pass for a precursor.
_CHARGE = re.compile(r"\+?(\d{1,2})\+?")
_LEAST_MZ = 50


def read(path: Path, chunks: Iterator[bytes]) -> Iterator[RawSpectrum]:
    """Yield the spectra. A single one takes its id from a file name like `run.1.1.2.dta`."""
    spectra = read_lists(path, chunks, _precursor)
    first, second = next(spectra, None), next(spectra, None)
    if first and not second and not first.id and (name := dta_name(run_name(path))):
        first.id, first.scan = run_name(path), name.scan
    yield from filter(None, (first, second))
    yield from spectra


def _precursor(words: list[str]) -> Precursor:
    found = _CHARGE.fullmatch(words[1]) if words[1:] else None
    if not found or not all("=" in word for word in words[2:]):
        raise _no_precursor(words)
    protonated, charge = parse_number("the M+H mass", words[0], USUAL_MZ), int(found[1])
    if charge == 0:
        raise Malformed("with charge 0, the M+H mass gives no m/z; export the run as MGF or mzML.")
    if protonated <= 0:
        return protonated, [charge]
    if round(mz := (protonated + (charge - 1) * PROTON) / charge) < _LEAST_MZ:
        raise _no_precursor(words)
    return mz, [charge]


def _no_precursor(words: list[str]) -> Malformed:
    return Malformed(
        f"{quote(' '.join(words))} should give the M+H mass and the charge, such as 1000.5 2; "
        "blank lines belong between spectra only."
    )
