"""Copies of a stored search with other content."""

import shutil

import pyarrow as pa
import pyarrow.parquet as pq

import pepspan
from pepspan_server.store.inventory import write_inventory
from pepspan_server.store.schema import SCHEMAS

_LATER_COLUMNS = {
    "peptide_proteins": ["protein_entry", "spelling", "prev_aa", "next_aa"],
    "protein_places": ["place_prev_aa", "place_next_aa"],
    "proteins": ["member_entries"],
    "loci": ["locus_spelling", "locus_prev_aa", "locus_next_aa"],
}


def changed(result, folder, view, change):
    """Return the search in a copy of its store, with the rows of one view changed."""
    copy = pepspan.SearchResult(shutil.copytree(result.store, folder), result.search_id)
    table = pa.Table.from_pylist(change(result.table(view).to_pylist()), SCHEMAS[view])
    pq.write_table(table, folder / "searches" / result.search_id / f"{view}.parquet")
    write_inventory(folder / "searches" / result.search_id)
    return copy


def as_released(result, folder):
    """Return a copy as it was stored before searches kept their files, spellings and flanks."""
    copy = pepspan.SearchResult(shutil.copytree(result.store, folder), result.search_id)
    (own := folder / "searches" / result.search_id).joinpath("fasta_files.parquet").unlink()
    for view, columns in _LATER_COLUMNS.items():
        pq.write_table(result.table(view).drop_columns(columns), own / f"{view}.parquet")
    write_inventory(own)
    return copy
