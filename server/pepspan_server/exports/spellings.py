"""Writing a PSM once for each way in which its proteins spell I and L."""

from typing import NamedTuple

from pepspan_server.exports.places import PeptideSource
from pepspan_server.store.stored_search import Row


class SpelledPsm(NamedTuple):
    """A PSM with the I and L of some of its sources."""

    psm: Row
    sources: list[PeptideSource]


def spellings_of(psm: Row, sources: list[PeptideSource]) -> list[SpelledPsm]:
    """Group a PSM's sources by their spelling. That of the PSM itself comes first."""
    groups: dict[str, list[PeptideSource]] = {psm["sequence"]: []}
    for source in sources:
        groups.setdefault(source.spelling or psm["sequence"], []).append(source)
    return [SpelledPsm(_respelled(psm, letters), own) for letters, own in groups.items() if own]


def _respelled(psm: Row, letters: str) -> Row:
    if not any(each in letters for each in "IJL"):
        return psm
    texts = {name: psm[name] for name in ("sequence", "proforma", "localised")}
    return psm | {name: text and _with_residues(text, letters) for name, text in texts.items()}


def _with_residues(proforma: str, letters: str) -> str:
    """Return ProForma with these residues in place of its own. Brackets may be nested."""
    if "[" not in proforma:
        return letters
    residues, depth, written = iter(letters), 0, []
    for character in proforma:
        depth += (character == "[") - (character == "]")
        written.append(next(residues) if not depth and character.isalpha() else character)
    return "".join(written)
