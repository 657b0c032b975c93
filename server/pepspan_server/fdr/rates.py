"""Error rates within each class, for one search or for several."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.statistics.fdr import posterior_errors, q_values


class Rates(NamedTuple):
    score: Floats
    q_value: Floats
    pep: Floats


def rates_by_class(score: Floats, is_decoy: Bools, has_decoy_twin: Bools, fdr_class: Ints) -> Rates:
    """A target with a decoy twin counts as one of each, or chance junctions would lack decoys."""
    rates = Rates(score, np.ones(len(score)), np.ones(len(score)))
    for number in np.unique(fdr_class):
        own = np.flatnonzero(fdr_class == number)
        twins = own[has_decoy_twin[own]]
        counted = (
            np.append(score[own], score[twins]),
            np.append(is_decoy[own], np.ones(len(twins), bool)),
        )
        rates.q_value[own] = q_values(*counted)[: len(own)]
        rates.pep[own] = posterior_errors(*counted)[: len(own)]
    return rates
