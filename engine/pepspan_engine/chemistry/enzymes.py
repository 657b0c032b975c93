"""Proteases and their cleavage rules."""

from dataclasses import dataclass

from pepspan_engine.runtime.errors import SettingError, suggestion


@dataclass(frozen=True)
class Enzyme:
    """A protease that cleaves after `cuts_after` and before `cuts_before`.

    It does not cleave after a residue that is followed by one of `blocked_by`.
    """

    name: str
    cuts_after: str = ""
    cuts_before: str = ""
    blocked_by: str = ""

    def __str__(self) -> str:
        return self.name

    @property
    def is_specific(self) -> bool:
        """Say whether the enzyme cleaves only at certain residues."""
        return bool(self.cuts_after or self.cuts_before)

    @property
    def decoy_margins(self) -> tuple[int, int]:
        """Return how many residues at the start and at the end of a decoy are not reversed."""
        return int(bool(self.cuts_before)), int(bool(self.cuts_after))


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
