"""How far each precursor lies from its peptide's mass."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats, Ints

OPEN_WINDOW_DA = 10.0
"""In a wider window a difference is a modification's mass, of which no isotope is taken off."""


class PrecursorErrors(NamedTuple):
    isotope_error: Ints
    daltons: Floats
    """Observed minus calculated, once the isotope error is taken off."""
    in_window: Floats
    """From -1 at the tolerance's lower bound to 1 at its upper."""


def mass_errors(
    observed: Floats, calculated: Floats, tolerance: Tolerance, isotope_errors: Sequence[int]
) -> PrecursorErrors:
    """Explain each mass by the isotope error that admits it with the least mass error."""
    calculated, steps = calculated[:, None], np.array(isotope_errors)
    daltons = observed[:, None] - steps * ISOTOPE_STEP - calculated
    in_units = daltons / calculated * 1e6 if tolerance.is_ppm else daltons
    in_window = 2 * (in_units - tolerance.lower) / (tolerance.upper - tolerance.lower) - 1
    is_open = not tolerance.is_ppm and tolerance.width_da(0.0) > OPEN_WINDOW_DA
    chosen = np.argmin(
        np.abs(steps if is_open else daltons) + 1e6 * (np.abs(in_window) > 1 + 1e-4), axis=1
    )
    rows = np.arange(len(chosen))
    return PrecursorErrors(steps[chosen], daltons[rows, chosen], in_window[rows, chosen])
