"""An open index: its sequences, their peptides by mass, and its junction halves."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.chemistry.genetic_code import codon_table
from pepspan_engine.runtime.arrays import Bytes, Floats
from pepspan_engine.runtime.errors import DamageError
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.search_space.candidates import CandidateBlock
from pepspan_indexer.annotation.files import read_transcripts
from pepspan_indexer.annotation.transcripts import Transcript
from pepspan_indexer.digest import Rules, make_rules
from pepspan_indexer.genome.halves import Introns, make_strands
from pepspan_indexer.genome.junctions import Junctions
from pepspan_indexer.genome.substitutions import (
    Substitutions,
    any_substitutions,
    make_substitutions,
)
from pepspan_indexer.letters import map_letters
from pepspan_indexer.manifest import Space, checked_path, damaged_index, read_manifest
from pepspan_indexer.support.block_cache import BYTES_PER_ROW, BlockCache
from pepspan_indexer.support.checksums import StoredFile


class Index:
    """Immutable, and safe to share between threads. Each file is verified before its first use."""

    def __init__(self, directory: Path, blocks: BlockCache | None = None) -> None:
        self.directory = directory
        self.manifest = read_manifest(directory)
        self.settings = settings = self.manifest.settings
        for file in self.manifest.files():
            checked_path(directory, file, in_full=False)
        self._verified: dict[StoredFile, tuple[int, int, int]] = {}
        path_of, blocks = self._path_of, blocks or BlockCache()
        self.spaces = {
            Origin(origin): PeptideSpace(
                space, make_rules(settings, Origin(origin)), path_of, blocks
            )
            for origin, space in self.manifest.spaces.items()
        }

        peptides = sum(space.peptide_count for space in self.spaces.values())
        self.fits_its_cache = peptides * BYTES_PER_ROW <= blocks.budget_bytes

        self._bases = None
        self.junctions: Junctions | None = None
        self.introns: Introns | None = None
        if genome := self.manifest.genome:
            self._bases, frames = map_letters(path_of(genome.bases)), self.spaces[Origin.GENOME]
            if genome.prefixes:
                codons, longest = codon_table(settings.genetic_code), settings.max_intron
                starts = frames.sequences["position"].to_numpy()
                self.junctions = Junctions(
                    genome, path_of, starts, frames.residues, codons, longest
                )
                strands = make_strands(self._bases, frames.residues, frames.rules, settings)
                self.introns = Introns(strands, codons, settings.min_intron, longest)

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers keep what they have opened, and a rebuilt index has other files under one key.
        return _reopened, (self.directory.resolve(), self.checksums)

    @property
    def checksums(self) -> tuple[int, ...]:
        return tuple(file.crc32 for file in self.manifest.files())

    def _path_of(self, file: StoredFile) -> Path:
        """Partitions are opened anew for each block, and the index may be replaced meanwhile. The
        peptides of another index would point anywhere in the residues of this one."""
        path, stamp = self.directory / file.path, (0, 0, 0)
        with suppress(OSError):
            facts = path.stat()
            stamp = (facts.st_ino, facts.st_size, facts.st_mtime_ns)
        if self._verified.get(file) != stamp:
            if fault := file.fault(self.directory):
                if read_manifest(self.directory) == self.manifest:
                    raise damaged_index(self.directory, fault)
                raise DamageError(
                    f"the index {self.directory} was replaced while in use; start again."
                )
            self._verified[file] = stamp
        return path

    def verify(self) -> None:
        """Check every file now, rather than when it is first needed."""
        for file in self.manifest.files():
            self._path_of(file)

    @property
    def forward_bases(self) -> int:
        """The size of the packed genome, after which its other strand begins."""
        return 0 if self._bases is None else len(self._bases) // 2

    @property
    def bases(self) -> Bytes:
        assert self._bases is not None
        return self._bases

    @cached_property
    def annotated_residues(self) -> Bytes:
        """The annotation's proteins, packed."""
        assert self.manifest.annotation
        return map_letters(self._path_of(self.manifest.annotation.residues))

    def transcripts(self) -> list[Transcript]:
        annotation = self.manifest.annotation
        return read_transcripts(self._path_of(annotation.transcripts)) if annotation else []

    def substitutions(self, origin: Origin, of_any_residue: bool = False) -> Substitutions:
        if of_any_residue:
            return any_substitutions()
        bases = self._bases if origin is Origin.GENOME else None
        return make_substitutions(self.settings.genetic_code, bases)


def _reopened(directory: Path, checksums: tuple[int, ...]) -> Index:
    if (index := Index(directory)).checksums != checksums:
        raise DamageError(f"the index {directory} is another than the search began with.")
    return index


class PeptideSpace:
    """The proteins, or the reading frames of the genome, and their distinct peptides."""

    def __init__(
        self, space: Space, rules: Rules, path_of: Callable[[StoredFile], Path], cache: BlockCache
    ) -> None:
        self._space, self._path_of, self._cache = space, path_of, cache
        self.peptide_count = space.peptide_count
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
        return pq.ParquetFile(self._path_of(self._space.sequences)).read()

    def blocks(self, low: Floats, high: Floats) -> Iterator[CandidateBlock]:
        """Yield, in order of mass, each block that may hold a mass in one of the closed ranges."""
        size = len(self._blocks) + 1
        opened = np.bincount(np.searchsorted(self._highest, low, "left"), minlength=size)
        closed = np.bincount(np.searchsorted(self._lowest, high, "right"), minlength=size)
        for number in np.flatnonzero(np.cumsum(opened - closed) > 0):
            file, group = self._blocks[number]
            yield self._cache.get((self, number), partial(self._decode, file, group))

    def _decode(self, file: StoredFile, group: int) -> CandidateBlock:
        with pq.ParquetFile(self._path_of(file)) as parquet:
            table = parquet.read_row_group(group, use_threads=False)
        mass, position, length, flags = (c.combine_chunks().to_numpy() for c in table.columns)
        return CandidateBlock(mass, position, length, flags, self.residues)
