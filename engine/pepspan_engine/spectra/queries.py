"""Queries: each spectrum under each charge that it may have, and the masses that it admits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints

HEAVIEST_PRECURSOR = 20_000.0


class Queries(NamedTuple):
    spectrum: Ints
    charge: Ints
    neutral_mass: Floats
    """As observed."""

    def take(self, rows: Ints | slice) -> "Queries":
        return Queries._make(column[rows] for column in self)

    @staticmethod
    def concatenate(parts: Sequence["Queries"]) -> "Queries":
        return Queries(*map(np.concatenate, zip(*parts, strict=True)))

    def by_mass(self) -> "Queries":
        return self.take(np.lexsort((self.charge, self.spectrum, self.neutral_mass)))


class Windows(NamedTuple):
    """Closed ranges of calculated mass, by lower bound. Those of one query never overlap."""

    query: Ints
    low: Floats
    high: Floats
