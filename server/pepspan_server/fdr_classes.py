"""The classes that have an FDR of their own: each search class, and its modified peptides.

Most wrong matches of a search for a rare modification carry it, for such forms are most of the
candidates. Pooled with plain peptides they would be far from the FDR that the whole has.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.alphabet import Chemistry
from pepspan_engine.arrays import Bools, Ints
from pepspan_engine.budget import Pass, SearchClass
from pepspan_engine.matching import Matches
from pepspan_engine.modifications import Modification


class FdrClasses(NamedTuple):
    searched: Sequence[SearchClass]
    names: list[str]
    is_sought: Bools
    """By token: it has a variable modification that is no mere artefact."""

    def of(self, matches: Matches) -> Ints:
        """Return each match's place in `names`."""
        inside = np.arange(matches.forms.shape[1]) < matches.scores["length"][:, None] + 2
        is_modified = (self.is_sought[matches.forms] & inside).any(axis=1)
        return 2 * matches.scores["search_class"] + (
            is_modified & ~self.are(matches, Pass.MORE_MODS)
        )

    def are(self, matches: Matches, kind: Pass) -> Bools:
        return np.array([each.kind is kind for each in self.searched])[
            matches.scores["search_class"]
        ]


def make_fdr_classes(
    classes: Sequence[SearchClass], chemistry: Chemistry, variable: Sequence[Modification]
) -> FdrClasses:
    names = [name for each in classes for name in (str(each), f"{each} modified")]
    return FdrClasses(classes, names, chemistry.tokens_of(m for m in variable if not m.is_artefact))
