"""The one definition of a confident match: what later steps may learn from, before rescoring.

A spectrum's best match by E-value is confident if it passes `CONFIDENT_FDR`, or if its E-value is
at most `CONFIDENT_EVALUE`. Two uses are stricter, and each says why.
"""

from typing import NamedTuple

from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.fdr import q_values
from pepspan_engine.statistics.ranking import best_per_spectrum

CONFIDENT_FDR = 0.01
CONFIDENT_EVALUE = 1e-3
"""Suffices by itself, so that a run too small for any q-value of 1% has confident matches too."""

_FINAL_EVALUE = 0.01


class Confidence(NamedTuple):
    """Each spectrum's best match by E-value, and whether it is confident."""

    best: Ints
    """Rows of the matches, in order of spectrum. The other fields follow this order."""
    is_confident: Bools
    """Decoys are judged like targets."""
    is_decoy: Bools
    evalue: Floats

    @property
    def positives(self) -> Ints:
        """The rows of the confident targets."""
        return self.best[self.is_confident & ~self.is_decoy]

    @property
    def final(self) -> Ints:
        """The rows of the confident matches that no wider search is likely to beat.

        Where nearly all spectra are identified, 1% FDR admits poor matches too. So these also
        need an E-value of at most 0.01.
        """
        return self.best[self.is_confident & (self.evalue <= _FINAL_EVALUE)]


def confidence_of(matches: Matches) -> Confidence:
    """Return which spectra of one run have a confident match."""
    best = best_per_spectrum(matches, -matches.evalue)
    evalue, is_decoy = matches.evalue[best], matches.scores["is_decoy"][best]
    is_confident = (q_values(-evalue, is_decoy) <= CONFIDENT_FDR) | (evalue <= CONFIDENT_EVALUE)
    return Confidence(best, is_confident, is_decoy, evalue)


def confident_by_evalue(matches: Matches) -> Matches:
    """Return the matches that are confident by their E-value alone, targets and decoys.

    They are for learning what is then applied to these very spectra, such as a calibration. A
    q-value would let the labels into the choice; this way a false target and a decoy weigh alike.
    """
    best = best_per_spectrum(matches, -matches.evalue)
    return matches.take(best[matches.evalue[best] <= CONFIDENT_EVALUE])
