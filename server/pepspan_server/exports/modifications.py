"""The modifications of a stored search, and of its peptides."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from pepspan_engine.chemistry import unimod
from pepspan_engine.chemistry.modifications import Modification, Place, Site, parse_modifications

# A Unimod name may hold brackets of its own, as Cation:Fe[II] does.
_TOKEN = re.compile(r"\[((?:[^\[\]]|\[[^\[\]]*\])+)\]|([A-Z]+)|-")


class Placed(NamedTuple):
    position: int
    """Residues count from 1. The termini are 0 and the length plus 1."""
    name: str
    mass: float


class SearchedModification(NamedTuple):
    modification: Modification
    site: Site
    is_fixed: bool

    @property
    def residues(self) -> str:
        return "IL" if self.site.residue == "L" else self.site.residue

    @property
    def terminus(self) -> str:
        """`n`, `c` or nothing."""
        if self.site.place is Place.RESIDUE:
            return ""
        return "n" if self.site.place in (Place.N_TERM, Place.PROTEIN_N_TERM) else "c"


def placed_in(proforma: str) -> list[Placed]:
    """Read the ProForma that a search stores."""
    found, position = [], 0
    for token in _TOKEN.finditer(proforma):
        if token[1]:
            found.append(Placed(position, token[1], _mass_of(token[1])))
        else:
            position += len(token[2]) if token[2] else position > 0
    return found


def searched_with(settings: Mapping[str, Any]) -> list[SearchedModification]:
    """Return each modification at each of its sites, those of a cascade included."""
    variable = list(settings["var_mods"])
    if settings.get("cascade") and "mods" in settings["cascade_stages"].split(","):
        variable += settings["cascade_mods"]
    return [
        SearchedModification(modification, site, is_fixed)
        for is_fixed, specs in ((True, settings["fixed_mods"]), (False, variable))
        for modification in parse_modifications(specs)
        for site in modification.sites
    ]


@cache
def accession_of(name: str) -> str | None:
    """Return `UNIMOD:35` for Oxidation, and None for a mass: that claims no chemistry."""
    return None if _is_mass(name) else unimod.accession(name)


def _is_mass(name: str) -> bool:
    return name[0] in "+-"


@cache
def _mass_of(name: str) -> float:
    return float(name) if _is_mass(name) else unimod.look_up(name).mass
