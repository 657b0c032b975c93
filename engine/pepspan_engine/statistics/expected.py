"""The FDR that E-values predict, without counting decoys (after Kim 2012, 2.3.2 and 6.2.5)."""

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Floats
from pepspan_engine.statistics.fdr import least_from_here_on


def expected_fdr(evalue: Floats, is_decoy: Bools | None = None, searched: int = 0) -> Floats:
    """Return the least expected share of chance matches at any threshold that accepts each row.

    A row is the best match of one spectrum. As the threshold rises, a spectrum meets chance targets
    at a rate of one per unit of E-value, until its best match claims it. So at threshold t the sum
    of min(E, t) are expected to be false, and the share of right matches need not be known.

    A decoy claims its spectrum too, but is neither accepted nor counted as an error. If more
    spectra were `searched` than there are rows, the others are open to chance at every threshold.
    """
    thresholds, level, rows = np.unique(evalue, return_inverse=True, return_counts=True)
    targets = rows if is_decoy is None else np.bincount(level, ~is_decoy, len(rows))
    unclaimed = max(searched, len(evalue)) - rows.cumsum()
    false = (thresholds * rows).cumsum() + np.where(unclaimed > 0, thresholds, 0) * unclaimed
    rates = np.minimum(false / np.maximum(targets.cumsum(), 1), 1.0)
    return least_from_here_on(rates)[level]
