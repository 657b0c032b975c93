"""The matches of one run that later steps may learn from, before any rescoring."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.fdr import q_values
from pepspan_engine.statistics.rescoring import best_per_spectrum

_FDR = 0.01
_SURE_EVALUE = 1e-4
"""Good enough also in a run that is too small for any q-value of 1%."""


class Confidence(NamedTuple):
    best: Ints
    """The rows of each spectrum's best E-value, in order of spectrum."""
    passes: Bools
    """For each of those, target or decoy: whether it is as good as the targets at 1% FDR."""
    is_decoy: Bools

    @property
    def right(self) -> Ints:
        """The rows of the confident targets."""
        return self.best[self.passes & ~self.is_decoy]


def confidence_of(matches: Matches) -> Confidence:
    best = best_per_spectrum(matches, -matches.evalue, np.arange(len(matches.evalue)))
    evalue, is_decoy = matches.evalue[best], matches.scores["is_decoy"][best]
    return Confidence(
        best, (q_values(-evalue, is_decoy) <= _FDR) | (evalue <= _SURE_EVALUE), is_decoy
    )


SURE_EVALUE = 1e-3


def sure_matches(matches: Matches) -> Matches:
    """Return each spectrum's best match, if its E-value is good.

    A q-value would let the labels into the choice. As it is, a wrong target and a decoy have the
    same say in whatever is learned, so neither can gain on the other from it.
    """
    best = best_per_spectrum(matches, -matches.evalue, np.arange(len(matches.evalue)))
    return matches.take(best[matches.evalue[best] <= SURE_EVALUE])
