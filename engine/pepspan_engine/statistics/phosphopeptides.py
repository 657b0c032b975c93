"""The final score of phosphopeptides, whose discriminant learns mostly from plain peptides."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.fdr import q_values
from pepspan_engine.statistics.features import delta_over_rivals
from pepspan_engine.statistics.ranking import winners

_FDR = 0.01


def capped_by_delta_score(score: Floats, matches: Matches) -> Floats:
    """Return the log-odds `score`, for phosphopeptides softly capped by their lead over all rivals.

    Among the many forms of a long peptide, one has by chance so many cuts supported that the
    discriminant takes it for right, though it is no likelier than noise. That tells only where the
    model fits the run: where hardly more of the accepted matches lack a lead than are false.
    """
    has_phosphate, is_decoy = matches.scores["phosphates"] > 0, matches.scores["is_decoy"]
    if not has_phosphate.any():
        return score
    delta = delta_over_rivals(matches)
    best = winners(matches.queries.spectrum, score, matches.scores["peptide_hash"])
    accepted = best[~is_decoy[best] & (q_values(score[best], is_decoy[best]) <= _FDR)]
    if np.count_nonzero(delta[accepted] < 0) >= 2 * _FDR * len(accepted):
        return score
    return np.where(has_phosphate, -np.logaddexp(-score, -delta), score)
