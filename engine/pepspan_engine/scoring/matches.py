"""Scored top candidates as flat arrays, a row each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepspan_engine.runtime.arrays import Bytes, Floats, Records
from pepspan_engine.spectra.queries import Queries

SiteLists = NDArray[np.object_]
"""By match: an array of `SITE` in order of slot, or None if it has one placement only."""


class Matches(NamedTuple):
    """Finalists, a row each."""

    queries: Queries
    scores: Records
    """Of type `match_record.MATCH`."""
    evalue: Floats
    peptidoforms: Bytes
    """As they were scored. A placement that the shortlist missed may be better; see `sites`."""
    sites: SiteLists

    def take(self, rows: np.ndarray) -> "Matches":
        return Matches(self.queries.take(rows), *(column[rows] for column in self[1:]))

    def shifted(self, first_spectrum: int) -> "Matches":
        """Return the same matches with their spectra counted from another number."""
        spectrum = self.queries.spectrum + first_spectrum
        return self._replace(queries=self.queries._replace(spectrum=spectrum))

    def trimmed_peptidoforms(self) -> list[bytes]:
        lengths = self.scores["length"].tolist()
        return [
            row[: length + 2].tobytes()
            for row, length in zip(self.peptidoforms, lengths, strict=True)
        ]

    @staticmethod
    def concatenate(parts: Sequence["Matches"]) -> "Matches":
        queries, *columns = zip(*parts, strict=True)
        return Matches(Queries.concatenate(queries), *map(np.concatenate, columns))
