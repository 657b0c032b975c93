"""Lists the usual fixed modifications, to be tried where the masses are too few or too rough."""

from collections.abc import Iterator

from pepspan_engine.chemistry import unimod

N_TERM, C_TERM = "N-term", "C-term"
LABELLED_SITES = ("K", "R", N_TERM)

ShiftsBySite = dict[str, float]
"""Mass shifts by site (a residue or a terminus), or by the key of an unresolved modification."""

_ON_CYSTEINE = "Carbamidomethyl Methylthio Propionamide Carboxymethyl Nethylmaleimide Pyridylethyl"
_ON_AMINES = "TMT6plex TMTpro iTRAQ4plex TMT2plex Dimethyl Dimethyl:2H(4) Dimethyl:2H(6)13C(2)"
"""iTRAQ8plex is not among them, because precursors do not tell it from TMTpro."""
_SILAC = (
    ("Label:13C(6)15N(2)", "Label:13C(6)15N(4)"),
    ("Label:13C(6)", "Label:13C(6)"),
    ("Label:2H(4)", "Label:13C(6)"),
    ("Label:13C(6)", "Label:13C(6)15N(4)"),
)


def with_usual_labels(given: ShiftsBySite) -> Iterator[ShiftsBySite]:
    """Yield the given shifts, and then those with each usual label or none in place of theirs."""
    yield given
    yield (unlabelled := given | dict.fromkeys(LABELLED_SITES, 0.0))
    for name in _ON_AMINES.split():
        yield unlabelled | dict.fromkeys(("K", N_TERM), _mass(name))
    for lysine, arginine in _SILAC:
        yield unlabelled | {"K": _mass(lysine), "R": _mass(arginine)}
        yield unlabelled | {"K": _mass(lysine)}


def with_usual_reagents(given: ShiftsBySite) -> Iterator[ShiftsBySite]:
    """Yield each usual label with each usual alkylation, the given and the commonest first."""
    for labelled in with_usual_labels(given):
        for cysteine in (given.get("C", 0.0), 0.0, *map(_mass, _ON_CYSTEINE.split())):
            yield labelled | {"C": cysteine}


def _mass(name: str) -> float:
    return unimod.look_up(name).mass
