"""Reading the stored junction halves of an index, one tile at a time."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.chemistry.lookup_tables import codon_table
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.splicing.pieces import Halves, Tile
from pepspan_indexer.genome.codes import CodeMap
from pepspan_indexer.genome.strands import residues_at
from pepspan_indexer.manifest import StoredGenome
from pepspan_indexer.settings import LONGEST_INTRON
from pepspan_indexer.support.checksums import StoredFile


class Junctions:
    """A reader of the stored junction halves, which has `tiles` tiles over both strands."""

    def __init__(
        self,
        genome: StoredGenome,
        path_of: Callable[[StoredFile], Path],
        contig_starts: Ints,
        residues: Bytes,
        codes: CodeMap,
        max_intron: int,
    ) -> None:
        self._genome, self._path_of = genome, path_of
        self._residues, self._codes, self._max_intron = residues, codes, max_intron
        self._codons = codes.tables(codon_table)
        size = genome.bases.size
        # The separators just before a contig lie, on the other strand, just after it.
        mirrored = (size - contig_starts + 1)[::-1]
        self.breaks = np.concatenate([contig_starts - 1, [size // 2], mirrored])
        self.tiles = -(-size // genome.tile_bases)
        self.half_count = genome.half_count

    def tile(self, number: int) -> Tile:
        """Return a tile's prefixes, and the suffixes within the longest intron on either side."""
        first, end = (self._genome.tile_bases * edge for edge in (number, number + 1))
        reach = self._max_intron
        return Tile(
            prefixes=self._spread(self.halves(False, first, end)),
            suffixes=self._spread(self.halves(True, first - reach, end + reach)),
            residues=self._residues,
            codons=self._codons,
        )

    def _spread(self, halves: Halves) -> Halves:
        """Return the halves with those of different contigs too far apart to pair."""
        contig = np.searchsorted(self.breaks, halves.junction)
        return halves._replace(junction=halves.junction + contig * (LONGEST_INTRON + 1))

    def halves(self, is_suffix: bool, first_base: int, end_base: int) -> Halves:
        """Read one side's halves whose junction lies in a range of the packed bases."""
        genome, parts = self._genome, []
        columns = [*_COLUMNS, "site_score"] if genome.splice_model else _COLUMNS
        first_tile = max(first_base, 0) // genome.tile_bases
        for tile in range(first_tile, min(-(-end_base // genome.tile_bases), self.tiles)):
            file, group = divmod(tile, genome.tiles_per_file)
            path = self._path_of((genome.suffixes if is_suffix else genome.prefixes)[file])
            with pq.ParquetFile(path) as parquet:
                parts.append(parquet.read_row_group(group, columns, use_threads=False))
        table = pa.concat_tables(parts)
        junction = table["junction"].to_numpy()
        rows = np.flatnonzero((junction >= first_base) & (junction < end_base))
        junction, key, length, is_minor, at_terminus, *scores = (
            c.to_numpy()[rows] for c in table.columns
        )

        split_bases = (key >= 1).astype(np.int64) + (key >= 5)
        base = (
            junction + split_bases
            if is_suffix
            else junction - split_bases - 3 * length.astype(np.int64)
        )
        return Halves(
            junction=junction,
            start=residues_at(base, self._residues),
            length=length,
            split_key=key,
            is_minor=is_minor.view(np.uint8),
            at_protein_terminus=at_terminus.view(np.uint8),
            site_score=scores[0] if scores else np.zeros(len(key), np.int8),
            code=self._codes.rows_at(junction).astype(np.uint8),
        )


_COLUMNS = ["junction", "split_key", "length", "is_minor", "at_protein_terminus"]
