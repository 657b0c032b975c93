"""Monoisotopic masses in daltons, and the integer (nominal) mass scale."""

HYDROGEN = 1.00782503207
CARBON = 12.0
NITROGEN = 14.0030740048
OXYGEN = 15.99491461956
SULFUR = 31.972071
SELENIUM = 79.9165213

PROTON = 1.00727646688
ISOTOPE_STEP = 1.0033548378
WATER = 2 * HYDROGEN + OXYGEN
AMMONIA = NITROGEN + 3 * HYDROGEN
CARBON_MONOXIDE = CARBON + OXYGEN
PHOSPHATE = 79.966331
"""HPO3, to the digits that Unimod gives."""
PHOSPHORIC_ACID = PHOSPHATE + WATER

C_ION_OFFSET, Z_ION_OFFSET = AMMONIA, WATER - AMMONIA + HYDROGEN
"""The mass of a neutral c or z• fragment, less that of its residues."""

NOMINAL_SCALE = 0.9995
"""The factor that brings peptide masses close to whole numbers (Kim 2012)."""


def _formula(c: int, h: int, n: int, o: int) -> float:
    """Return the mass of so many carbon, hydrogen, nitrogen and oxygen atoms."""
    return c * CARBON + h * HYDROGEN + n * NITROGEN + o * OXYGEN


RESIDUE_MASSES = {
    "A": _formula(3, 5, 1, 1),
    "C": _formula(3, 5, 1, 1) + SULFUR,
    "D": _formula(4, 5, 1, 3),
    "E": _formula(5, 7, 1, 3),
    "F": _formula(9, 9, 1, 1),
    "G": _formula(2, 3, 1, 1),
    "H": _formula(6, 7, 3, 1),
    "I": _formula(6, 11, 1, 1),
    "J": _formula(6, 11, 1, 1),
    "K": _formula(6, 12, 2, 1),
    "L": _formula(6, 11, 1, 1),
    "M": _formula(5, 9, 1, 1) + SULFUR,
    "N": _formula(4, 6, 2, 2),
    "O": _formula(12, 19, 3, 2),
    "P": _formula(5, 7, 1, 1),
    "Q": _formula(5, 8, 2, 2),
    "R": _formula(6, 12, 4, 1),
    "S": _formula(3, 5, 1, 2),
    "T": _formula(4, 7, 1, 2),
    "U": _formula(3, 5, 1, 1) + SELENIUM,
    "V": _formula(5, 9, 1, 1),
    "W": _formula(11, 10, 2, 1),
    "Y": _formula(9, 9, 1, 2),
}
"""The residue mass of each letter. B, X and Z have none, so no peptide may hold them."""

LEUCINES = "IJL"
"""Letters that a mass spectrometer cannot tell apart. They count as one residue, L."""
AS_LEUCINE = str.maketrans(dict.fromkeys(LEUCINES, "L"))
"""The `str.translate` table that replaces I and J by L."""


def nominal(mass: float) -> int:
    """Return the nominal mass: the whole number that stands for `mass` in score vectors."""
    return round(mass * NOMINAL_SCALE)
