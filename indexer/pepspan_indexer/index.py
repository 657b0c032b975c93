"""Reading an index: its sequences, their peptides by mass, its junction halves and its graph."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.chemistry.lookup_tables import codon_table
from pepspan_engine.runtime.arrays import Bytes, Floats
from pepspan_engine.runtime.errors import DamageError, PepspanError
from pepspan_engine.search_space.budget import GraphClass, Origin, SearchClass
from pepspan_engine.search_space.candidates import CandidateBlock
from pepspan_engine.search_space.unstored import unstored_blocks
from pepspan_engine.splicing.splice_model import SpliceModel, parse_splice_model
from pepspan_indexer.annotation.files import read_transcripts
from pepspan_indexer.annotation.transcripts import Transcript
from pepspan_indexer.digest import DigestRules, make_rules
from pepspan_indexer.genome.codes import make_code_map
from pepspan_indexer.genome.halves import IntronRules, Strands, make_strands
from pepspan_indexer.genome.junctions import Junctions
from pepspan_indexer.genome.model_files import load_splice_model
from pepspan_indexer.genome.substitutions import (
    Substitutions,
    any_substitutions,
    genome_substitutions,
    protein_substitutions,
)
from pepspan_indexer.letters import map_letters
from pepspan_indexer.manifest import StoredSpace, checked_path, damaged_index, read_manifest
from pepspan_indexer.settings import AUTO, NO_MODEL, IndexSettings
from pepspan_indexer.support.block_cache import BYTES_PER_ROW, BlockCache
from pepspan_indexer.support.checksums import StoredFile


class Index:
    """An open index, which is immutable and safe to share between threads.

    The sizes of its files are checked on opening, and each file's checksum before its first use.
    """

    def __init__(self, directory: Path, blocks: BlockCache | None = None) -> None:
        self.directory = directory
        self.manifest = read_manifest(directory)
        self.settings = settings = self.manifest.settings
        for file in self.manifest.files():
            checked_path(directory, file, in_full=False)
        self._verified: dict[StoredFile, tuple[int, int, int]] = {}
        self.derived_tables: dict[str, Bytes] = {}
        """The lookup tables that have been checked and mapped, by name."""
        path_of, blocks = self.path_of, blocks or BlockCache()
        self.spaces = {
            Origin(origin): PeptideSpace(
                space, make_rules(settings, Origin(origin)), path_of, blocks
            )
            for origin, space in self.manifest.spaces.items()
        }

        self.graph_spaces: dict[GraphClass, PeptideSpace] = {}
        if graph := self.manifest.graph:
            stored, rules = self.manifest.spaces[Origin.GENOME], self.spaces[Origin.GENOME].rules
            for name, partitions in graph.partitions.items():
                own = replace(stored, residues=graph.residues, partitions=partitions)
                self.graph_spaces[GraphClass(name)] = PeptideSpace(own, rules, path_of, blocks)

        every_space = (*self.spaces.values(), *self.graph_spaces.values())
        peptides = sum(space.peptide_count for space in every_space)
        self.fits_its_cache = peptides * BYTES_PER_ROW <= blocks.budget_bytes

        self.splice_model: SpliceModel | None = None
        if stored_model := self.manifest.splice_model:
            path = path_of(stored_model)
            self.splice_model = parse_splice_model(path.read_bytes(), str(path))

        self._bases = None
        self.junctions: Junctions | None = None
        self.introns: IntronRules | None = None
        self.strands: Strands | None = None
        self.codes = make_code_map(settings.genetic_code)
        if genome := self.manifest.genome:
            changes = genome.code_changes or ()
            self.codes = codes = make_code_map(settings.genetic_code, changes, genome.bases.size)
            self._bases, frames = map_letters(path_of(genome.bases)), self.spaces[Origin.GENOME]
            self.strands = make_strands(
                self._bases, frames.residues, frames.rules, settings, self.splice_model
            )
            if genome.prefixes:
                codons, longest = codes.tables(codon_table), settings.max_intron
                starts = frames.sequences["position"].to_numpy()
                self.junctions = Junctions(genome, path_of, starts, frames.residues, codes, longest)
                self.introns = IntronRules(
                    self.strands, codons, codes, settings.min_intron, longest
                )

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker reopens the index by path. It compares checksums, because a rebuilt index can
        # have the same key and different files.
        return _reopened, (self.directory.resolve(), self.checksums)

    @property
    def checksums(self) -> tuple[int, ...]:
        """Return the CRC-32 of each file, which tells one build of an index from another."""
        return tuple(file.crc32 for file in self.manifest.files())

    def path_of(self, file: StoredFile) -> Path:
        """Return a file's path, after verifying the file if it is new or has changed on disk.

        Partitions are reopened for each block, and the index may be replaced meanwhile. The peptide
        positions of another index would be meaningless in the residues of this one.
        """
        path, stamp = self.directory / file.path, (0, 0, 0)
        with suppress(OSError):
            status = path.stat()
            stamp = (status.st_ino, status.st_size, status.st_mtime_ns)
        if self._verified.get(file) != stamp:
            if fault := file.fault(self.directory):
                if read_manifest(self.directory) == self.manifest:
                    raise damaged_index(self.directory, fault)
                raise DamageError(
                    f"the index {self.directory} was replaced while in use; start again."
                )
            self._verified[file] = stamp
        return path

    def is_replaced(self) -> bool:
        """Return whether the index's folder now holds another index, or none."""
        try:
            return read_manifest(self.directory) != self.manifest
        except PepspanError:
            return True

    def space_of(self, search_class: SearchClass) -> "PeptideSpace":
        """Return the stored peptides of a class, or the sequences that its peptides come from."""
        graph = search_class.graph
        return self.graph_spaces[graph] if graph else self.spaces[search_class.source]

    def satisfies(self, wanted: IndexSettings, name: str) -> bool:
        """Return whether the index was built with this one of the wanted settings.

        `auto` accepts whatever it has, and splice models are compared by their parameters.
        """
        value = getattr(wanted, name)
        if str(value) == AUTO:
            return True
        if name == "contig_codes":
            return all(self._translates_with(*each) for each in wanted.contig_codes)
        if name != "splice_model" or value == NO_MODEL:
            return bool(value == getattr(self.settings, name))
        sha256 = load_splice_model(value).sha256
        return self.splice_model.sha256 == sha256 if self.splice_model else not self.junctions

    def code_at(self, base: int) -> int:
        """Return the genetic code that translates a position of the packed bases."""
        return int(self.codes.codes[self.codes.rows_at(np.array([base]))[0]])

    def _translates_with(self, contig: str, code: int) -> bool:
        """Return whether the genome has this contig, and reads its codons as this code does."""
        rows = self.spaces[Origin.GENOME].sequences.to_pylist() if self.manifest.genome else []
        own = (self.code_at(row["position"]) for row in rows if row["name"] == contig)
        return any(np.array_equal(codon_table(each), codon_table(code)) for each in own)

    def verify(self) -> None:
        """Verify every file's checksum now, rather than when the file is first needed."""
        for file in self.manifest.files():
            self.path_of(file)

    @property
    def forward_bases(self) -> int:
        """Return the length of the packed forward strand, after which the reverse one begins."""
        return 0 if self._bases is None else len(self._bases) // 2

    @property
    def bases(self) -> Bytes:
        """Return the packed bases of both strands. The index must have a genome."""
        assert self._bases is not None
        return self._bases

    @cached_property
    def annotated_residues(self) -> Bytes:
        """Return the packed proteins of the annotation, which the index must have."""
        assert self.manifest.annotation
        return map_letters(self.path_of(self.manifest.annotation.residues))

    def transcripts(self) -> list[Transcript]:
        """Return the annotation's transcripts, or an empty list if there is no annotation."""
        annotation = self.manifest.annotation
        return read_transcripts(*map(self.path_of, annotation.files())) if annotation else []

    def substitutions(self, origin: Origin, of_any_residue: bool = False) -> Substitutions:
        """Return the substitutions that one changed base allows, or all with `of_any_residue`."""
        if of_any_residue:
            return any_substitutions()
        if origin is Origin.GENOME:
            return genome_substitutions(self.bases, self.codes)
        return protein_substitutions(self.settings.genetic_code)


def _reopened(directory: Path, checksums: tuple[int, ...]) -> Index:
    """Open an index on a cluster's worker, and fail unless it has these checksums."""
    if (index := Index(directory)).checksums != checksums:
        raise DamageError(f"the index {directory} has changed since the search began.")
    return index


class PeptideSpace:
    """The distinct peptides of the proteins, of the six frames, or of a class of the exon graph."""

    def __init__(
        self,
        space: StoredSpace,
        rules: DigestRules,
        path_of: Callable[[StoredFile], Path],
        cache: BlockCache,
    ) -> None:
        self._space, self._path_of, self._cache = space, path_of, cache
        self.peptide_count, self.has_peptides = space.peptide_count, space.has_peptides
        self.rules, self.composition = rules, space.composition
        self.residues = map_letters(path_of(space.residues))
        self._blocks = [
            (partition.peptides, group)
            for partition in space.partitions
            for group in range(len(partition.block_masses))
        ]
        masses = [pair for partition in space.partitions for pair in partition.block_masses]
        self._lowest, self._highest = np.ascontiguousarray(np.reshape(masses, (-1, 2)).T)

    @cached_property
    def sequences(self) -> pa.Table:
        """Return the name, description, position and length of each protein or contig."""
        return pq.ParquetFile(self._path_of(self._space.sequences)).read()

    def blocks(self, low: Floats, high: Floats) -> Iterator[CandidateBlock]:
        """Yield, in order of mass, each block that may hold a mass in one of the closed ranges.

        Peptides that are not stored come in the order of the sequences instead, with their repeats.
        """
        if not self.has_peptides:
            yield from unstored_blocks(self.residues, self.rules, low, high)
            return
        size = len(self._blocks) + 1
        opened = np.bincount(np.searchsorted(self._highest, low, "left"), minlength=size)
        closed = np.bincount(np.searchsorted(self._lowest, high, "right"), minlength=size)
        for number in np.flatnonzero(np.cumsum(opened - closed) > 0):
            file, group = self._blocks[number]
            yield self._cache.get((self, number), partial(self._decode, file, group))

    def _decode(self, file: StoredFile, group: int) -> CandidateBlock:
        """Read one row group of a partition as a block of candidates."""
        with pq.ParquetFile(self._path_of(file)) as parquet:
            table = parquet.read_row_group(group, use_threads=False)
        mass, position, length, flags = (c.combine_chunks().to_numpy() for c in table.columns)
        return CandidateBlock(mass, position, length, flags, self.residues)
