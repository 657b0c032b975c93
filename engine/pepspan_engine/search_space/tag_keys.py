"""How the residues at one end of a peptide become a number, in a dictionary and in the index."""

import numpy as np

from pepspan_engine.chemistry.masses import LEUCINES
from pepspan_engine.runtime.jit import as_int, leaf

KEY_LETTERS = np.frombuffer(b"ACDEFGHKLMNOPQRSTUVWY", np.uint8)
"""The digits, in order. They are part of the index format."""

END_LETTERS = len(KEY_LETTERS)

_DIGITS = np.zeros(256, np.uint8)
_DIGITS[KEY_LETTERS] = np.arange(END_LETTERS)
_DIGITS[list(LEUCINES.encode())] = _DIGITS[ord("L")]


@leaf
def tag_digit(residue: int) -> int:
    return as_int(_DIGITS[residue])
