"""The FASTA files of a stored search, and which of them holds a protein or a locus."""

from bisect import bisect_left
from itertools import accumulate
from typing import NamedTuple

from pepspan_engine.search_space.budget import Origin
from pepspan_server.exports.places import PeptideSource
from pepspan_server.store.stored_search import StoredSearch


class Database(NamedTuple):
    """One file of sequences."""

    number: int
    name: str
    """The file's name. An earlier release stored none, and this is then the index's folder."""
    is_dna: bool = False
    entries: int | None = None
    letters: int | None = None


class Databases:
    """All files of a search, those of proteins first."""

    def __init__(self, search: StoredSearch) -> None:
        rows = sorted(search.rows("fasta_files"), key=lambda row: row["holds"] != Origin.PROTEIN)
        self.files = [
            Database(n, r["fasta"], r["holds"] == Origin.GENOME, r["entries"], r["letters"])
            for n, r in enumerate(rows)
        ] or [Database(0, search.settings["index"])]
        contigs = search.read("contigs", "contig")["contig"].to_pylist()
        self._contig_numbers = {name: number for number, name in enumerate(contigs, 1)}

    def holding(self, source: PeptideSource) -> Database:
        """Return the file of a protein or locus. A decoy has its target's."""
        is_dna = source.locus is not None or source.origin in (Origin.GENOME, Origin.SPLICED)
        files = [each for each in self.files if each.is_dna == is_dna] or self.files
        entry = self._contig_numbers.get(source.locus["contig"]) if source.locus else source.entry
        last_entries = list(accumulate(each.entries or 0 for each in files[:-1]))
        return files[bisect_left(last_entries, entry or 0)]
