"""One spectrum as a format's reader hands it over, and the values that all formats share."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepspan_engine.spectra import Activation, Resolution
from pepspan_indexer.text_files import quote

NO_SCAN = -1

_HIGHEST_CHARGE = 127
_CHARGE = re.compile(r"([+-]?)(\d{1,9})(?:\.0*)?([+-]?)")
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]*\d,\d+(?:[eE][+-]?\d+)?")
_SCAN_IN_ID = re.compile(r"\bscan(?:Id)?=(\d{1,18})\b")


class Malformed(Exception):
    """The cause of a refusal. The reader that catches it knows the file and the line."""


class Peaks(NamedTuple):
    mz: NDArray[Any]
    intensity: NDArray[Any]


NO_PEAKS = Peaks(np.empty(0), np.empty(0))


@dataclass(slots=True)
class Spectrum:
    id: str = ""
    """Empty if the file gives none."""
    scan: int = NO_SCAN
    retention_time_s: float = math.nan
    activation: Activation = Activation.UNKNOWN
    resolution: Resolution = Resolution.UNKNOWN
    precursors: list[tuple[float, int]] = field(default_factory=list)
    """Pairs of m/z and charge."""
    peaks: list[Peaks] = field(default_factory=list)
    """In pieces, because comments and the ends of chunks interrupt a text file's peak lines."""
    isolated: tuple[float, float] = (math.nan, math.nan)
    """The range of m/z."""
    maybe_profile: bool = False
    annotations: dict[str, str] = field(default_factory=dict)
    """What else the file says, under upper-case keys. Labels for training come from here."""

    def add_precursor(self, mz: float, charges: Iterable[int], *, negative: bool = False) -> None:
        """Add one precursor for each charge. Writers use 0 for an unknown m/z or charge."""
        if mz < 0:
            raise Malformed(f"the precursor m/z {mz:g} is negative.")
        if mz > 0:
            for charge in [charge for charge in charges if charge] or [0]:
                precursor = (mz, -abs(charge) if negative else charge)
                if precursor not in self.precursors:
                    self.precursors.append(precursor)


def parse_number(what: str, text: str) -> float:
    """Return the finite number in `text`; `what` names it in the refusal."""
    try:
        if math.isfinite(number := float(text)) and "_" not in text:
            return number
    except ValueError:
        if _DECIMAL_COMMA.fullmatch(text.strip()):
            cause = f"{what} {quote(text)} has a decimal comma; export with a point."
            raise Malformed(cause) from None
    raise Malformed(f"{what} {quote(text)} is not a number.")


def parse_charges(what: str, text: str) -> list[int]:
    """Return the charges in `2`, `+2`, `2.0+`, `2-`, `2+,3+` or `2+ and 3+`."""
    charges = []
    for word in text.lower().replace("and", " ").replace(",", " ").split():
        match = _CHARGE.fullmatch(word)
        if not match or (match[1] and match[3]) or int(match[2]) > _HIGHEST_CHARGE:
            raise Malformed(f"{what} {quote(text)} is not a charge such as 2+.")
        charges.append(-int(match[2]) if "-" in word else int(match[2]))
    return charges


def scan_in_id(native_id: str) -> int:
    """Return the N of `scan=N` within an identifier or title."""
    match = _SCAN_IN_ID.search(native_id)
    return int(match[1]) if match else NO_SCAN
