"""Recognising a modification by its mass. Files round masses: 79.97 is 12 ppm off at m/z 300."""

from collections.abc import Iterable
from functools import cache

from pepspan_engine.chemistry import unimod
from pepspan_engine.chemistry.modifications import Modification
from pepspan_engine.chemistry.unimod import Entry

SAME_MASS_DA = 0.001

_COMMON = """
    Carbamidomethyl Oxidation Phospho Acetyl Deamidated Gln->pyro-Glu Glu->pyro-Glu TMT6plex TMTpro
    iTRAQ4plex iTRAQ8plex Methylthio GG Carbamyl Methyl Dimethyl Trimethyl Formyl Dioxidation
    Propionamide Carboxymethyl Amidated HexNAc Label:13C(6) Label:13C(6)15N(2) Label:13C(6)15N(4)
    Label:2H(4) Dimethyl:2H(4) Dimethyl:2H(6)13C(2)
"""
"""The modifications recognised without a flag. Of two that round alike, the commoner is first."""


def known_shifts(declared: Iterable[Modification]) -> tuple[Entry, ...]:
    """Return the user's modifications, and after them the common ones."""
    return (*(Entry(each.name, each.mass) for each in declared), *_common())


def recognise(shift: float, slack: float, known: Iterable[Entry]) -> Entry | None:
    """Return the first known modification within `slack` of the shift, if any."""
    return next((entry for entry in known if abs(entry.mass - shift) <= slack), None)


def rounding_of(written: float) -> float:
    """Return how far a mass may be from a number with so few decimals."""
    return next((0.55 / 10**n for n in range(3) if round(written, n) == written), SAME_MASS_DA)


def unrounded(shift: float, known: Iterable[Entry], slack: float | None = None) -> float:
    """Return the exact mass of the known modification that a shift means, or else the shift."""
    entry = recognise(shift, slack or rounding_of(shift), known) if shift else None
    return entry.mass if entry else shift


@cache
def _common() -> tuple[Entry, ...]:
    return tuple(map(unimod.look_up, _COMMON.split()))
