"""The first step of writing a graph's peptides: walking it into scratch files."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.runtime.arrays import Bools, Bytes, Ints, offsets_of, take_segments
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import GraphClass, Origin
from pepspan_indexer.building.writing import BuildContext
from pepspan_indexer.digest import UNITS_PER_DALTON
from pepspan_indexer.graph.assembly import ClassWalk, ExonGraph
from pepspan_indexer.graph.edges import NO_VARIANT
from pepspan_indexer.graph.odds import flank_log_odds, site_log_odds
from pepspan_indexer.graph.walk import MOST_PATHS, NOWHERE, Walked, walk_from

_NUMBERS = pa.large_list(pa.int64())
_SCHEMA = pa.schema(
    {
        "mass_units": pa.int64(),
        "sequence": pa.large_string(),
        "flags": pa.uint8(),
        "class": pa.uint8(),
        "is_decoy": pa.bool_(),
        "is_searched": pa.bool_(),
        **dict.fromkeys(("first", "last"), pa.int64()),
        **dict.fromkeys(("donors", "acceptors", "variants"), _NUMBERS),
    }
)
_STARTS_PER_TASK, _ROWS_PER_GROUP, _MEMORY_PER_TASK = 1 << 19, 1 << 13, 200_000_000
_TANGLE_BASES, _SHOWN_TANGLES = 1000, 3
"""Starts this close together are reported as one place, and so many places are named."""


def walk_to_scratch(context: BuildContext, graph: ExonGraph, scratch: Path) -> Ints:
    """Write the rows of all walks to files `walk-*`, and return their number by dalton."""
    pq.write_table(_SCHEMA.empty_table(), scratch / "walk-none.parquet")
    per_dalton, tangles = np.zeros(1, np.int64), [np.zeros((0, 2), np.int64)]
    threads = min(context.resources.threads, context.resources.spare_bytes // _MEMORY_PER_TASK)
    pool, stage = ThreadPoolExecutor(max(threads, 1)), None
    try:
        for number, walk in enumerate(graph.walks()):
            if stage != walk.graph_class:
                context.progress.stage(f"Digesting ({(stage := walk.graph_class)})")
            offsets = offsets_of(np.diff(walk.starts).ravel())
            task = partial(_write_rows, walk, offsets, scratch / f"walk-{number}")
            for counts, own in pool.map(task, range(0, offsets[-1], _STARTS_PER_TASK)):
                per_dalton = _added(per_dalton, counts)
                tangles += [] if walk.is_decoy else own
    finally:
        pool.shutdown(cancel_futures=True)
    _warn_of_tangles(np.concatenate(tangles), graph, context.progress)
    return per_dalton


def strings_of(offsets: Ints, letters: Bytes) -> pa.Array:
    """Return the segments of the letters as strings."""
    return pa.LargeStringArray.from_buffers(
        len(offsets) - 1, *map(pa.py_buffer, (offsets, letters))
    )


def _write_rows(walk: ClassWalk, offsets: Ints, stem: Path, first: int) -> tuple[Ints, list[Ints]]:
    """Write the rows of one task's starts. Return their number by dalton, and the tangles."""
    numbers = np.arange(first, min(first + _STARTS_PER_TASK, offsets[-1]))
    own = np.searchsorted(offsets, numbers, "right") - 1
    per_dalton, tangles = np.zeros(1, np.int64), []
    with pq.ParquetWriter(f"{stem}-{first}.parquet", _SCHEMA, use_dictionary=False) as writer:
        for batch in walk_from(walk.walk, walk.starts[own, 0] + numbers - offsets[own]):
            # In order of mass, so that the merging of a mass range reads few row groups.
            writer.write_table(table := _table(walk, batch).sort_by("mass_units"), _ROWS_PER_GROUP)
            daltons = table["mass_units"].to_numpy() // UNITS_PER_DALTON
            per_dalton = _added(per_dalton, np.bincount(daltons))
            tangles.append(batch.tangles.copy())
    return per_dalton, tangles


def _added(counts: Ints, others: Ints) -> Ints:
    size = max(len(counts), len(others))
    return np.pad(counts, (0, size - len(counts))) + np.pad(others, (0, size - len(others)))


def _table(walk: ClassWalk, batch: Walked) -> pa.Table:
    """Return a batch as rows of `_SCHEMA`.

    A walk of introns also finds peptides that cross none. Such a target is an exon's peptide, and
    such a decoy is dropped, since that class has reversed ones. A listed path whose peptide is left
    to the six frames is still a locus of it.
    """
    edges, classes = walk.walk.edges, list(GraphClass)
    is_intron = edges.variant[batch.edges] == NO_VARIANT
    is_exon = ~batch.is_spliced & (walk.graph_class.origin is Origin.SPLICED)
    is_searched = _is_searched(walk, batch)
    is_listed = walk.graph_class is GraphClass.LISTED and not walk.is_decoy
    is_kept = (is_searched | (is_listed & batch.is_spliced)) & ~(is_exon & walk.is_decoy)

    def by_row(values: Ints, is_own: Bools) -> pa.Array:
        offsets = offsets_of(is_own)[batch.edge_offsets]
        return pa.LargeListArray.from_arrays(offsets, values[batch.edges[is_own]])

    columns = [
        batch.mass_units,
        strings_of(batch.letter_offsets, batch.letters),
        batch.flags,
        np.where(is_exon, classes.index(GraphClass.EXON), classes.index(walk.graph_class)),
        np.full(len(is_exon), walk.is_decoy),
        is_searched,
        batch.first,
        batch.last,
        by_row(edges.start, is_intron),
        by_row(edges.end, is_intron),
        by_row(edges.variant, ~is_intron),
    ]
    return pa.table(columns, schema=_SCHEMA).filter(is_kept)


def _is_searched(walk: ClassWalk, batch: Walked) -> Bools:
    """Return which peptides are of the walk's class, and are not left to the six frames.

    A peptide that the six frames have at the same place is no evidence for an edge. It stays in its
    class if a transcript gives it, or if the DNA favours its listed intron over reading on.
    """
    is_searched: Bools = batch.in_frames == NOWHERE
    own, frames, edges = walk.graph_class, walk.walk.frames, walk.walk.edges
    in_transcripts = (GraphClass.ANNOTATED, GraphClass.PREDICTED)
    if own is GraphClass.VARIANT or (own in in_transcripts and not walk.is_decoy):
        return np.ones_like(is_searched)
    if own is GraphClass.LISTED and not walk.is_decoy:
        rows = np.flatnonzero(~is_searched & batch.is_spliced)
        offsets, taken = take_segments(batch.edge_offsets, rows)
        introns = (each[batch.edges[taken]] for each in (edges.start, edges.end))
        sites = np.diff(np.append(0, site_log_odds(walk.walk.bases, *introns).cumsum())[offsets])
        first, size = batch.in_frames[rows], 3 * np.diff(batch.letter_offsets)[rows]
        spliced = sites + flank_log_odds(frames, batch.first[rows], batch.last[rows])
        is_searched[rows] = spliced > flank_log_odds(frames, first, first + size - 1)
    return is_searched


def _warn_of_tangles(tangles: Ints, graph: ExonGraph, progress: Progress) -> None:
    """Name the places where not all paths were walked."""
    if not len(tangles):
        return
    at = np.unique(np.minimum(tangles[:, 0], len(graph.genome.bases) - 1 - tangles[:, 0]))
    firsts = at[np.append(True, np.diff(at) > _TANGLE_BASES)].tolist()
    places = [
        f"{name}:{max(first - start, 0) + 1}"
        for first in firsts[:_SHOWN_TANGLES]
        for name, (start, end) in graph.genome.contigs.items()
        if start - 3 <= first < end
    ]
    more = f" and {len(firsts) - _SHOWN_TANGLES:,} more places" * (len(firsts) > _SHOWN_TANGLES)
    progress.warn(
        f"introns or variants overlap so densely near {', '.join(places)}{more} that over "
        f"{MOST_PATHS:,} paths leave one codon. Peptides there combine fewer of them (at worst "
        f"{tangles[:, 1].min()}); for all paths give fewer, as by --vcf-sample or --min-reads."
    )
