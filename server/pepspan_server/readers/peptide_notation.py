"""The one parser of modified peptides: ProForma, and the dialects of engines and libraries.

Both ways to split a peptide give its residues and its modifications by position and name.
`split_proforma` is pyteomics' parser, for the stored peptides that are drawn. `split_peptide` is
written by hand, for dialects that pyteomics rejects and for whole files of PSMs;
`benchmarks/notation.py` compares the two. A peptide that is not understood is None.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry import unimod
from pepspan_engine.chemistry.masses import RESIDUE_MASSES
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.runtime.errors import SettingError

C_TERMINUS = -1
"""The position of the C-terminus. The N-terminus is 0, and residues count from 1."""
LARGEST_SHIFT = 1e6
"""The bound on a modification's mass, in daltons. Enough digits would make an infinite mass."""

_SIGNED_MASS = r"[+-]\d+(?:\.\d+)?"
# A name may hold brackets of its own, as Cation:Fe[II] and Oxidation (M) do.
_MODIFICATION = re.compile(
    rf"\[((?:[^\[\]]|\[[^\[\]]*\])+)\]|\(((?:[^()]|\([^()]*\))+)\)|({_SIGNED_MASS})|([*#@^~$%!])"
)
_TOKEN = re.compile(rf"[A-Z]+|{_MODIFICATION.pattern}|.", re.DOTALL)
"""A stretch of residues, a modification with its name in a group, or any other character."""
_CHARGE = re.compile(r"/\d+$")
_FLANKED = re.compile(r"[A-Z_*-]?\.(.+)\.[A-Z_*-]?|_(.+)_")
_SITE_IN_NAME = re.compile(r" \(.*\)$")
_PSI_MOD = "https://raw.githubusercontent.com/HUPO-PSI/psi-mod-CV/master/PSI-MOD.obo"
"""The name by which psims knows its copy of PSI-MOD. It is not fetched."""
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
    """A peptide with the masses of its modifications: a `Label` without its charge."""

    sequence: str
    shifts: tuple[float, ...]
    """The modification mass of the N-terminus, of each residue and of the C-terminus, in Da."""


def parse_peptide(text: str) -> Peptide | None:
    """Read a peptide whose modifications stand within it, as in `K.[Acetyl]-AC+57.021K.R`."""
    return _with_masses(*split_peptide(text))


def parse_proforma(proforma: str) -> Peptide | None:
    """Read ProForma as a search stores it, with pyteomics."""
    return _with_masses(*split_proforma(proforma))


def split_proforma(proforma: str) -> tuple[str, list[tuple[int, str]]]:
    """Return the residues and modifications of ProForma as a search stores it, with pyteomics."""
    # Imported here, because it loads psims and SQLAlchemy, which a search does not need.
    from pyteomics.proforma import Parser

    # `parse` ends by looking up every name, for which psims fetches Unimod. Stepping does not.
    parser = Parser(proforma)
    while parser.step():
        pass
    if parser.current_aa:
        parser.pack_sequence_position()
    tags = {0: parser.n_term}
    tags |= {position: own for position, (_, own) in enumerate(parser.positions, 1) if own}
    tags[C_TERMINUS] = parser.c_term
    sequence = "".join(residue for residue, _ in parser.positions)
    return sequence, [(position, str(tag)) for position, own in tags.items() for tag in own]


def split_peptide(text: str) -> tuple[str, list[tuple[int, str]]]:
    """Return the residues of a peptide in any dialect, and each modification's position and name.

    Flanking residues and a charge are dropped. Both results are empty if a residue follows the
    C-terminus.
    """
    text = _CHARGE.sub("", text.strip())
    if flanked := _FLANKED.fullmatch(text):
        text = flanked[1] or flanked[2]
    sequence, position, modifications = "", 0, []
    for token in _TOKEN.finditer(text):
        if token.lastindex:
            modifications.append((position, token[token.lastindex]))
        elif token[0] == "-" or (token[0] in "nc." and _marks_terminus(text, token.start())):
            position = C_TERMINUS if sequence else 0
        elif position == C_TERMINUS:
            return "", []
        else:
            sequence += token[0]
            position = len(sequence)
    return sequence, modifications


def _marks_terminus(text: str, at: int) -> bool:
    """Return whether the `n`, `c` or `.` at that index stands for a modified terminus.

    Comet and the TPP write `n[43]PEPTIDEc[16]`, and OpenMS `.(Acetyl)PEPTIDE.(Amidated)`.
    """
    if not (modification := _MODIFICATION.match(text, at + 1)):
        return False
    return (at == 0 and text[at] != "c") or (modification.end() == len(text) and text[at] != "n")


def without_modifications(text: str) -> Peptide | None:
    """Read only the residues, for files that list the modifications elsewhere too."""
    return parse_peptide(_MODIFICATION.sub("", text).removeprefix("n").removesuffix("c"))


def _with_masses(sequence: str, modifications: Iterable[tuple[int, str]]) -> Peptide | None:
    return modify(Peptide(sequence, (0.0,) * (len(sequence) + 2)), modifications)


def modify(peptide: Peptide | None, modifications: Iterable[tuple[int, str]]) -> Peptide | None:
    """Return the peptide with modifications added, each given by its position and its name."""
    if peptide is None or not peptide.sequence or set(peptide.sequence) - RESIDUE_MASSES.keys():
        return None
    shifts = list(peptide.shifts)
    for position, name in modifications:
        mass = named_mass(name.strip(), peptide.sequence[0])
        if mass is None or not C_TERMINUS <= position < len(shifts):
            return None
        shifts[position] += mass
    return Peptide(peptide.sequence, tuple(shifts))


def position_masses(sequence: str, shifts: Sequence[float]) -> Floats:
    """Return the mass at each position of a peptide: its residue, if any, and its shift."""
    return np.add([0, *map(RESIDUE_MASSES.__getitem__, sequence), 0], shifts)


@cache
def named_mass(name: str, first_residue: str) -> float | None:
    """Return the mass shift that a name, an accession or a signed number stands for."""
    # An unsigned number may be a shift, the whole residue's mass or an accession, so it gives None.
    if mass := re.fullmatch(rf"(?:CHEMMOD:|Obs:)?({_SIGNED_MASS})", name):
        return float(mass[1]) if abs(float(mass[1])) < LARGEST_SHIFT else None
    if name.upper().startswith("MOD:"):
        return _psi_mod_masses().get(name.upper())
    # These are in no vocabulary of modifications, and all of Unimod would be read to find that out.
    if name.upper().startswith("MS:") or not any(map(str.isalnum, name)):
        return None
    name = _SITE_IN_NAME.sub("", name.removeprefix("U:"))
    if name.lower() in ("pyro_glu", "pyro-glu"):
        name = _PYROGLUTAMATES.get(first_residue, "")
    try:
        return unimod.look_up(_UNIMOD_NAMES.get(name.lower(), name)).mass if name else None
    except SettingError:
        return None


@cache
def _psi_mod_masses() -> dict[str, float]:
    """Return the mass shift of each accession in the copy of PSI-MOD that psims ships."""
    from psims.controlled_vocabulary import OBOCache

    with OBOCache(enabled=False, use_remote=False).fallback(_PSI_MOD) as file:
        terms = "\n".join(file.read().decode().splitlines())
    return {accession: float(mass) for accession, mass in _PSI_MOD_MASS.findall(terms)}
