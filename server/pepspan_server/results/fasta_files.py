"""The view `fasta_files`: the sequence files that a search's index was built from."""

import pyarrow as pa

from pepspan_indexer.manifest import Manifest
from pepspan_server.store.schema import table_of_rows


def fasta_files_table(manifest: Manifest) -> pa.Table:
    """Return a row for each file of proteins or DNA, in the order of their entries."""
    rows = [
        {"fasta": each.name, "holds": origin, "entries": each.sequences, "letters": each.letters}
        for origin, space in manifest.spaces.items()
        for each in space.sources
    ]
    return table_of_rows("fasta_files", rows)
