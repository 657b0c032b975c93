"""Finding the identified peptides that no annotated protein has, and classifying their loci."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry.digestion import SEPARATOR, Digestion
from pepspan_engine.runtime.arrays import Bytes
from pepspan_engine.search_space.budget import GraphClass, Origin
from pepspan_indexer.annotation.transcripts import Span
from pepspan_indexer.index import Index
from pepspan_indexer.lookup.places import Places, exact_places
from pepspan_server.results.events.gene_map import GeneMap, overlap
from pepspan_server.results.events.kinds import EventType, LocusClassification, read_locus
from pepspan_server.results.events.variants import read_variant_locus
from pepspan_server.store.loci import full_loci

MOST_LOCAL_FDR = 0.25
"""The highest local FDR at which a peptide that is not accepted may still join an event."""

_LEAST_BY_EVALUE = 0.01
"""The lowest local FDR that a six-frame PSM can get from its E-value.

A good annotation leaves too few novel peptides for decoys to estimate their error. So such a PSM's
local FDR is capped by the number of equally good chance matches expected in the search.
"""


class PeptideEvidence(NamedTuple):
    """The statistical support for one peptide. The fields are columns of `novel_peptides`."""

    peptide_fdr: float
    """The lowest local FDR of its PSMs."""
    q_value: float
    psms: int
    """The number of its PSMs within `MOST_LOCAL_FDR`, and at least 1."""
    origin: str


@dataclass
class NovelLocus:
    """One genomic locus of a novel peptide."""

    row: dict[str, Any]
    """Its row of the view `loci`, as `full_loci` gives it."""
    evidence: PeptideEvidence
    loci: int
    """The number of loci that the peptide has."""
    span: Span
    frame_end: int | None
    """The end of its open reading frame, which identifies the frame; None if spliced or variant."""
    classification: LocusClassification


def novel_loci(
    tables: Mapping[str, pa.Table], fdr: float, index: Index, gene_map: GeneMap, pool: Executor
) -> Iterator[NovelLocus]:
    """Yield the classified loci of the novel peptides, and of those that suggest a later start."""
    evidence, annotated = _evidence(tables, fdr), index.annotated_residues
    rows = [row for row in full_loci(tables["loci"], tables) if row["sequence"] in evidence]
    counts = Counter(row["sequence"] for row in rows)
    sequences, digestion = list(counts), index.spaces[Origin.GENOME].rules.digestion
    places = exact_places(
        annotated, digestion := digestion._replace(is_translated=False), sequences, pool
    )
    known = {sequences[peptide] for peptide in places.peptide.tolist()}
    at_starts = _at_other_starts(tables["peptides"])
    is_at_start = [each in at_starts for each in sequences]
    late = _late_starts(annotated, places, digestion, is_at_start)
    late_starts = {sequences[peptide] for peptide in late}
    for row in rows:
        sequence, contig, strand = row["sequence"], row["contig"], row["strand"]
        is_known = sequence in known and sequence not in late_starts
        # A variant that makes a cleavage site gives a peptide whose residues are all annotated.
        if is_known and not (row["variants"] and evidence[sequence].origin == Origin.VARIANT):
            continue
        span = gene_map.span_of(contig, strand, row["start_pos"], row["end_pos"])
        classification = _classify(gene_map, row, span)
        if is_known and classification and classification.kind is not EventType.VARIANT:
            continue
        if classification is None and (sequence in late_starts or sequence in at_starts):
            coding = (
                m
                for m in gene_map.models(span)
                if any(overlap(span, s) for s in m.cds) and m.cds[0].start != span[0]
            )
            classification = next(
                (LocusClassification(EventType.ALTERNATIVE_START, m.transcript) for m in coding),
                None,
            )
        if classification and not _concerns_broken_cds(gene_map, span, classification):
            is_plain = not (row["introns"] or row["substitution"] or row["variants"])
            frame_end = gene_map.open_frame(span[0])[1] if is_plain else None
            yield NovelLocus(
                row, evidence[sequence], counts[sequence], span, frame_end, classification
            )


def _at_other_starts(peptides: pa.Table) -> set[str]:
    """Return the sequences that were found as the first peptide after GTG or TTG."""
    rows = zip(*(peptides[name].to_pylist() for name in ("sequence", "search_class")), strict=True)
    return {sequence for sequence, name in rows if name.startswith(GraphClass.START)}


def _concerns_broken_cds(gene_map: GeneMap, span: Span, own: LocusClassification) -> bool:
    """Return whether a locus is judged by a CDS that does not translate cleanly, or lies in one.

    Its frames are then in doubt, and the peptide may be the very one that the annotation means.
    A new intron within one of its exons needs no frame, and shows what is wrong with the CDS.
    """
    broken = (each for each in gene_map.models(span) if gene_map.is_broken(each.transcript))
    segments = [segment for model in broken for segment in model.cds if overlap(span, segment)]
    if own.kind is EventType.NOVEL_JUNCTION and any(
        each.start <= span[0] and span[1] <= each.end for each in segments
    ):
        return False
    judge = None if own.kind is EventType.ANTISENSE else own.transcript
    return bool(segments or (judge and gene_map.is_broken(judge)))


def _classify(gene_map: GeneMap, row: dict[str, Any], span: Span) -> LocusClassification | None:
    """Return the classification of a locus, or None if an annotated CDS encodes it as it is."""
    introns = sorted(
        gene_map.span_of(row["contig"], row["strand"], each["intron_start"], each["intron_end"])
        for each in row["introns"]
    )
    if row["variants"]:
        return read_variant_locus(gene_map, row, span, introns)
    changed = row["substitution"] and span[0] + 3 * int(row["substitution"][1:-1]) - 3
    return read_locus(gene_map, span, introns, changed)


def _late_starts(
    annotated: Bytes, places: Places, digestion: Digestion, is_at_start: Sequence[bool]
) -> Iterator[int]:
    """Yield the known peptides that suggest that their protein starts later than annotated.

    They begin at or just after an inner methionine, or after GTG or TTG if `is_at_start`, where the
    enzyme does not cleave. If an earlier peptide of the protein was found, the annotated start is
    right and the cleavage is non-specific.
    """
    starts = np.sort(places.start)
    for peptide, non_enzymatic, start in zip(*places[:3], strict=True):
        before, first = annotated[start - 1 : start + 1].tolist()
        may_start = ord("M") in (before, first) or is_at_start[peptide]
        if non_enzymatic and may_start and not digestion.cleaves[before, first]:
            is_first = SEPARATOR in annotated[start - 2 : start]
            earlier = starts[: np.searchsorted(starts, start - 1)][-1:]
            if not is_first and (not len(earlier) or SEPARATOR in annotated[earlier[0] : start]):
                yield peptide


def _evidence(tables: Mapping[str, pa.Table], fdr: float) -> dict[str, PeptideEvidence]:
    """Return the evidence for each target peptide that is accepted or within `MOST_LOCAL_FDR`."""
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
        peptide_rates = local_fdrs[row["sequence"]]
        if not row["is_decoy"] and (row["q_value"] <= fdr or min(peptide_rates) <= MOST_LOCAL_FDR):
            psms = max(sum(each <= MOST_LOCAL_FDR for each in peptide_rates), 1)
            found[row["sequence"]] = PeptideEvidence(
                min(peptide_rates), row["q_value"], psms, row["origin"]
            )
    return found
