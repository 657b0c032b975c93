"""The result of matching: scored top candidates as flat arrays."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepspan_engine.runtime.arrays import Bytes, Floats, Ints, Records
from pepspan_engine.spectra.queries import Queries

SiteLists = NDArray[np.object_]
"""For each match: an array of `SITE` in order of slot, or None if it has only one placement."""


class Matches(NamedTuple):
    """Top candidates, one per row, each with its query."""

    queries: Queries
    scores: Records
    """Records of type `match_record.MATCH`."""
    evalue: Floats
    """The number of target candidates expected to score as well by chance."""
    peptidoforms: Bytes
    """[row, slot]: the tokens as they were scored.

    A placement that the shortlist missed may be better; see `sites`.
    """
    sites: SiteLists

    def take(self, rows: np.ndarray) -> "Matches":
        """Return the matches at `rows`, in that order."""
        # Indexing would copy the records field by field, which takes several times as long.
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns: list[np.ndarray] = [each.take(rows, axis=0) for each in self[1:]]
        return Matches(self.queries.take(rows), *columns)

    def shifted(self, first_spectrum: int) -> "Matches":
        """Return the same matches with `first_spectrum` added to their spectrum numbers."""
        spectrum = self.queries.spectrum + first_spectrum
        return self._replace(queries=self.queries._replace(spectrum=spectrum))

    def with_scores(self, **fields: np.ndarray | int) -> "Matches":
        """Return a copy in which these fields of `scores` are replaced."""
        scores = self.scores.copy()
        for name, values in fields.items():
            scores[name] = values
        return self._replace(scores=scores)

    def trimmed_peptidoforms(self) -> list[bytes]:
        """Return the tokens of each peptidoform, without padding."""
        lengths = self.scores["length"].tolist()
        return [
            row[: length + 2].tobytes()
            for row, length in zip(self.peptidoforms, lengths, strict=True)
        ]

    def by_channel(self) -> Iterator[tuple[int, Ints]]:
        """Yield each channel that has matches, with their rows."""
        for channel in np.unique(self.scores["channel"]).tolist():
            yield channel, np.flatnonzero(self.scores["channel"] == channel)

    @staticmethod
    def concatenate(parts: Sequence["Matches"]) -> "Matches":
        """Return several sets of matches as one."""
        queries, *columns = zip(*parts, strict=True)
        return Matches(Queries.concatenate(queries), *map(np.concatenate, columns))
