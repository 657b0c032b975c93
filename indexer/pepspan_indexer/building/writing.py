"""Writing the rest of an index from its packed sequences: frames, junction halves and peptides."""

import shutil
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.errors import InputError, OutputError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.splicing.splice_model import SpliceModel, splice_model_to_json
from pepspan_indexer.building.estimates import estimate_peptides
from pepspan_indexer.building.occurrences import DigestJob, Spill, spill_stretch
from pepspan_indexer.building.partitions import (
    MassRange,
    PartitionJob,
    WrittenPartition,
    composition_of,
    plan_ranges,
    write_partition,
)
from pepspan_indexer.digest import digest, make_rules
from pepspan_indexer.genome import halves
from pepspan_indexer.genome.codes import CodeChanges
from pepspan_indexer.genome.model_files import STORED_MODEL
from pepspan_indexer.genome.strands import complete_strands
from pepspan_indexer.letters import BASES, RESIDUES, SEQUENCES
from pepspan_indexer.lookup.genome_table_files import estimated_table_bytes
from pepspan_indexer.manifest import SourceFile, StoredGenome, StoredSpace
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.checksums import StoredFile
from pepspan_indexer.support.executors import TaskExecutor, Threads
from pepspan_indexer.support.memory import free_address_space
from pepspan_indexer.support.resources import Resources

MOST_PARTITION_ROWS = 1_000_000
LEAST_STRETCH, _MOST_STRETCHES = 1 << 21, 512
_MEMORY_PER_ROW, _MEMORY_PER_SPILLED_ROW, _MEMORY_PER_HALVES_TASK = 1000, 140, 50_000_000
"""Estimated bytes of memory: per row being merged, per row being digested, per task of halves."""
_PARTITIONS_PER_SPILL = 3
_BYTES_PER_PEPTIDE, SCRATCH_PER_PEPTIDE, _BYTES_PER_HALF = 14, 34, 3.4
"""Estimated bytes on disk: per stored peptide, per peptide in scratch files, per junction half."""
_SAMPLES = 8


class BuildContext(NamedTuple):
    """The folder, settings, splice model, resources and progress display of one build."""

    folder: Path
    settings: IndexSettings
    splice_model: SpliceModel | None
    resources: Resources
    cluster: TaskExecutor | None
    progress: Progress
    code_changes: CodeChanges = ()
    omits_peptides: bool = False

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Yield a new scratch folder beside the index, and remove it after a successful step."""
        (folder := self.folder.parent / "scratch").mkdir()
        yield folder
        shutil.rmtree(folder)

    @contextmanager
    def executor(self, bytes_per_task: int) -> Iterator[TaskExecutor]:
        """Yield the cluster, or else as many threads as the memory allows for such tasks."""
        threads = min(self.resources.threads, self.resources.spare_bytes // bytes_per_task)
        pool = ThreadPoolExecutor(max(threads, 1))
        try:
            yield self.cluster or Threads(pool)
        finally:
            pool.shutdown(cancel_futures=True)


def write_index(
    context: BuildContext, sources: Mapping[Origin, list[SourceFile]]
) -> tuple[dict[str, StoredSpace], StoredGenome | None]:
    """Write the peptides and junction halves, and return their manifest entries."""
    genome = _write_genome(context) if Origin.GENOME in sources else None
    return {
        str(origin): _write_space(context, origin, own) for origin, own in sources.items()
    }, genome


def _announce_size(
    strands: halves.Strands, has_halves: bool, folder: Path, progress: Progress
) -> None:
    """Report the index's size, estimated from samples of the genome. Fail if it will not fit."""
    size, tile = len(strands.bases), min(halves.TILE_BASES, len(strands.bases))
    peptides = half_count = 0.0
    for first in np.linspace(0, size - tile, _SAMPLES, dtype=int).tolist():
        stretch = strands.residues[first : first + tile].copy()
        stretch[[0, -1]] = strands.residues[0]
        stretch.flags.writeable = False
        peptides += sum(len(each.position) for each in digest(stretch, strands.rules, range(tile)))
        for is_suffix in (False, True) if has_halves else ():
            half_count += len(halves.tile_halves(strands, is_suffix, first, first + tile))
    peptides, half_count = (count * size / tile / _SAMPLES for count in (peptides, half_count))
    tables = estimated_table_bytes(size // 2, peptides, half_count)
    to_write, scratch = (
        peptides * _BYTES_PER_PEPTIDE + half_count * _BYTES_PER_HALF + tables,
        peptides * SCRATCH_PER_PEPTIDE,
    )
    progress.note(
        f"Estimate for {size // 2:,} bases: {peptides:.2g} peptides and {half_count:.2g} junction "
        f"halves in {(to_write + 2 * size) / 1e6:,.1f} MB, "
        f"and {scratch / 1e6:,.1f} MB of scratch files"
    )
    if (free := shutil.disk_usage(folder).free) < to_write + scratch:
        raise OutputError(f"the index will not fit: its disk has {free / 1e6:,.0f} MB free.")
    if (free_to_map := free_address_space()) < tables:
        raise OutputError(
            f"the index's lookup tables need {tables / 1e9:.1f} GB of address space, and "
            f"`ulimit -v` leaves {free_to_map / 1e9:.1f} GB; raise that limit. They are mapped "
            "from disk, so the memory in use stays within --memory."
        )


def _write_genome(context: BuildContext) -> StoredGenome:
    """Translate the genome, and write its junction halves unless `--max-intron` is 0."""
    folder, settings, progress = context.folder, context.settings, context.progress
    progress.stage("Translating six frames")
    complete_strands(folder / Origin.GENOME, settings.genetic_code, context.code_changes)
    files, count = [list[StoredFile](), list[StoredFile]()], 0
    with context.scratch() as scratch, context.executor(_MEMORY_PER_HALVES_TASK) as executor:
        job = halves.HalvesJob(folder, settings, context.splice_model, scratch)
        _announce_size(job.strands(), settings.max_intron > 0, folder, progress)
        if settings.max_intron:
            files, count = halves.write_halves(job, executor, progress)
    bases = StoredFile.of(folder, f"{Origin.GENOME}/{BASES}")
    model = None
    if context.splice_model:
        (folder / STORED_MODEL).write_bytes(splice_model_to_json(context.splice_model).encode())
        model = StoredFile.of(folder, STORED_MODEL)
    tiling = (halves.TILE_BASES, halves.TILES_PER_FILE)
    changes = list(map(list, context.code_changes)) or None
    return StoredGenome(bases, *tiling, files[0], files[1], count, model, changes)


def _write_space(context: BuildContext, origin: Origin, sources: list[SourceFile]) -> StoredSpace:
    """Digest the sequences of one origin, and write their peptides as partitions."""
    stored = [StoredFile.of(context.folder, f"{origin}/{name}") for name in (RESIDUES, SEQUENCES)]
    if context.omits_peptides:
        residues = np.fromfile(context.folder / origin / RESIDUES, np.uint8)
        if estimate := estimate_peptides(residues, make_rules(context.settings, origin)):
            return StoredSpace(sources, stored[0], stored[1], estimate[1], [], estimate[0])
    rows = min(MOST_PARTITION_ROWS, context.resources.spare_bytes // _MEMORY_PER_ROW)
    with context.scratch() as scratch:
        spills = _digest_all(context, origin, scratch, _PARTITIONS_PER_SPILL * rows)
        written = _merge_all(context, origin, scratch, spills, plan_ranges(spills, rows))
    if not written:
        raise InputError(
            f"{context.settings.enzyme} yields no peptide of {context.settings.length} residues "
            f"from {', '.join(source.name for source in sources)}; check the file and --length."
        )
    partitions = [each.partition for each in written]
    return StoredSpace(sources, stored[0], stored[1], composition_of(written), partitions)


def _digest_all(context: BuildContext, origin: Origin, scratch: Path, rows: int) -> list[Spill]:
    """Digest all residues into scratch files of about `rows` rows."""
    path, spills = context.folder / origin / RESIDUES, list[Spill]()
    job = DigestJob(path, make_rules(context.settings, origin), scratch, rows)
    residues = range(path.stat().st_size)
    size = max(LEAST_STRETCH, len(residues) // _MOST_STRETCHES)
    stretches = [residues[first : first + size] for first in residues[::size]]
    context.progress.stage(f"Digesting ({origin})", len(residues))
    with context.executor(rows * _MEMORY_PER_SPILLED_ROW) as executor:
        for stretch, new_spills in zip(
            stretches, executor.map(spill_stretch, job, stretches), strict=True
        ):
            spills += new_spills
            context.progress.advance(len(stretch))
    return spills


def _merge_all(
    context: BuildContext,
    origin: Origin,
    scratch: Path,
    spills: list[Spill],
    ranges: list[MassRange],
) -> list[WrittenPartition]:
    """Write the partition of each mass range.

    Without a cluster the ranges are written one by one, so DuckDB has all threads and all memory.
    """
    spare = context.resources.spare_bytes
    threads = 1 if context.cluster else min(context.resources.threads, spare // 250_000_000 + 1)
    limits: dict[str, str | int] = {"threads": threads, "memory_limit": f"{spare * 3 // 4}B"}
    job = PartitionJob(context.folder, origin, scratch, [spill.name for spill in spills], limits)
    context.progress.stage(f"Writing partitions ({origin})", len(ranges))
    written = []
    for each in (
        context.cluster.map(write_partition, job, ranges)
        if context.cluster
        else (write_partition(job, masses) for masses in ranges)
    ):
        written.append(each)
        context.progress.advance(1)
    return written
