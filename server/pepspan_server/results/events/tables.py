"""Building the views `events`, `novel_peptides`, `gene_models` and `contigs`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import pyarrow as pa

from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.index import Index
from pepspan_server.results.events.clusters import REACH, events_of, linked
from pepspan_server.results.events.gene_map import GeneMap
from pepspan_server.results.events.novel import NovelLocus, novel_loci
from pepspan_server.store.loci import joined_evidence
from pepspan_server.store.schema import table_of_rows

Row = dict[str, Any]


def genome_tables(
    tables: Mapping[str, pa.Table], fdr: float, index: Index, pool: Executor
) -> dict[str, pa.Table]:
    """Return the genome's views by name, from the search's `psms`, `peptides` and `loci`.

    `locus_introns` and `locus_variants` are read too, if `tables` has them. Without a genome no
    view is returned, and without an annotation only `contigs`.
    """
    if Origin.GENOME not in index.spaces:
        return {}
    contigs = index.spaces[Origin.GENOME].sequences.select(["name", "length"])
    found = {"contigs": contigs.rename_columns(["contig", "length"])}
    if index.manifest.annotation is None:
        return found
    gene_map = GeneMap(index, index.transcripts())
    clusters = list(linked(novel_loci(tables, fdr, index, gene_map, pool)))
    events = [(n, event) for n, cluster in enumerate(clusters, 1) for event in events_of(cluster)]
    events.sort(key=lambda each: _event_fdr(each[1]))
    event_ids = {id(locus): n for n, (_, event) in enumerate(events, 1) for locus in event}
    rows = {
        "events": [_event_row(n, *each) for n, each in enumerate(events, 1)],
        "novel_peptides": [
            _peptide_row(x, event_ids.get(id(x))) for each in clusters for x in each
        ],
        "gene_models": list(_gene_models([event for _, event in events], gene_map)),
    }
    return found | {view: table_of_rows(view, view_rows) for view, view_rows in rows.items()}


def _event_fdr(event: Sequence[NovelLocus]) -> float:
    """Return an event's FDR: the product of the FDRs of its peptides that have only one locus.

    Distinct peptides err independently, so the event is false only if all of them are.
    """
    return math.prod(locus.evidence.peptide_fdr for locus in event if locus.loci == 1)


def _event_row(event_id: int, cluster_id: int, event: Sequence[NovelLocus]) -> Row:
    """Return a row of the view `events`."""
    (kind, transcript, _), first = event[0].classification, event[0].row
    by_sequence = {locus.row["sequence"]: locus for locus in event}
    return {
        "event_id": event_id,
        "cluster_id": cluster_id,
        "event_type": kind,
        "contig": first["contig"],
        "strand": first["strand"],
        "start_pos": min(locus.row["start_pos"] for locus in event),
        "end_pos": max(locus.row["end_pos"] for locus in event),
        "gene": transcript and transcript.gene,
        "transcript": transcript and transcript.name,
        "peptides": len(by_sequence),
        "unique_peptides": sum(locus.loci == 1 for locus in event),
        "psms": sum(locus.evidence.psms for locus in by_sequence.values()),
        "sequences": ";".join(by_sequence),
        "event_fdr": _event_fdr(event),
        "evidence": joined_evidence(locus.row for locus in event),
    }


def _peptide_row(locus: NovelLocus, event_id: int | None) -> Row:
    """Return a row of the view `novel_peptides`."""
    return (
        locus.row
        | locus.evidence._asdict()
        | {
            "event_id": event_id,
            "event_type": locus.classification.kind,
            "locus_count": locus.loci,
            "is_unique": locus.loci == 1,
        }
    )


def _gene_models(events: Sequence[Sequence[NovelLocus]], gene_map: GeneMap) -> Iterator[Row]:
    """Yield the exons and CDS of both strands near the events, so that they can be drawn."""
    near = {}
    for event in events:
        span = (max(event[0].span[0] - REACH, 0), max(locus.span[1] for locus in event) + REACH)
        for transcript in (
            m.transcript
            for strand_span in (span, gene_map.opposite(span))
            for m in gene_map.models(strand_span)
        ):
            near[id(transcript)] = transcript
        if transcript_of_event := event[0].classification.transcript:
            near[id(transcript_of_event)] = transcript_of_event
    for each in near.values():
        names = {name: getattr(each, name) for name in ("gene", "biotype", "contig", "strand")}
        for feature, spans in (("exon", each.exons), ("CDS", each.cds)):
            for start, end in spans:
                yield names | {
                    "transcript": each.name,
                    "feature": feature,
                    "start_pos": start,
                    "end_pos": end,
                }
