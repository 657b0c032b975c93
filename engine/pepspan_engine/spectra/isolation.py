"""The isolation window of a spectrum, with its default where the file states none."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats

USUAL_ISOLATION, WIDEST_ISOLATION = 2.0, 12.0
"""Isolation widths in m/z: the default if a file states none, and the widest that is not DIA."""
WIDEST_SEARCHED = 50.0
"""The widest window in which second peptides are sought."""
SURVEY_MARGIN = 2.1
"""MS1 peaks are kept so far beside a window, for the rest of an envelope that reaches into it."""


def isolation_window(
    low: Floats | float, high: Floats | float, precursor_mz: Floats | float
) -> tuple[Floats, Floats]:
    """Return the m/z bounds as stated, or else the usual width around the precursor."""
    is_stated = low < high
    return (
        np.where(is_stated, low, precursor_mz - USUAL_ISOLATION / 2),
        np.where(is_stated, high, precursor_mz + USUAL_ISOLATION / 2),
    )
