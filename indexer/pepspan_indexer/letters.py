"""The files of packed sequences: all residues, or all bases, as one string with separators."""

import mmap
from pathlib import Path

import numpy as np

from pepspan_engine.runtime.arrays import Bytes

RESIDUES, BASES, SEQUENCES = "residues.bin", "bases.bin", "sequences.parquet"
"""File names: the packed residues, the packed bases, and the table of each sequence's position."""


def map_letters(path: Path) -> Bytes:
    """Return a file as a read-only, memory-mapped array of bytes."""
    with path.open("rb") as file:
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
