"""Recognising electron spectra (ETD, ECD) in a file that does not state its activation.

A precursor that takes up electrons without breaking keeps its mass at a lower charge. This
charge-reduced precursor is usually among the strongest peaks. Collisions leave a peak there only by
chance.
"""

import numpy as np

from pepspan_engine.chemistry.masses import AMMONIA
from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.spectra.batch import Spectra

_STRONGEST = 3
_UNSTATED_CHARGES = (2, 3, 4)
_OFFSETS_DA = ((-1.6, 2.6), (-AMMONIA - 0.6, -AMMONIA + 1.6))
"""The mass ranges in which a charge-reduced precursor is sought, relative to the precursor.

The first runs from the loss of a hydrogen atom to the second isotope. The second is for the loss of
ammonia.
"""

_SAMPLE = 200
_FEWEST, _SOME, _NEARLY_ALL = 5, 0.2, 0.8


def find_electron_spectra(spectra: Spectra, rows: Ints) -> Bools:
    """Say which of `rows` are electron spectra.

    None is, unless far more have a charge-reduced precursor than chance explains. All are, if
    nearly all have one.
    """
    # The sample is random and not evenly spaced, because the two kinds may alternate.
    sample = np.random.default_rng(0).choice(rows, min(len(rows), _SAMPLE), replace=False)
    seen = np.count_nonzero(has_reduced_precursor(spectra, sample))
    if seen < max(_FEWEST, _SOME * len(sample)):
        return np.zeros(len(rows), dtype=bool)
    shows = has_reduced_precursor(spectra, rows)
    return np.ones(len(rows), dtype=bool) if shows.mean() >= _NEARLY_ALL else shows


def has_reduced_precursor(spectra: Spectra, rows: Ints) -> Bools:
    """Say, for each of `rows`, whether a charge-reduced precursor is among its strongest peaks."""
    return np.array([_row_has_reduced_precursor(spectra, row) for row in rows.tolist()], dtype=bool)


def _row_has_reduced_precursor(spectra: Spectra, row: int) -> bool:
    peaks = slice(*spectra.peak_offsets[row : row + 2])
    strongest = spectra.mz[peaks][np.argsort(-spectra.intensity[peaks])[:_STRONGEST]].tolist()
    own = slice(*spectra.precursor_offsets[row : row + 2])
    precursors = zip(
        spectra.precursor_mz[own].tolist(), spectra.precursor_charge[own].tolist(), strict=True
    )
    return any(
        low < mz * reduced_charge - precursor_mz * charge < high
        for precursor_mz, stated in precursors
        for charge in ((stated,) if stated else _UNSTATED_CHARGES)
        for reduced_charge in range(1, charge)
        for mz in strongest
        for low, high in _OFFSETS_DA
    )
