"""The false-localisation rate, from how often decoy residues would have won a modification."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Records


def false_localisation_rates(sites: Records) -> Floats:
    """Return, for each placed site, the least rate of any threshold on probability that admits it.

    `sites` are all those of one modification in matches that had a choice; other rows get NaN.
    A decoy residue is taken to win as often as a free site. It has one more rival than they have,
    which counts where sites crowd, so the rate is never put below what the probabilities imply.
    """
    is_decoy, probability = sites["is_decoy"], sites["probability"]
    is_placed = (sites["placed"] == 1) & ~is_decoy
    free_per_decoy = np.sum(~is_decoy & ~is_placed) / max(int(is_decoy.sum()), 1)
    level = np.unique(-probability, return_inverse=True)[1]
    wins, doubt, placed = (
        np.bincount(level, each).cumsum()
        for each in (sites["placed"] * is_decoy, (1 - probability) * is_placed, is_placed)
    )
    rates = np.minimum(np.maximum(wins * free_per_decoy + 1, doubt) / np.maximum(placed, 1), 1)
    return np.where(is_placed, np.minimum.accumulate(rates[::-1])[::-1][level], np.nan)
