"""Reads DeepPhospho's tables of matched-ion intensities: JSON, on its own or in a zip archive.

    {"@A12PK.2": {"y3+1-Noloss": 100.0, "y4+1-1,H3PO4": 31.5}}

A key is the N-terminus (`@`, or `*` if acetylated), the residues and the charge. Among the
residues 1 is oxidised methionine, and 2, 3 and 4 are phosphorylated S, T and Y.
"""

import json
import math
import re
import zipfile
import zlib
from functools import cache
from pathlib import Path

from pepspan_engine.chemistry.masses import PHOSPHATE
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.training.labels import IonTable, Label, MatchedIons

_PRECURSOR = re.compile(r"([@*])([AC-IK-NP-TVWY1-4]{2,255})\.([1-9]\d?)")
_ION = re.compile(r"([by])(\d{1,3})\+(\d)-(?:Noloss|1,(\w+)|(.+))")
_LETTERS = str.maketrans("1234", "MSTY")
_SHIFTS = {"*": 42.010565, "C": 57.021464, "1": 15.994915} | dict.fromkeys("234", PHOSPHATE)


def is_ion_table(path: Path) -> bool:
    """Return whether the file's ending is that of an ion table."""
    return path.suffix.lower() in (".json", ".zip")


def read_ion_table(path: Path) -> IonTable:
    """Return the labelled precursors of the file with their ions' intensities."""
    try:
        spectra = [_matched_ions(*entry) for part in _parts(path) for entry in part.items()]
        shortest = min((size for each in spectra for _, size in each.intensity), default=0)
        if not shortest:
            raise ValueError("it lists no ion")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path}: is not a table of matched ions: {error}.") from None
    return IonTable(path.name, spectra, shortest)


def _parts(path: Path) -> list[dict[str, dict[str, float]]]:
    """Return the file's JSON document, or each of those in the archive."""
    if path.suffix.lower() == ".json":
        return [json.loads(path.read_bytes())]
    with zipfile.ZipFile(path) as archive:
        return [json.loads(archive.read(n)) for n in archive.namelist() if n.endswith(".json")]


def _matched_ions(key: str, ions: dict[str, float]) -> MatchedIons:
    if not (precursor := _PRECURSOR.fullmatch(key)):
        raise ValueError(f'"{key[:60]}" is no precursor such as @A2PK.2')
    terminus, residues, charge = precursor.groups()
    shifts = (*(_SHIFTS.get(letter, 0.0) for letter in terminus + residues), 0.0)
    intensity = {_ion(name): float(value) for name, value in ions.items()}
    if not all(
        0 < size < len(residues) and 0 <= v < math.inf for (_, size), v in intensity.items()
    ):
        raise ValueError(f"an ion of {key} is out of range")
    return MatchedIons(Label(residues.translate(_LETTERS), shifts, int(charge)), intensity)


@cache
def _ion(name: str) -> tuple[str, int]:
    """Return the ion type and fragment length of a name: `y4+2-1,H3PO4` gives `y-H3PO4^2` and 4."""
    if not (ion := _ION.fullmatch(name)):
        raise ValueError(f'"{name[:60]}" is no ion such as y4+1-Noloss')
    series, size, charge, loss = *ion.groups()[:3], ion[4] or ion[5]
    return series + (f"-{loss}" if loss else "") + f"^{charge}" * (charge != "1"), int(size)
