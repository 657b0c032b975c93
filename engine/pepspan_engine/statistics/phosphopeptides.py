"""The final score of phosphopeptides, whose discriminant learns mostly from plain peptides."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.fdr import q_values, winners
from pepspan_engine.statistics.features import delta_over_rivals

_FDR = 0.01


def held_to_their_lead(score: Floats, matches: Matches) -> Floats:
    """Return the log-odds `score`, for phosphopeptides softly capped by their lead over all rivals.

    Among the many forms of a long peptide, one has by chance so many cuts supported that the
    discriminant takes it for right, though it is no likelier than noise. That tells only where the
    model fits the run: where hardly more of the accepted matches lack a lead than are false.
    """
    has_phosphate, is_decoy = matches.scores["phosphates"] > 0, matches.scores["is_decoy"]
    if not has_phosphate.any():
        return score
    lead = delta_over_rivals(matches)
    best = winners(matches.queries.spectrum, score, matches.scores["peptide_hash"])
    accepted = best[~is_decoy[best] & (q_values(score[best], is_decoy[best]) <= _FDR)]
    if np.count_nonzero(lead[accepted] < 0) >= 2 * _FDR * len(accepted):
        return score
    return np.where(has_phosphate, -np.logaddexp(-score, -lead), score)
