"""Writing the peptides of an exon graph by class, each once, and the paths that spell them.

Walks write their rows to scratch files. DuckDB then merges one mass range at a time, so memory does
not grow with the graph.
"""

import glob
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pepspan_engine.chemistry.digestion import SEPARATOR
from pepspan_engine.runtime.arrays import Ints, offsets_of
from pepspan_engine.search_space.budget import GraphClass, Origin
from pepspan_engine.search_space.candidates import HAS_DECOY, IS_DECOY
from pepspan_indexer.building.graph_rows import strings_of, walk_to_scratch
from pepspan_indexer.building.partitions import ROWS_PER_BLOCK
from pepspan_indexer.building.writing import BuildContext
from pepspan_indexer.digest import UNITS_PER_DALTON, make_rules
from pepspan_indexer.graph.assembly import ExonGraph
from pepspan_indexer.graph.decoys import decoy_shares
from pepspan_indexer.index import PeptideSpace
from pepspan_indexer.letters import RESIDUES
from pepspan_indexer.manifest import Partition, StoredSpace
from pepspan_indexer.support import database
from pepspan_indexer.support.block_cache import BlockCache
from pepspan_indexer.support.checksums import StoredFile

FOLDER = "graph"
MOST_RANGE_ROWS, _MEMORY_PER_ROW = 1_000_000, 2000
_CLASSES = list(GraphClass)
_REVERSED = tuple(number for number, each in enumerate(_CLASSES) if not each.needs_an_edge)
_LAST_GIVEN = _CLASSES.index(GraphClass.LISTED)

_FOUND = """
    CREATE OR REPLACE TEMP TABLE found AS
    SELECT *, replace(sequence, 'I', 'L') AS folded FROM scratch
    WHERE mass_units >= $low AND mass_units < $high
"""
# A sequence goes to the first class that has it as a target, or else as a decoy. `draw` is a number
# from 0 to 1 that depends on the sequence alone.
_PEPTIDES = f"""
    WITH known AS (SELECT replace(sequence, 'I', 'L') AS folded FROM proteins),
    distinct_peptides AS (
        SELECT mass_units, folded, is_decoy, class, bit_or(flags) AS flags,
               min(sequence) AS sequence, length(folded) AS length
        FROM found ANTI JOIN known USING (folded) WHERE is_searched
        GROUP BY mass_units, folded, is_decoy, class
        QUALIFY rank() OVER (PARTITION BY folded ORDER BY is_decoy, class) = 1),
    targets AS (FROM known UNION SELECT folded FROM distinct_peptides WHERE NOT is_decoy)
    SELECT class, mass_units / {UNITS_PER_DALTON} AS neutral_mass, sequence,
           (flags + CASE WHEN is_decoy THEN {IS_DECOY}
                WHEN class IN {_REVERSED} AND left(folded, $kept_first)
                    || reverse(folded[$kept_first + 1 : length - $kept_last])
                    || right(folded, $kept_last) NOT IN (FROM targets) THEN {HAS_DECOY}
                ELSE 0 END)::UTINYINT AS flags,
           length, is_decoy, ('0x' || md5(folded)[:8])::UINTEGER / 2 ** 32 AS draw
    FROM distinct_peptides ORDER BY class, mass_units, sequence
"""
# Of a peptide's paths, those that files give come before the others, and then the fewest variants.
_PATHS = f"""
    SELECT folded AS sequence, min(class) AS class, first, last, donors, acceptors, variants
    FROM found WHERE NOT is_decoy GROUP BY folded, first, last, donors, acceptors, variants
    QUALIFY rank() OVER (
        PARTITION BY folded ORDER BY greatest(min(class), {_LAST_GIVEN}), len(variants)) = 1
"""
_SORTED_PATHS = """
    COPY (SELECT * REPLACE ($names[class + 1] AS class)
          FROM read_parquet($files, hive_partitioning = false)
          ORDER BY sequence, first, last, donors, acceptors, variants)
    TO $path (FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE 16384)
"""


class GraphPeptides(NamedTuple):
    """The last fields of `StoredGraph`."""

    paths: StoredFile
    residues: StoredFile
    partitions: dict[str, list[Partition]]
    targets: dict[str, int]
    decoys: dict[str, int]


def write_graph_peptides(
    context: BuildContext, graph: ExonGraph, proteins: StoredSpace | None
) -> GraphPeptides:
    """Walk the graph, and write its peptides but those that the `proteins` have."""
    folder, paths, residues = context.folder, f"{FOLDER}/paths.parquet", f"{FOLDER}/{RESIDUES}"
    partitions, decoys = defaultdict[str, list[Partition]](list), Counter[str]()
    with context.scratch() as scratch, (folder / residues).open("wb") as letters:
        per_dalton = walk_to_scratch(context, graph, scratch)
        rows = min(MOST_RANGE_ROWS, context.resources.spare_bytes // _MEMORY_PER_ROW)
        ranges = _mass_ranges(per_dalton, proteins, rows)
        counts = _merge_all(context, scratch, ranges, proteins, folder / paths)
        kept_share = np.array([decoy_shares(*own) for own in counts])
        letters.write(bytes([SEPARATOR]))
        for number in range(len(ranges)):
            peptides = pq.ParquetFile(scratch / f"peptides-{number}.parquet").read()
            of_class, length, is_decoy, draw = (
                peptides[name].to_numpy() for name in ("class", "length", "is_decoy", "draw")
            )
            is_kept = ~is_decoy | (draw < kept_share[of_class, length])
            for own in np.unique(of_class[is_kept]).tolist():
                table, name = peptides.filter(is_kept & (of_class == own)), str(_CLASSES[own])
                path = f"{FOLDER}/{name.replace(' ', '-')}-{number:05}.parquet"
                partitions[name].append(_write_partition(table, letters, folder, path))
                decoys[name] += int(
                    np.count_nonzero(table["flags"].to_numpy() & (IS_DECOY | HAS_DECOY))
                )
    names = [str(each) for each in GraphClass if each in partitions]
    return GraphPeptides(
        StoredFile.of(folder, paths),
        StoredFile.of(folder, residues),
        {name: partitions[name] for name in names},
        {name: int(counts[_CLASSES.index(GraphClass(name)), 0].sum()) for name in names},
        {name: decoys[name] for name in names},
    )


def _merge_all(
    context: BuildContext,
    scratch: Path,
    ranges: list[tuple[int, int]],
    proteins: StoredSpace | None,
    paths: Path,
) -> Ints:
    """Write each mass range's distinct peptides to a scratch file, and all paths to `paths`.

    Return the numbers of peptides by [class, is_decoy, length].
    """

    def listed(pattern: str) -> list[str]:
        return [glob.escape(str(path)) for path in sorted(scratch.glob(pattern))]

    spare, margins = context.resources.spare_bytes, context.settings.enzyme.decoy_margins
    threads = min(context.resources.threads, spare // 250_000_000 + 1)
    limits = {"memory_limit": f"{spare * 3 // 4}B", "temp_directory": str(scratch / "duckdb")}
    counts = np.zeros((len(_CLASSES), 2, context.settings.length.longest + 1), np.int64)
    context.progress.stage("Writing partitions (exon graph)", len(ranges))
    with database.interruptible(database.connect(threads=threads, **limits)) as connection:
        connection.read_parquet(listed("walk-*"), hive_partitioning=False).create_view("scratch")
        for number, masses in enumerate(ranges):
            low, high = (each * UNITS_PER_DALTON for each in masses)
            connection.execute(_FOUND, {"low": low, "high": high})
            connection.register("proteins", _protein_peptides(context, proteins, *masses))
            given = {"kept_first": margins[0], "kept_last": margins[1]}
            peptides = connection.sql(_PEPTIDES, params=given).to_arrow_table()
            pq.write_table(peptides, scratch / f"peptides-{number}.parquet")
            cells = (
                peptides[name].to_numpy().astype(int) for name in ("class", "is_decoy", "length")
            )
            np.add.at(counts, tuple(cells), 1)
            connection.execute(f"COPY ({_PATHS}) TO ?", [str(scratch / f"paths-{number}.parquet")])
            context.progress.advance(1)
        files = {"files": listed("paths-*"), "path": str(paths)}
        connection.execute(_SORTED_PATHS, {"names": _CLASSES, **files})
    return counts


def _mass_ranges(
    per_dalton: Ints, proteins: StoredSpace | None, rows: int
) -> list[tuple[int, int]]:
    """Divide the masses, at whole daltons, into ranges of about `rows`, with the proteins' too."""
    daltons, total = np.arange(len(per_dalton)), per_dalton.cumsum() - per_dalton
    if proteins:
        lowest = [low for each in proteins.partitions for low, _ in each.block_masses]
        total = total + ROWS_PER_BLOCK * np.searchsorted(lowest, daltons)
    firsts = np.unique(total // rows, return_index=True)[1].tolist()
    return list(pairwise([*firsts, len(per_dalton)]))


def _protein_peptides(
    context: BuildContext, proteins: StoredSpace | None, low: int, high: int
) -> pa.Table:
    """Return the sequences of the proteins' peptides in a mass range, and some around it."""
    parts = [pa.array([], pa.large_string())]
    if proteins:
        rules = make_rules(context.settings, Origin.PROTEIN)
        space = PeptideSpace(
            proteins, rules, lambda file: context.folder / file.path, BlockCache(0)
        )
        for block in space.blocks(np.array([float(low)]), np.array([float(high)])):
            offsets = offsets_of(block.length)
            at = np.arange(offsets[-1]) + np.repeat(block.position - offsets[:-1], block.length)
            parts.append(strings_of(offsets, block.residues[at]))
    return pa.table({"sequence": pa.chunked_array(parts)})


def _write_partition(peptides: pa.Table, letters: BinaryIO, folder: Path, path: str) -> Partition:
    """Append the peptides' residues to `letters`, and write the partition that points to them."""
    length, mass = pc.binary_length(peptides["sequence"]).to_numpy(), peptides["neutral_mass"]
    columns = {
        "neutral_mass": mass,
        "position": letters.tell() + offsets_of(length)[:-1],
        "length": length.astype(np.uint8),
        "flags": peptides["flags"],
    }
    letters.write("".join(peptides["sequence"].to_pylist()).encode())
    pq.write_table(pa.table(columns), folder / path, ROWS_PER_BLOCK, use_dictionary=False)
    blocks = (mass[first : first + ROWS_PER_BLOCK] for first in range(0, len(mass), ROWS_PER_BLOCK))
    block_masses = [[each[0].as_py(), each[-1].as_py()] for each in blocks]
    return Partition(StoredFile.of(folder, path), len(peptides), block_masses)
