"""The encoding of a peptide's terminal residues as an integer key.

Spectral dictionaries and the terminal-tag index share it.
"""

import numpy as np

from pepspan_engine.chemistry.masses import LEUCINES
from pepspan_engine.runtime.jit import as_int, leaf

KEY_LETTERS = np.frombuffer(b"ACDEFGHKLMNOPQRSTUVWY", np.uint8)
"""The residue of each digit. Their order is part of the index format."""

END_LETTERS = len(KEY_LETTERS)
"""The base in which keys are written."""

_DIGITS = np.zeros(256, np.uint8)
_DIGITS[KEY_LETTERS] = np.arange(END_LETTERS)
_DIGITS[list(LEUCINES.encode())] = _DIGITS[ord("L")]


@leaf
def tag_digit(residue: int) -> int:
    """Return the digit of a residue, with I = L."""
    return as_int(_DIGITS[residue])
