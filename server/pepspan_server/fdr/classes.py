"""The classes that have an FDR of their own: each search class, and its modified peptides.

Most false matches of a search for a rare modification carry it, since such peptidoforms are most
of the candidates. Pooled with unmodified peptides they would be far from the FDR of the whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.precursors.mass_errors import OPEN_WINDOW_DA
from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.search_space.budget import Origin, SearchClass, SearchPass
from pepspan_server.fdr.rates import FdrMethod

_BEYOND_ISOTOPES_DA = 3.5


class FdrClasses(NamedTuple):
    """Assigns matches to FDR classes. Each search class has two: unmodified and modified."""

    searched: Sequence[SearchClass]
    precursor_tol: Tolerance | None

    @property
    def names(self) -> list[str]:
        """The values of the column `search_class`, by the number of the FDR class."""
        return [name for each in self.searched for name in (str(each), f"{each} modified")]

    @property
    def methods(self) -> list[FdrMethod]:
        """The method of each FDR class, should it be small."""
        return [small_class_method(each.origin) for each in self.searched for _ in range(2)]

    def of(self, matches: Matches, is_modified: Bools) -> Ints:
        """Return each match's FDR class.

        `is_modified` says which have a variable modification that is no artefact. In an open
        search a precursor error beyond the isotopes counts as a modification too.
        """
        window = self.precursor_tol
        if window is not None and window.width_da(0.0) > OPEN_WINDOW_DA:
            is_shifted = np.abs(matches.scores["precursor_error"]) > _BEYOND_ISOTOPES_DA
            is_modified = is_modified | (is_shifted & self.are(matches, SearchPass.FIRST))
        # All peptides of the cascade's class of further modifications are modified.
        is_apart = is_modified & ~self.are(matches, SearchPass.MORE_MODS)
        return 2 * matches.scores["search_class"] + is_apart

    def are(self, matches: Matches, kind: SearchPass) -> Bools:
        """Return which matches come from that kind of pass."""
        return self._by_match(matches, [each.kind is kind for each in self.searched])

    def are_spliced(self, matches: Matches) -> Bools:
        """Return which matches cross an intron."""
        return self._by_match(matches, [each.origin is Origin.SPLICED for each in self.searched])

    def _by_match(self, matches: Matches, by_class: list[bool]) -> Bools:
        return np.array(by_class)[matches.scores["search_class"]]


def small_class_method(origin: Origin) -> FdrMethod:
    """Return how the FDR of a small class of that origin is estimated.

    A false junction shares most of a true peptide, as spliced decoys do. So does a false variant,
    but no decoy imitates that: nothing may vouch for more than the count does.
    """
    look_alikes = {Origin.SPLICED: FdrMethod.DECOY_TAIL, Origin.VARIANT: FdrMethod.TARGET_DECOY}
    return look_alikes.get(origin, FdrMethod.DECOY_TAIL_AND_EVALUE)


def have_tokens(matches: Matches, is_counted: Bools) -> Bools:
    """Return which matches have any of the tokens that `is_counted` marks."""
    inside = np.arange(matches.peptidoforms.shape[1]) < matches.scores["length"][:, None] + 2
    return (is_counted[matches.peptidoforms] & inside).any(axis=1)
