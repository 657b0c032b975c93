"""What makes rows of different views, or of different searches, the same peptide."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pepspan_engine.runtime.arrays import Ints


def peptide_keys(rows: pa.Table) -> pa.Array:
    """Return the sequences with I = L, and a decoy's in lower case: a target may spell the same."""
    keys = rows["sequence"].combine_chunks()
    for letter in "IJ":
        keys = pc.replace_substring(keys, letter, "L")
    if "is_decoy" not in rows.column_names:
        return keys
    return pc.if_else(rows["is_decoy"].combine_chunks(), pc.ascii_lower(keys), keys)


def places_in(values: pa.Array, known: pa.Array) -> Ints:
    """Return where each value is among the known, or -1."""
    return pc.index_in(values, known).fill_null(-1).to_numpy().astype(np.int64)
