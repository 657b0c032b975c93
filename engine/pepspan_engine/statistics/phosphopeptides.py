"""The final score of phosphopeptides, whose discriminant is trained mostly on unmodified ones."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.statistics.confidence import CONFIDENT_FDR
from pepspan_engine.statistics.fdr import q_values
from pepspan_engine.statistics.ranking import best_per_spectrum


def capped_by_delta_score(
    score: Floats, matches: Matches, delta: Floats, training_set: Ints
) -> Floats:
    """Return the log-odds `score`, for phosphopeptides softly capped by their `delta` score.

    Among the many peptidoforms of a long peptide, one has by chance so many fragments that the
    discriminant takes it for right, though it is no likelier than noise. The delta score shows that
    only if the model fits the run: if hardly more of the accepted matches have a negative one than
    are false. That depends on the labels, so it is decided on the rows of `training_set` alone.
    """
    has_phosphate, is_decoy = matches.scores["phosphates"] > 0, matches.scores["is_decoy"]
    if not has_phosphate.any():
        return score
    best = best_per_spectrum(matches, score, training_set)
    accepted = best[~is_decoy[best] & (q_values(score[best], is_decoy[best]) <= CONFIDENT_FDR)]
    if np.count_nonzero(delta[accepted] < 0) >= 2 * CONFIDENT_FDR * len(accepted):
        return score
    return np.where(has_phosphate, -np.logaddexp(-score, -delta), score)
