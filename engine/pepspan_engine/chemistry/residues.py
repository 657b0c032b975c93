"""Comparing and hashing residues, with I = L."""

import numpy as np

from pepspan_engine.runtime.jit import as_int, leaf

_I, _J, _L = b"IJL"


@leaf
def folded(residue: int) -> int:
    """Return the letter under which a residue is compared: L for I and J."""
    return _L if residue in (_I, _J) else as_int(residue)


@leaf
def extend_hash(state: np.uint64, residue: int) -> np.uint64:
    """Return the hash of a sequence grown by one residue, with I = L. The empty one has 0."""
    mixed = (state ^ np.uint64(folded(residue))) * np.uint64(0x9E3779B97F4A7C15)
    return mixed ^ (mixed >> np.uint64(29))
