"""The second step of writing peptides: merging their occurrences into Parquet partitions.

DuckDB merges the repeats, sorts and writes. A peptide, its repeats and its decoy all have one mass,
so each mass range is finished alone and memory does not grow with the number of proteins.
"""

import uuid
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq

from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.search_space.candidates import (
    AT_PROTEIN_END,
    AT_PROTEIN_START,
    HAS_DECOY,
    Composition,
)
from pepspan_indexer.building.occurrences import Spill, read_spilled
from pepspan_indexer.digest import UNITS_PER_DALTON
from pepspan_indexer.letters import RESIDUES, map_letters
from pepspan_indexer.manifest import Partition
from pepspan_indexer.support import database
from pepspan_indexer.support.atomic import replacing
from pepspan_indexer.support.checksums import StoredFile

ROWS_PER_BLOCK = 32_768
_FLAGS = (AT_PROTEIN_START, AT_PROTEIN_END, HAS_DECOY)

_PEPTIDES = f"""
    WITH distinct_peptides AS (
        SELECT mass_units, hash, min(position) AS position, any_value(length) AS length,
               bit_or(flags) AS flags, any_value(decoy_hash) AS decoy_hash
        FROM occurrences GROUP BY mass_units, hash)
    SELECT mass_units / {UNITS_PER_DALTON} AS neutral_mass, position, length,
           if(decoy_hash IN (SELECT hash FROM distinct_peptides), flags, flags | {HAS_DECOY})
               ::UTINYINT AS flags
    FROM distinct_peptides ORDER BY mass_units, position, length
"""


class PartitionJob(NamedTuple):
    """The data that all tasks share when they write the partitions of one peptide space."""

    directory: Path
    origin: str
    scratch: Path
    spills: list[str]
    duckdb_settings: dict[str, str | int]


class MassRange(NamedTuple):
    """The mass range of one partition, as ranges of rows in the scratch files."""

    number: int
    first: Ints
    """The range's first row in each scratch file; `end` is the row after its last."""
    end: Ints


class WrittenPartition(NamedTuple):
    """A written partition, and the counts that it adds to the index's composition."""

    partition: Partition
    residues: Ints
    """The residue counts, by [first, inner or last position, ASCII code]."""
    flagged: Ints
    """The number of peptides with each of `_FLAGS`."""


def plan_ranges(spills: Sequence[Spill], partition_rows: int) -> list[MassRange]:
    """Divide the masses, at whole daltons, into ranges of about `partition_rows` occurrences."""
    if not spills:
        return []
    offsets = np.array([spill.offsets for spill in spills])
    total = offsets.sum(axis=0)
    used = np.flatnonzero(np.diff(total))
    boundaries = used[np.unique(total[used] // partition_rows, return_index=True)[1]]
    return [
        MassRange(number, offsets[:, low].copy(), offsets[:, high].copy())
        for number, (low, high) in enumerate(pairwise([*boundaries, len(total) - 1]))
    ]


def write_partition(job: PartitionJob, masses: MassRange) -> WrittenPartition:
    """Write the distinct peptides of one mass range to a Parquet file, in order of mass."""
    path = f"{job.origin}/peptides-{masses.number:05}.parquet"
    temp_folder = job.scratch / f"duckdb-{uuid.uuid4().hex}"
    connection = database.connect(temp_directory=str(temp_folder), **job.duckdb_settings)
    with database.interruptible(connection), replacing(job.directory / path, job.scratch) as draft:
        connection.register("occurrences", read_spilled(job.scratch, job.spills, *masses[1:]))
        connection.register("peptides", peptides := connection.sql(_PEPTIDES).to_arrow_table())
        options = f"FORMAT parquet, ROW_GROUP_SIZE {ROWS_PER_BLOCK}"
        connection.execute(f"COPY peptides TO ? ({options})", [str(draft)])
        metadata, stored = pq.read_metadata(draft), StoredFile.of(job.scratch, draft.name)

    mass, position, length, flags = (column.to_numpy() for column in peptides.columns)
    sizes = np.array([metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)])
    ends, counts = sizes.cumsum(), np.zeros((3, 256), np.int64)
    block_masses = np.column_stack([mass[ends - sizes], mass[ends - 1]]).tolist()
    residues = map_letters(job.directory / job.origin / RESIDUES)
    _count_residues(residues, position.copy(), length.copy(), counts)
    return WrittenPartition(
        Partition(replace(stored, path=path), len(peptides), block_masses),
        counts,
        np.array([np.count_nonzero(flags & bit) for bit in _FLAGS]),
    )


def composition_of(written: Sequence[WrittenPartition]) -> Composition:
    """Return the residue composition of the peptides in all partitions."""
    counts = np.sum([each.residues for each in written], axis=0)
    # A junction or a substitution can bring any of the usual residues.
    letters = sorted({*b"ACDEFGHIKLMNPQRSTVWY", *np.flatnonzero(counts.any(axis=0)).tolist()})
    starts, inner, ends = ({chr(code): int(row[code]) for code in letters} for row in counts)
    flagged = np.sum([each.flagged for each in written], axis=0)
    return Composition(starts, inner, ends, *flagged.tolist())


@kernel
def _count_residues(residues: Bytes, position: Ints, length: Bytes, counts: Ints) -> None:
    """Add each peptide's first, inner and last residues to the three rows of `counts`."""
    for row, start in enumerate(position):
        last = start + length[row] - 1
        counts[0, residues[start]] += 1
        counts[2, residues[last]] += 1
        for inner in range(start + 1, last):
            counts[1, residues[inner]] += 1
