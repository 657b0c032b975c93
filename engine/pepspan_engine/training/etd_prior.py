"""The `etd` scoring model: a prior, because there are no spectra to train it on.

Its figures are round guesses from the known chemistry of electron transfer, and were fitted to
nothing. `make models` runs this module, which prints the model's file.
"""

import sys

import numpy as np

from pepspan_engine.chemistry.masses import (
    AMMONIA,
    C_ION_OFFSET,
    CARBON,
    CARBON_MONOXIDE,
    HYDROGEN,
    ISOTOPE_STEP,
    NITROGEN,
    OXYGEN,
    WATER,
    Z_ION_OFFSET,
)
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.scoring.context import CHARGE_CLASSES, FACTOR_SIZES, MASS_FACTORS, REGIONS
from pepspan_engine.scoring.model import (
    RANK_BIN_EDGES,
    IonType,
    Model,
    PrecursorPeak,
    RankModel,
    model_to_json,
    shipped_model,
)
from pepspan_engine.spectra.batch import Activation, Resolution

_STRONG, _WEAK = 20.0, 200.0
"""The peak ranks at which the hazard of a strong and of a weak ion type has fallen to half."""

# Name, is a suffix, charge, offset, strength, and the share of fragmentation sites that show it at
# precursor charges 2, 3 and above. Hydrogen moves from c to z mostly at charge 2. y and b stand for
# the supplemental collisions of ETcaD and EThcD.
_IONS = (
    ("z", True, 1, Z_ION_OFFSET, _STRONG, (0.70, 0.75, 0.60)),
    ("c", False, 1, C_ION_OFFSET, _STRONG, (0.50, 0.75, 0.60)),
    ("z+1", True, 1, Z_ION_OFFSET + HYDROGEN, _STRONG, (0.65, 0.45, 0.35)),
    ("y", True, 1, WATER, _WEAK, (0.40, 0.35, 0.25)),
    ("c-1", False, 1, C_ION_OFFSET - HYDROGEN, _WEAK, (0.25, 0.15, 0.10)),
    ("c+i", False, 1, C_ION_OFFSET + ISOTOPE_STEP, _WEAK, (0.20, 0.30, 0.25)),
    ("z^2", True, 2, Z_ION_OFFSET, _WEAK, (0.001, 0.15, 0.35)),
    ("c^2", False, 2, C_ION_OFFSET, _WEAK, (0.001, 0.15, 0.35)),
    ("b", False, 1, 0.0, _WEAK, (0.10, 0.10, 0.10)),
    ("a+1", False, 1, HYDROGEN - CARBON_MONOXIDE, _WEAK, (0.05, 0.10, 0.10)),
)

_BEFORE_PROLINE = {"c": 0.02, "z": 0.02, "a": 1.0, "b": 2.0, "y": 2.0}
"""Multipliers before proline, whose ring holds c and z together, while collisions favour that
bond."""

_WITHOUT_BASIC_RESIDUE = 0.4
"""The multiplier of a fragment without a basic residue whose complement has one. At charge 2 one
proton is left, and it goes with the basic fragment."""

_TWICE_CHARGED_BY_SIZE = np.array([0.05, 0.1, 0.3, 0.7, 1.2, 1.8, 2.0, 2.0])
"""Multipliers of doubly charged ions, by the fragment's mass in eighths of the peptide's."""

_BY_REFERENCE_ION = np.array([1.0, 0.6, 2.0, 1.5, 1.0, 0.8])
"""Multipliers by the reference ion: out of range, absent, then from strong to weak. Ions tend to
appear together."""

# Losses from a charge-reduced precursor, as atoms of C, H, N and O.
_LOSSES = {
    "hydrogen": (0, 1, 0, 0),
    "amino radical": (0, 2, 1, 0),
    "ammonia": (0, 3, 1, 0),
    "water": (0, 2, 0, 1),
    "carbon monoxide": (1, 0, 0, 1),
    "two of ammonia": (0, 6, 2, 0),
    "ammonia and water": (0, 5, 1, 1),
    "from leucine": (3, 7, 0, 0),
    "from arginine, small": (1, 4, 2, 0),
    "formamide": (1, 3, 1, 1),
    "carboxyl": (1, 1, 0, 2),
    "formic acid": (1, 2, 0, 2),
    "from glutamine or alkylated cysteine": (2, 4, 1, 1),
    "acetamide": (2, 5, 1, 1),
    "guanidine": (1, 5, 3, 0),
    "from aspartate": (2, 4, 0, 2),
}
_ISOTOPES, _MOST_ELECTRONS = 4, 6


def etd_prior() -> Model:
    """Return the `etd` model. Its mass-accuracy tables are those of `trap`."""
    ions = tuple(IonType(*ion[:3], round(ion[3], 6), max(ion[5])) for ion in _IONS)
    hazard = np.stack([_hazard(*ion[4:]) for ion in _IONS], axis=1)
    factors = [np.column_stack(each) for each in zip(*map(_multipliers, ions), strict=True)]
    return Model(
        name="etd",
        activation=Activation.ELECTRON,
        resolution=Resolution.LOW,
        trained_on={},
        fingerprints=(),
        ion_types=ions,
        precursor_peaks=_precursor_peaks(),
        by_mass=RankModel(hazard, np.concatenate(factors[:MASS_FACTORS])),
        by_sequence=RankModel(hazard, np.concatenate(factors)),
        accuracy=shipped_model("trap").accuracy,
    )


def _hazard(half_rank: float, shares: tuple[float, float, float]) -> Floats:
    """Return an ion's hazards by [charge class, rank bin].

    A precursor of charge 1 cannot take an electron, so its class repeats that of charge 2.
    """
    edges = np.array(RANK_BIN_EDGES)
    shape = 1 / (1 + (edges[:-1] + edges[1:] - 1) / 2 / half_rank)
    return np.outer(-np.log1p(-np.array([shares[0], *shares])), shape / (shape @ np.diff(edges)))


def _multipliers(ion: IonType) -> list[Floats]:
    """Return the ion's multipliers for each factor."""
    factors = {name: np.ones(size) for name, size in FACTOR_SIZES.items()}
    if ion.charge == 2:
        by_size = factors["charge and place in the peptide"].reshape(CHARGE_CLASSES, REGIONS)
        by_size[:] = _TWICE_CHARGED_BY_SIZE
    after = factors["proton mobility and residue after the site"].reshape(2, 26)
    after[:, ord("P") - ord("A")] = _BEFORE_PROLINE[ion.name[0]]
    by_basicity = factors["charge and basicity of both fragments"].reshape(CHARGE_CLASSES, 4, 4)
    by_basicity[:2, 0, 1:] = _WITHOUT_BASIC_RESIDUE
    if ion.name[0] in "cz":
        factors["rank of the reference ion"][:] = _BY_REFERENCE_ION
    return list(factors.values())


def _precursor_peaks() -> tuple[PrecursorPeak, ...]:
    """Return the unreacted and charge-reduced precursor peaks. Frequency 0 means not counted."""
    isotopes = [step * ISOTOPE_STEP for step in range(_ISOTOPES)]
    atoms = np.array([CARBON, HYDROGEN, NITROGEN, OXYGEN])
    losses = [-float(atoms @ formula) for formula in _LOSSES.values()]
    unreacted = [(0, offset) for offset in (*isotopes, -ISOTOPE_STEP, -AMMONIA, -WATER)]
    reduced = [(n, offset) for n in range(1, _MOST_ELECTRONS + 1) for offset in isotopes + losses]
    return tuple(PrecursorPeak(n, round(offset, 6), 0.0) for n, offset in unreacted + reduced)


if __name__ == "__main__":
    sys.stdout.write(model_to_json(etd_prior()))
