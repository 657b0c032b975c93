"""The isotope error and the mass error of each precursor against its matched peptide."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats, Ints

OPEN_WINDOW_DA = 10.0
"""The window width above which a search is open. A mass difference is then a modification's mass,
so the smallest isotope error that fits is chosen."""


class PrecursorErrors(NamedTuple):
    """The precursor errors of some matches, one a row."""

    isotope_error: Ints
    daltons: Floats
    """The observed minus the calculated mass, after the isotope error is taken off."""
    in_window: Floats
    """The same error, scaled from -1 at the tolerance's lower bound to 1 at its upper."""


def mass_errors(
    observed: Floats, calculated: Floats, tolerance: Tolerance, isotope_errors: Sequence[int]
) -> PrecursorErrors:
    """Return each mass's errors, under the isotope error that admits it with the least error."""
    calculated, steps = calculated[:, None], np.array(isotope_errors)
    daltons = observed[:, None] - steps * ISOTOPE_STEP - calculated
    in_window = place_in_window(daltons, calculated, tolerance)
    is_open = not tolerance.is_ppm and tolerance.width_da(0.0) > OPEN_WINDOW_DA
    chosen = np.argmin(
        np.abs(steps if is_open else daltons) + 1e6 * (np.abs(in_window) > 1 + 1e-4), axis=1
    )
    rows = np.arange(len(chosen))
    return PrecursorErrors(steps[chosen], daltons[rows, chosen], in_window[rows, chosen])


def place_in_window(daltons: Floats, calculated: Floats, tolerance: Tolerance) -> Floats:
    """Return each error on a scale from -1 at the tolerance's lower bound to 1 at its upper."""
    in_units = daltons / calculated * 1e6 if tolerance.is_ppm else daltons
    return 2 * (in_units - tolerance.lower) / (tolerance.upper - tolerance.lower) - 1
