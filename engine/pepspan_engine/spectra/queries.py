"""Queries, which are spectra with an assumed charge, and their precursor mass windows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints

HEAVIEST_PRECURSOR = 20_000.0
"""The highest neutral mass that is searched, in daltons."""


class Queries(NamedTuple):
    """The units that are searched: one row for each spectrum and each precursor it may have."""

    spectrum: Ints
    """The row in `Spectra`."""
    charge: Ints
    neutral_mass: Floats
    """The observed precursor mass, in daltons."""

    def take(self, rows: Ints | slice) -> "Queries":
        """Return the queries at `rows`, in that order."""
        return Queries._make(column[rows] for column in self)

    @staticmethod
    def concatenate(parts: Sequence["Queries"]) -> "Queries":
        """Return several sets of queries as one."""
        return Queries(*map(np.concatenate, zip(*parts, strict=True)))

    def by_mass(self) -> "Queries":
        """Return the queries sorted by mass, then by spectrum and charge."""
        return self.take(np.lexsort((self.charge, self.spectrum, self.neutral_mass)))


class Windows(NamedTuple):
    """Closed ranges of calculated peptide mass that queries accept, sorted by lower bound.

    The windows of one query never overlap.
    """

    query: Ints
    low: Floats
    high: Floats
