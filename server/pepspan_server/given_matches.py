"""A match that another engine made, as plain values."""

import math
from typing import NamedTuple

from pepspan_engine.chemistry.masses import RESIDUE_MASSES, WATER


class GivenMatch(NamedTuple):
    """One PSM of another engine, to be rescored."""

    spectrum_index: int
    """The place among the MS2 spectra of its run, from 0."""
    charge: int
    """The charge; 0 takes it from the masses."""
    sequence: str
    shifts: tuple[float, ...]
    """The modification mass of the N-terminus, each residue and the C-terminus, fixed ones too."""
    is_decoy: bool = False
    proteins: str = ""
    """Joined by `;`."""
    engine_rank: int = 0
    """0 if unknown."""
    engine_score: float = math.nan
    """Higher is better."""
    target_candidates: float = 0.0
    """How many target peptidoforms the engine tried on this spectrum and charge; 0 if unknown."""


def peptide_mass(sequence: str, shifts: tuple[float, ...]) -> float:
    """Return the neutral mass of a sequence with these modification masses."""
    return sum(map(RESIDUE_MASSES.__getitem__, sequence)) + sum(shifts) + WATER
