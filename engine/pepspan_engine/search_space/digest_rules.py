"""The rules of a digestion with its masses, which are integers."""

from typing import NamedTuple

from pepspan_engine.chemistry.digestion import Digestion
from pepspan_engine.runtime.arrays import Ints

UNITS_PER_DALTON = 10**9
"""Integer mass units per dalton. Integer sums give one composition exactly one mass."""

NO_RESIDUE = -1
"""The mass in `DigestRules.mass` of a letter that no peptide may contain."""


class DigestRules(NamedTuple):
    """The masses and enzyme rules of a digestion, as arrays that kernels can use.

    Masses are in integer units and include the fixed modifications.
    """

    mass: Ints
    """The residue mass by ASCII code, or `NO_RESIDUE`."""
    start_mass: tuple[int, int]
    """The mass that the N-terminus adds, with water: inside a protein, and at its start."""
    end_mass: tuple[int, int]
    """The mass that the C-terminus adds: inside a protein, and at its end."""
    digestion: Digestion
    decoy_margins: tuple[int, int]
    """The numbers of residues at the N- and C-terminus that stay in place in a reversed decoy."""
