"""The raw score and p-value of a peptide with a mass shift on one residue.

The shift is taken out of the spectrum's evidence, at one prefix mass. Every random peptide of the
unshifted mass then carries it on the residue that spans this mass, so the ordinary generating
function is exact for that place. The E-value allows for the choice among the places.
"""

import numpy as np

from pepspan_engine.pvalues.edges import Evidence
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.runtime.jit import kernel


@kernel
def without_shift(
    evidence: Evidence,
    peptidoform: Bytes,
    nominal_mass: Ints,
    position: int,
    shift: float,
    parent_mass: int,
) -> Evidence:
    """Return the evidence in which the unshifted peptidoform scores as the shifted one does.

    The shift, in daltons, brings it to the nominal `parent_mass`. The prefixes that reach the
    middle of the residue at `position` carry it, and so do the suffixes of the shorter ones.
    """
    own_mass, place = 0, -(nominal_mass[peptidoform[position]] // 2)
    for slot, token in enumerate(peptidoform):
        own_mass += nominal_mass[token]
        place += nominal_mass[token] * (slot <= position)
    prefix, suffix = evidence.prefix.copy(), evidence.suffix.copy()
    accurate, size = evidence.accurate.copy(), len(prefix)
    for side in range(2):
        source, target = (evidence.suffix, suffix) if side else (evidence.prefix, prefix)
        for mass in range(max(own_mass - place + 1 if side else place, 1), size):
            seen = mass + parent_mass - own_mass
            target[mass] = source[seen] if 0 < seen < size else 0
            accurate[side, mass] = (
                evidence.accurate[side, seen] - shift if 0 < seen < size else np.nan
            )
    return Evidence(prefix, suffix, accurate, evidence.edge_points, evidence.tolerance)
