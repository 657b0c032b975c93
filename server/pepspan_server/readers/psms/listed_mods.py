"""Reads a table's cell that lists all modifications of a peptide."""

import re

from pepspan_server.readers.peptide_notation import C_TERMINUS

_MASS = r"[+-]?\d+\.?\d*"
_COMET = re.compile(rf"(\d{{1,4}})_[SV]_({_MASS})(?:_([nNcC]))?")
_MZTAB = re.compile(r"(\d{1,4})-((?:UNIMOD|MOD|CHEMMOD):.+)")
_MSFRAGGER = re.compile(rf"(?:(\d{{1,4}})[A-Z]|([NC])-term)\(({_MASS})\)")
_TERMINI = {"n": 0, "c": C_TERMINUS}


def listed_modifications(text: str) -> list[tuple[int, str | float]]:
    """Return the position and the name or shift of each modification.

    The cell is Comet's `3_V_15.99`, MSFragger's `3M(15.99)`, mzTab's `3-UNIMOD:35` or PEPREC's
    `3|Oxidation`. Any other text only describes what the peptide shows, and gives none.
    """
    words = text.split("|")
    if len(words) % 2 == 0 and all(re.fullmatch(r"-?\d{1,4}", word) for word in words[::2]):
        return list(zip(map(int, words[::2]), words[1::2], strict=True))
    listed: list[tuple[int, str | float]] = []
    for entry in map(str.strip, text.split(",")):
        if found := _COMET.fullmatch(entry):
            listed.append((_position(found[1], found[3]), float(found[2])))
        elif found := _MSFRAGGER.fullmatch(entry):
            listed.append((_position(found[1], found[2]), float(found[3])))
        elif found := _MZTAB.fullmatch(entry):
            listed.append((int(found[1]), found[2]))
        else:
            return []
    return listed


def _position(residue: str, terminus: str | None) -> int:
    return _TERMINI[terminus.lower()] if terminus else int(residue)
