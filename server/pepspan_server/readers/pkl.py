"""Reads Micromass's PKL, as MassLynx and ProteinLynx write it."""

import re
from collections.abc import Iterator
from pathlib import Path

from pepspan_indexer.support.text_files import quote
from pepspan_server.readers.bare_lists import Precursor, read_lists
from pepspan_server.readers.spectrum import (
    USUAL_MZ,
    Malformed,
    RawSpectrum,
    parse_charges,
    parse_number,
)


def read(path: Path, chunks: Iterator[bytes]) -> Iterator[RawSpectrum]:
    """Yield the spectra, which have no names."""
    return read_lists(path, chunks, _precursor)


def _precursor(words: list[str]) -> Precursor:
    if len(words) != 3:
        raise Malformed(
            f"{quote(' '.join(words))} should give the precursor's m/z, intensity and charge; "
            "blank lines belong between spectra only."
        )
    charges = parse_charges("the charge", re.sub(r",0+$", "", words[2]))
    return parse_number("the precursor m/z", words[0], USUAL_MZ), charges
