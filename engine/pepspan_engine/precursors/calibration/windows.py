"""The window that a sample of errors calls for, and whether a given one has cut them off."""

import math

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats

_ENDS = np.linspace(0, 0.1, 101)
OF_MATCHES, OF_IONS = 0.01, 0.1
"""What doubling a window costs. Twice the candidates lose about this share of a run's matches, and
twice the chance peaks about this share of an ion's evidence."""

_MARGIN = 0.25
"""Of the width, at each end: the matches in doubt have larger errors than the sure ones."""

_LEAST_MARGIN = {True: 1.0, False: 0.05}
_EDGE, _MOST_AT_EDGE, _FEWEST_AT_EDGE = 0.1, 0.05, 5
_NEARLY_EVEN = 0.5
"""The standard deviation of an even spread is 0.58."""


def window_for(errors: Floats, is_ppm: bool, doubling: float = OF_MATCHES) -> Tolerance:
    """Return a window that leaves out only errors too few to pay for the room that they take."""
    lows, highs = np.quantile(errors, _ENDS), np.quantile(errors, 1 - _ENDS)
    width = highs - lows[:, None] + 2 * _LEAST_MARGIN[is_ppm]
    cost = _ENDS + _ENDS[:, None] + doubling * np.log2(width)
    low, high = np.unravel_index(cost.argmin(), cost.shape)
    margin = max(_MARGIN * (highs[high] - lows[low]), _LEAST_MARGIN[is_ppm])
    return _rounded_out(lows[low] - margin, highs[high] + margin, is_ppm)


def at_least(window: Tolerance, usual: Tolerance) -> Tolerance:
    """Return the window, or one about the same middle that is as wide as the usual one."""
    if window.upper - window.lower >= usual.upper - usual.lower:
        return window
    middle = round((window.lower + window.upper) / 2, 0 if window.is_ppm else 2)
    return usual._replace(lower=usual.lower + middle, upper=usual.upper + middle)


def _rounded_out(lower: float, upper: float, is_ppm: bool) -> Tolerance:
    steps = 1 if is_ppm else 20
    return Tolerance(math.floor(lower * steps) / steps, math.ceil(upper * steps) / steps, is_ppm)


def share_inside(errors: Floats, window: Tolerance) -> float:
    return float(np.mean((window.lower <= errors) & (errors <= window.upper)))


def crowded_edges(in_window: Floats) -> tuple[bool, bool]:
    """Say whether the errors, from -1 to 1, are still dense at the lower and at the upper bound.

    Dense is clearly more than half of what an even spread would put in the last tenth. A window
    that is far too narrow leaves too few matches to count there, but spreads them evenly.
    """
    if len(in_window) >= 2 * _FEWEST_AT_EDGE and in_window.std() > _NEARLY_EVEN:
        return True, True
    usual = _MOST_AT_EDGE * len(in_window)
    least = max(usual + math.sqrt(usual), _FEWEST_AT_EDGE)
    lower, upper = (np.count_nonzero(side * in_window > 1 - 2 * _EDGE) for side in (-1, 1))
    return bool(lower >= least), bool(upper >= least)
