"""Looking up the paths that spell some peptides, and the evidence for their edges."""

import glob
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import pyarrow as pa

from pepspan_engine.search_space.budget import GraphClass
from pepspan_indexer.annotation.transcripts import Span
from pepspan_indexer.index import Index

_KINDS = [each.intron_kind for each in GraphClass]


class Consequence(StrEnum):
    """What a variant does to the reading frame that it lies in."""

    SUBSTITUTION = "substitution"
    INSERTION = "insertion"
    DELETION = "deletion"
    FRAMESHIFT = "frameshift"
    STOP_LOST = "stop lost"


class GraphPath(NamedTuple):
    """A path that spells a peptide."""

    peptide: int
    """The peptide's number among the sequences that were looked for."""
    graph_class: GraphClass
    first: int
    """Its first base; `last` is its last."""
    last: int
    introns: tuple[Span, ...]
    variants: tuple[int, ...]


class IntronEvidence(NamedTuple):
    """What speaks for an intron."""

    kind: str
    """The `intron_kind` of the first class that has it."""
    reads: dict[str, int | None]
    """By each file that gives or suggests it; None if the file counts no reads."""

    @property
    def is_annotated(self) -> bool:
        """Say whether the annotation has the intron."""
        return self.kind == GraphClass.ANNOTATED.intron_kind

    @property
    def is_inferred(self) -> bool:
        """Say whether the intron is a join that no file gives."""
        return self.kind in (each.intron_kind for each in GraphClass if each.is_inferred)


def find_paths(index: Index, sequences: Sequence[str]) -> list[GraphPath]:
    """Return the paths of the sequences in order of peptide, with I and L as equal."""
    wanted = {
        "peptide": range(len(sequences)),
        "sequence": [s.replace("I", "L") for s in sequences],
    }
    rows = _joined(index, "paths", wanted, "USING (sequence) ORDER BY ALL")
    return [
        GraphPath(
            row["peptide"],
            GraphClass(row["class"]),
            row["first"],
            row["last"],
            tuple(zip(row["donors"], row["acceptors"], strict=True)),
            tuple(row["variants"]),
        )
        for row in rows
    ]


def find_introns(index: Index, introns: Collection[Span]) -> dict[Span, IntronEvidence]:
    """Return the evidence for those of the introns that the graph has."""
    wanted = {"donor": [each[0] for each in introns], "acceptor": [each[1] for each in introns]}
    rows = _joined(index, "introns", wanted, "USING (donor, acceptor)")
    found: dict[Span, IntronEvidence] = {}
    for row in sorted(rows, key=lambda row: (_KINDS.index(row["kind"]), row["file"])):
        own = found.setdefault((row["donor"], row["acceptor"]), IntronEvidence(row["kind"], {}))
        own.reads[row["file"]] = row["reads"]
    return found


def find_variants(index: Index, numbers: Collection[int]) -> dict[int, dict[str, Any]]:
    """Return the stored row of each of these variants."""
    rows = _joined(index, "variants", {"variant": list(numbers)}, "USING (variant)")
    return {row["variant"]: row for row in rows}


def find_exons(index: Index, spans: Collection[Span]) -> dict[Span, list[str]]:
    """Return, for each first and last base, the files with an exon that holds them in frame."""
    wanted = {"low": [each[0] for each in spans], "high": [each[1] for each in spans]}
    files = defaultdict[Span, set[str]](set)
    for row in _joined(index, "exons", wanted, "ON first <= low AND high <= last"):
        if row["frame"] == row["low"] % 3:
            files[row["low"], row["high"]].add(row["file"])
    return {span: sorted(own) for span, own in files.items()}


def _joined(
    index: Index, table: str, wanted: Mapping[str, Sequence[object]], condition: str
) -> list[dict[str, Any]]:
    """Return the rows of the wanted columns joined with a table of the graph, if there is one."""
    if index.manifest.graph is None or not all(wanted.values()):
        return []
    path = index.path_of(getattr(index.manifest.graph, table))
    # Only a search of a graph waits for DuckDB to load.
    from pepspan_indexer.support import database

    with database.interruptible(database.connect(threads=1)) as connection:
        connection.register("wanted", pa.table({name: list(own) for name, own in wanted.items()}))
        query = f"FROM wanted JOIN read_parquet(?, hive_partitioning = false) {condition}"
        found = connection.sql(query, params=[glob.escape(str(path))]).to_arrow_table()
    return list(found.to_pylist())
