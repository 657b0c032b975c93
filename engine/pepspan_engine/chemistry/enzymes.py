"""Proteases, by the residues that they cut beside."""

from dataclasses import dataclass

import numpy as np

from pepspan_engine.runtime.arrays import Bools
from pepspan_engine.runtime.errors import SettingError, suggestion


@dataclass(frozen=True)
class Enzyme:
    """Cuts after `cuts_after` unless `blocked_by` follows, and before `cuts_before`."""

    name: str
    cuts_after: str = ""
    cuts_before: str = ""
    blocked_by: str = ""

    def __str__(self) -> str:
        return self.name

    @property
    def is_specific(self) -> bool:
        return bool(self.cuts_after or self.cuts_before)

    @property
    def decoy_margins(self) -> tuple[int, int]:
        """How many residues at the start and at the end stay put when a decoy is reversed."""
        return int(bool(self.cuts_before)), int(bool(self.cuts_after))

    def cleavage_table(self) -> Bools:
        """Return whether the bond between two residues is cut, by their ASCII codes."""
        table = np.full((256, 256), not self.is_specific)
        table[list(self.cuts_after.encode()), :] = True
        table[:, list(self.blocked_by.encode())] = False
        table[:, list(self.cuts_before.encode())] = True
        return table


ENZYMES = {
    enzyme.name: enzyme
    for enzyme in (
        Enzyme("trypsin", cuts_after="KR", blocked_by="P"),
        Enzyme("trypsin/p", cuts_after="KR"),
        Enzyme("lys-c", cuts_after="K", blocked_by="P"),
        Enzyme("lys-n", cuts_before="K"),
        Enzyme("arg-c", cuts_after="R", blocked_by="P"),
        Enzyme("glu-c", cuts_after="DE", blocked_by="P"),
        Enzyme("asp-n", cuts_before="D"),
        Enzyme("chymotrypsin", cuts_after="FLWY", blocked_by="P"),
        Enzyme("none"),
    )
}


def parse_enzyme(name: str) -> Enzyme:
    """Return the enzyme of that name, in any letter case."""
    try:
        return ENZYMES[name.strip().lower()]
    except KeyError:
        hint = suggestion(name, ENZYMES) or f" Choose from {', '.join(ENZYMES)}."
        raise SettingError(f'unknown enzyme "{name}".{hint}') from None
