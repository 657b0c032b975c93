"""The classes that have an FDR of their own: each search class, and its modified peptides.

Most wrong matches of a search for a rare modification carry it, for such forms are most of the
candidates. Pooled with plain peptides they would be far from the FDR that the whole has.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.precursors.mass_errors import OPEN_WINDOW_DA
from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.search_space.budget import Pass, SearchClass
from pepspan_server.settings import SearchSettings

_BEYOND_ISOTOPES = 3.5


class FdrClasses(NamedTuple):
    searched: Sequence[SearchClass]
    names: list[str]
    is_sought: Bools
    """By token: it has a variable modification that is no mere artefact."""
    least_shift: float
    """In an open search, a precursor that is so far off has a modification too."""

    def of(self, matches: Matches) -> Ints:
        """Return each match's place in `names`."""
        inside = np.arange(matches.peptidoforms.shape[1]) < matches.scores["length"][:, None] + 2
        is_modified = (self.is_sought[matches.peptidoforms] & inside).any(axis=1)
        is_shifted = np.abs(matches.scores["precursor_error"]) > self.least_shift
        is_modified |= is_shifted & self.are(matches, Pass.FIRST)
        return 2 * matches.scores["search_class"] + (
            is_modified & ~self.are(matches, Pass.MORE_MODS)
        )

    def are(self, matches: Matches, kind: Pass) -> Bools:
        return np.array([each.kind is kind for each in self.searched])[
            matches.scores["search_class"]
        ]


def make_fdr_classes(
    classes: Sequence[SearchClass], chemistry: Chemistry, settings: SearchSettings
) -> FdrClasses:
    names = [name for each in classes for name in (str(each), f"{each} modified")]
    is_sought = chemistry.tokens_of(each for each in settings.var_mods if not each.is_artefact)
    window = settings.precursor_tol
    is_open = window is not None and window.width_da(0.0) > OPEN_WINDOW_DA
    return FdrClasses(classes, names, is_sought, _BEYOND_ISOTOPES if is_open else np.inf)
