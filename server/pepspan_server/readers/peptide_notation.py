"""Modified peptides as search engines and libraries write them. None means not understood."""

import gzip
import re
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from pepspan_engine.chemistry import unimod
from pepspan_engine.chemistry.masses import RESIDUE_MASSES
from pepspan_engine.runtime.errors import SettingError

C_TERMINUS = -1
LARGEST_SHIFT = 1e6
"""In daltons. Enough digits would otherwise make an infinite mass."""

_SIGNED_MASS = r"[+-]\d+(?:\.\d+)?"
_MODIFICATION = re.compile(
    rf"\[([^\[\]]+)\]|\(((?:[^()]|\([^()]*\))+)\)|({_SIGNED_MASS})|([*#@^~$%!])"
)
_FLANKED = re.compile(r"[A-Z_*-]?\.(.+)\.[A-Z_*-]?|_(.+)_")
_SITE_IN_NAME = re.compile(r" \(.*\)$")
_PSI_MOD_MASS = re.compile(r'^id: (MOD:\d+)\n(?:.+\n)*?xref: DiffMono: "(-?[\d.]+)"', re.MULTILINE)
_UNIMOD_NAMES = {
    "ac": "Acetyl",
    "cam": "Carbamidomethyl",
    "deamidation": "Deamidated",
    **dict.fromkeys(("o", "ox"), "Oxidation"),
    **dict.fromkeys(("ph", "phosphos", "phosphot", "phosphoy"), "Phospho"),
}
_PYROGLUTAMATES = {"Q": "Gln->pyro-Glu", "E": "Glu->pyro-Glu"}


class Peptide(NamedTuple):
    """A `Label` without its charge."""

    sequence: str
    shifts: tuple[float, ...]


def parse_peptide(text: str) -> Peptide | None:
    """Read a peptide whose modifications stand within it, as in `K.[Acetyl]-AC+57.021K.R`."""
    sequence, modifications = split_peptide(text)
    return modify(Peptide(sequence, (0.0,) * (len(sequence) + 2)), modifications)


def split_peptide(text: str) -> tuple[str, list[tuple[int, str]]]:
    """Return the letters, none if they are out of place, and the modifications as `modify` takes
    them."""
    text = re.sub(r"/\d+$", "", text.strip())
    if flanked := _FLANKED.fullmatch(text):
        text = flanked[1] or flanked[2]
    sequence = ""
    modifications = []
    at = position = 0
    while at < len(text):
        if modification := _MODIFICATION.match(text, at):
            modifications.append((position, modification[modification.lastindex or 0]))
            at = modification.end()
            continue
        if text[at] == "-" or (text[at] in "nc." and _marks_terminus(text, at)):
            position = C_TERMINUS if sequence else 0
        elif position == C_TERMINUS:
            return "", []
        else:
            sequence += text[at]
            position = len(sequence)
        at += 1
    return sequence, modifications


def _marks_terminus(text: str, at: int) -> bool:
    """Comet and the TPP write `n[43]PEPTIDEc[16]`, and OpenMS `.(Acetyl)PEPTIDE.(Amidated)`."""
    if not (modification := _MODIFICATION.match(text, at + 1)):
        return False
    return (at == 0 and text[at] != "c") or (modification.end() == len(text) and text[at] != "n")


def without_modifications(text: str) -> Peptide | None:
    """Read just the residues, for files that list the modifications elsewhere too."""
    return parse_peptide(_MODIFICATION.sub("", text).removeprefix("n").removesuffix("c"))


def modify(peptide: Peptide | None, modifications: Iterable[tuple[int, str]]) -> Peptide | None:
    """Add modifications by position and name. Residues count from 1; the N-terminus is 0."""
    if peptide is None or not peptide.sequence or set(peptide.sequence) - RESIDUE_MASSES.keys():
        return None
    shifts = list(peptide.shifts)
    for position, name in modifications:
        mass = named_mass(name.strip(), peptide.sequence[0])
        if mass is None or not C_TERMINUS <= position < len(shifts):
            return None
        shifts[position] += mass
    return Peptide(peptide.sequence, tuple(shifts))


@cache
def named_mass(name: str, first_residue: str) -> float | None:
    """Return the shift that a name, an accession or a signed number stands for."""
    # An unsigned number may be a shift, the whole residue's mass or an accession, so it is none.
    if mass := re.fullmatch(rf"(?:CHEMMOD:|Obs:)?({_SIGNED_MASS})", name):
        return float(mass[1]) if abs(float(mass[1])) < LARGEST_SHIFT else None
    if name.upper().startswith("MOD:"):
        return _psi_mod_masses().get(name.upper())
    name = _SITE_IN_NAME.sub("", name.removeprefix("U:"))
    if name.lower() in ("pyro_glu", "pyro-glu"):
        name = _PYROGLUTAMATES.get(first_residue, "")
    try:
        return unimod.look_up(_UNIMOD_NAMES.get(name.lower(), name)).mass if name else None
    except SettingError:
        return None


@cache
def _psi_mod_masses() -> dict[str, float]:
    """Read the copy of PSI-MOD that psims ships, without the cost of importing psims."""
    psims = find_spec("psims")
    if psims is None or psims.origin is None:
        return {}
    path = Path(psims.origin).parent / "controlled_vocabulary/vendor/psi-mod.obo.gz"
    with gzip.open(path, "rt", encoding="utf-8") as terms:
        return {accession: float(mass) for accession, mass in _PSI_MOD_MASS.findall(terms.read())}
