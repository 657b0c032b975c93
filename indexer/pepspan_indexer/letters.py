"""The files in which an index keeps its sequences, as one string of letters each."""

import mmap
from pathlib import Path

import numpy as np

from pepspan_engine.runtime.arrays import Bytes

RESIDUES, BASES, SEQUENCES = "residues.bin", "bases.bin", "sequences.parquet"


def map_letters(path: Path) -> Bytes:
    """Return a packed file as a read-only array that the system pages in as needed."""
    with path.open("rb") as file:
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
