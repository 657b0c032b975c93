"""Choose a tolerance from a sample of mass errors, and detect one that is too narrow."""

import math

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats

_TAIL_SHARES = np.linspace(0, 0.1, 101)
"""The shares of the errors that a window may leave out at each end."""

PRECURSOR_DOUBLING_COST, OF_IONS = 0.01, 0.1
"""The costs of doubling a window. Twice the candidates lose about the first share of a run's
matches, and twice the chance peaks about the second share of an ion's evidence."""

_MARGIN = 0.25
"""The share of the width added at each end: borderline matches have larger errors than confident
ones."""

_LEAST_MARGIN = {True: 1.0, False: 0.05}
"""The smallest margin, by `is_ppm`: in ppm or in daltons."""

_EDGE, _MOST_AT_EDGE, _FEWEST_AT_EDGE = 0.1, 0.05, 5
_NEARLY_UNIFORM = 0.5
"""The standard deviation above which errors count as uniform; that of uniform errors is 0.58."""


def window_for(
    errors: Floats, is_ppm: bool, doubling_cost: float = PRECURSOR_DOUBLING_COST
) -> Tolerance:
    """Return the window that best trades the errors left out against its width, with a margin."""
    lows, highs = np.quantile(errors, _TAIL_SHARES), np.quantile(errors, 1 - _TAIL_SHARES)
    width = highs - lows[:, None] + 2 * _LEAST_MARGIN[is_ppm]
    cost = _TAIL_SHARES + _TAIL_SHARES[:, None] + doubling_cost * np.log2(width)
    low, high = np.unravel_index(cost.argmin(), cost.shape)
    margin = max(_MARGIN * (highs[high] - lows[low]), _LEAST_MARGIN[is_ppm])
    return _rounded_out(lows[low] - margin, highs[high] + margin, is_ppm)


def at_least(window: Tolerance, usual: Tolerance) -> Tolerance:
    """Return the window if it is as wide as `usual`, else `usual` shifted by its centre."""
    if window.upper - window.lower >= usual.upper - usual.lower:
        return window
    middle = round((window.lower + window.upper) / 2, 0 if window.is_ppm else 2)
    return usual._replace(lower=usual.lower + middle, upper=usual.upper + middle)


def _rounded_out(lower: float, upper: float, is_ppm: bool) -> Tolerance:
    """Return the window widened to whole ppm, or to multiples of 0.05 Da."""
    steps = 1 if is_ppm else 20
    return Tolerance(math.floor(lower * steps) / steps, math.ceil(upper * steps) / steps, is_ppm)


def share_inside(errors: Floats, window: Tolerance) -> float:
    """Return the share of the errors that lie in the window."""
    return float(np.mean((window.lower <= errors) & (errors <= window.upper)))


def crowded_edges(in_window: Floats) -> tuple[bool, bool]:
    """Return whether the errors, from -1 to 1, are still dense at the lower and the upper bound.

    Dense means clearly more than half of what uniform errors would put in the last tenth. A window
    that is far too narrow leaves too few matches to count there, but their errors are nearly
    uniform.
    """
    if len(in_window) >= 2 * _FEWEST_AT_EDGE and in_window.std() > _NEARLY_UNIFORM:
        return True, True
    usual = _MOST_AT_EDGE * len(in_window)
    least = max(usual + math.sqrt(usual), _FEWEST_AT_EDGE)
    lower, upper = (np.count_nonzero(side * in_window > 1 - 2 * _EDGE) for side in (-1, 1))
    return bool(lower >= least), bool(upper >= least)
