"""The false-localisation rate, estimated from how often decoy residues would win a modification."""

import numpy as np

from pepspan_engine.runtime.arrays import Floats, Records


def false_localisation_rates(sites: Records) -> Floats:
    """Return, for each placed site, the least rate of any probability threshold that accepts it.

    `sites` are all those of one modification in matches that had a choice of sites. Rows that are
    not placed get NaN. A decoy residue is assumed to win as often as an unoccupied site. It has one
    competitor more than such a site, which matters where sites are close together, so the rate is
    never put below what the probabilities imply.
    """
    is_decoy, probability = sites["is_decoy"], sites["probability"]
    is_placed = (sites["placed"] == 1) & ~is_decoy
    free_per_decoy = np.sum(~is_decoy & ~is_placed) / max(int(is_decoy.sum()), 1)
    level = np.unique(-probability, return_inverse=True)[1]
    decoy_wins, expected_errors, placed = (
        np.bincount(level, each).cumsum()
        for each in (sites["placed"] * is_decoy, (1 - probability) * is_placed, is_placed)
    )
    rates = np.minimum(
        np.maximum(decoy_wins * free_per_decoy + 1, expected_errors) / np.maximum(placed, 1), 1
    )
    return np.where(is_placed, np.minimum.accumulate(rates[::-1])[::-1][level], np.nan)
