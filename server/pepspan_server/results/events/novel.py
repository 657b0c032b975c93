"""The peptides that no annotated protein has, each locus with its reading."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry.digestion import SEPARATOR, Digestion
from pepspan_engine.runtime.arrays import Bytes
from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.annotation.transcripts import Span
from pepspan_indexer.index import Index
from pepspan_indexer.lookup.places import Places, exact_places
from pepspan_server.results.events.kinds import Kind, Reading, read_locus
from pepspan_server.results.events.landscape import Landscape, overlap

MOST_LOCAL_FDR = 0.25
"""A peptide that is no worse may join others in an event, though it could not be accepted alone."""

_LEAST_BY_EVALUE = 0.01
"""A good annotation leaves so few novel peptides that decoys can vouch for none. A six-frame hit
then counts by how often chance would do as well in the whole search, but never as quite sure."""


class PeptideEvidence(NamedTuple):
    peptide_fdr: float
    """The least local FDR of its PSMs."""
    q_value: float
    psms: int
    origin: str


@dataclass
class NovelLocus:
    row: dict[str, Any]
    """Of the view `loci`."""
    evidence: PeptideEvidence
    loci: int
    span: Span
    frame_end: int | None
    """Unspliced loci that share it lie in one open reading frame."""
    reading: Reading


def novel_loci(
    tables: Mapping[str, pa.Table], fdr: float, index: Index, land: Landscape, pool: Executor
) -> Iterator[NovelLocus]:
    evidence, annotated = _evidence(tables, fdr), index.annotated_residues
    rows = [row for row in tables["loci"].to_pylist() if row["sequence"] in evidence]
    counts = Counter(row["sequence"] for row in rows)
    sequences, digestion = list(counts), index.spaces[Origin.GENOME].rules.digestion
    places = exact_places(
        annotated, digestion := digestion._replace(is_translated=False), sequences, pool
    )
    known = {sequences[peptide] for peptide in places.peptide.tolist()}
    late_starts = {sequences[peptide] for peptide in _late_starts(annotated, places, digestion)}
    for row in rows:
        if (sequence := row["sequence"]) in known and sequence not in late_starts:
            continue
        contig, strand = row["contig"], row["strand"]
        span = land.span_of(contig, strand, row["start_pos"], row["end_pos"])
        intron = row["intron_start"] and land.span_of(
            contig, strand, row["intron_start"], row["intron_end"]
        )
        changed = row["substitution"] and span[0] + 3 * int(row["substitution"][1:-1]) - 3
        reading = read_locus(land, span, intron, changed)
        if reading is None and sequence in late_starts:
            coding = (m for m in land.models(span) if any(overlap(span, s) for s in m.cds))
            reading = next((Reading(Kind.ALTERNATIVE_START, m.transcript) for m in coding), None)
        if reading:
            frame_end = None if intron or changed else land.open_frame(span[0])[1]
            yield NovelLocus(row, evidence[sequence], counts[sequence], span, frame_end, reading)


def _late_starts(annotated: Bytes, places: Places, digestion: Digestion) -> Iterator[int]:
    """Yield the peptides that begin at an inner methionine, kept or lost, where the enzyme does not
    cut. If the protein has a peptide before that, its start is right and this is a stray cut."""
    starts = np.sort(places.start)
    for peptide, non_enzymatic, start in zip(*places[:3], strict=True):
        before, first = annotated[start - 1 : start + 1].tolist()
        if non_enzymatic and ord("M") in (before, first) and not digestion.cleaves[before, first]:
            is_first = SEPARATOR in annotated[start - 2 : start]
            earlier = starts[: np.searchsorted(starts, start - 1)][-1:]
            if not is_first and (not len(earlier) or SEPARATOR in annotated[earlier[0] : start]):
                yield peptide


def _evidence(tables: Mapping[str, pa.Table], fdr: float) -> dict[str, PeptideEvidence]:
    local_fdrs = defaultdict(list)
    psms = tables["psms"]
    by_chance = np.maximum(psms["evalue"].to_numpy() * len(psms), _LEAST_BY_EVALUE)
    is_unspliced = psms["origin"].to_numpy() == Origin.GENOME
    rates = np.minimum(psms["pep"].to_numpy(), np.where(is_unspliced, by_chance, 1.0))
    rows = np.flatnonzero(~psms["is_decoy"].to_numpy())
    for sequence, rate in zip(
        psms["sequence"].take(rows).to_pylist(), rates[rows].tolist(), strict=True
    ):
        local_fdrs[sequence].append(rate)
    found = {}
    for row in tables["peptides"].to_pylist():
        own = local_fdrs[row["sequence"]]
        if not row["is_decoy"] and (row["q_value"] <= fdr or min(own) <= MOST_LOCAL_FDR):
            psms = max(sum(each <= MOST_LOCAL_FDR for each in own), 1)
            found[row["sequence"]] = PeptideEvidence(min(own), row["q_value"], psms, row["origin"])
    return found
