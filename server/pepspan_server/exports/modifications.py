"""The modifications that a stored search looked for, and those of its peptidoforms."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from pepspan_engine.chemistry import unimod
from pepspan_engine.chemistry.modifications import Modification, Place, Site, parse_modifications
from pepspan_server.readers.peptide_notation import split_peptide


class PlacedModification(NamedTuple):
    """One modification at its position in a peptide."""

    position: int
    """The position: residues count from 1, and the termini are 0 and the length plus 1."""
    name: str
    mass: float


class SearchedModification(NamedTuple):
    """A modification of the search's settings, at one of its sites."""

    modification: Modification
    site: Site
    is_fixed: bool

    @property
    def residues(self) -> str:
        """The residues that it applies to; empty for a terminus with any residue."""
        return "IL" if self.site.residue == "L" else self.site.residue

    @property
    def terminus(self) -> str:
        """The terminus that it applies to: `n`, `c`, or empty for neither."""
        if self.site.place is Place.RESIDUE:
            return ""
        return "n" if self.site.place in (Place.N_TERM, Place.PROTEIN_N_TERM) else "c"


def placed_in(proforma: str) -> list[PlacedModification]:
    """Return the modifications of a stored peptidoform, from the N-terminus on."""
    sequence, modifications = split_peptide(proforma)
    return [
        PlacedModification(at % (len(sequence) + 2), name, _mass_of(name))
        for at, name in modifications
    ]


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
    """Return a modification's accession, as `UNIMOD:35`, or None if it is only a mass."""
    return None if _is_mass(name) else unimod.accession(name)


def _is_mass(name: str) -> bool:
    return name[0] in "+-"


@cache
def _mass_of(name: str) -> float:
    return float(name) if _is_mass(name) else unimod.look_up(name).mass
