"""Choosing the best match of each spectrum, or of any other group."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Hashes, Ints
from pepspan_engine.scoring.matches import Matches


def winners(group: Ints, score: Floats, tie_break: Hashes) -> Ints:
    """Return the best row of each group, in order of group.

    Ties are broken by hash, which favours neither targets nor decoys.
    """
    order = np.lexsort((tie_break, score, group))
    return order[np.diff(group[order], append=np.iinfo(np.int64).max) != 0]


def best_per_spectrum(matches: Matches, score: Floats, rows: Ints | None = None) -> Ints:
    """Return the best row of each spectrum, in order of spectrum, among `rows` or among all."""
    rows = np.arange(len(score)) if rows is None else rows
    tie_break = matches.scores["peptide_hash"][rows]
    return rows[winners(matches.queries.spectrum[rows], score[rows], tie_break)]
