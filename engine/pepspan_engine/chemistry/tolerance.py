"""Mass tolerances: `20ppm`, `0.5Da`, or asymmetric as `-1Da,5Da`."""

import re
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from pepspan_engine.runtime.errors import SettingError

if TYPE_CHECKING:
    from pepspan_engine.runtime.arrays import Floats

Mass = TypeVar("Mass", float, "Floats")

_BOUND = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(ppm|da)\s*", re.IGNORECASE)
_WIDEST = {True: 100_000.0, False: 10_000.0}


class Tolerance(NamedTuple):
    """Bounds on observed minus calculated mass. ppm are parts of the calculated mass."""

    lower: float
    upper: float
    is_ppm: bool

    def __str__(self) -> str:
        unit = "ppm" if self.is_ppm else "Da"
        if self.lower == -self.upper:
            return f"{self.upper:.12g}{unit}"
        return f"{self.lower:.12g}{unit},{self.upper:.12g}{unit}"

    def calculated_range(self, observed: "Floats") -> tuple["Floats", "Floats"]:
        """Return the lowest and the highest calculated mass that each observed one admits."""
        if self.is_ppm:
            return observed / (1 + self.upper * 1e-6), observed / (1 + self.lower * 1e-6)
        return observed - self.upper, observed - self.lower

    @property
    def is_accurate_mass(self) -> bool:
        """Say whether the window is too narrow for fragments to improve on the precursor mass.

        Fragments give a parent mass only to tenths of a dalton.
        """
        return self.width_da(1000.0) < 0.5

    def width_da(self, mass: Mass) -> Mass | float:
        """Return the full width of the window at that mass, in daltons."""
        return (self.upper - self.lower) * (mass * 1e-6 if self.is_ppm else 1.0)


def parse_tolerance(text: str) -> Tolerance:
    """Return the tolerance written as `20ppm`, `0.5Da` or `-1Da,5Da`."""
    bounds = [_BOUND.fullmatch(part) for part in text.split(",")]
    matched = [bound for bound in bounds if bound]
    if len(bounds) > 2 or len(matched) < len(bounds):
        raise SettingError(f'"{text}" is no tolerance; write it as 20ppm, 0.5Da or -1Da,5Da.')
    if len({bound[2].lower() for bound in matched}) > 1:
        raise SettingError(f'"{text}" mixes ppm and Da; give both bounds in one unit.')
    values = [float(bound[1]) for bound in matched]
    lower, upper = values if len(values) == 2 else (-values[0], values[0])
    is_ppm = matched[0][2].lower() == "ppm"
    if lower >= upper:
        raise SettingError(f'"{text}" admits no mass; give a positive value, or the lower first.')
    if max(-lower, upper) > _WIDEST[is_ppm]:
        raise SettingError(f'"{text}" is wider than a peptide; check the number and its unit.')
    return Tolerance(lower, upper, is_ppm)
