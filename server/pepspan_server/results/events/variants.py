"""Classifying the locus of a peptide that needs records of a VCF file."""

from collections.abc import Sequence
from typing import Any

from pepspan_indexer.annotation.transcripts import Biotype, Span
from pepspan_server.results.events.gene_map import GeneMap, GeneModel, overlap
from pepspan_server.results.events.kinds import EventType, LocusClassification, read_locus


def read_variant_locus(
    gene_map: GeneMap, locus: dict[str, Any], span: Span, introns: Sequence[Span]
) -> LocusClassification:
    """Return the classification of a locus with VCF records, which may lie outside it.

    It is a variant or a stop read-through if they change an annotated protein. Across a new intron
    or outside those proteins, it has the type that it would have without them.
    """

    def packed(first: int, last: int) -> Span:
        return gene_map.span_of(locus["contig"], locus["strand"], first, last)

    variants, blocks = locus["variants"], [packed(*block) for block in locus["blocks"]]
    changes = [packed(v["position"], v["position"] + len(v["ref"]) - 1) for v in variants]
    models = [model for each in (*changes, span) for model in gene_map.models(each)]
    in_reference = read_locus(gene_map, span, introns, None)
    if in_reference and not set(introns) <= {each for model in models for each in model.introns}:
        return in_reference

    coding = [model for model in models if model.transcript.biotype is Biotype.CODING]
    with_indel = []
    for variant, (start, end) in zip(variants, changes, strict=True):
        # An insertion's record names only a base beside it.
        around = (start - 1, end + 1)
        for model in coding:
            stop = (model.cds[-1].end, model.cds[-1].end + 3)
            if variant["consequence"] == "stop lost" and overlap(around, stop):
                return LocusClassification(EventType.READ_THROUGH, model.transcript)
            is_indel = len(variant["ref"]) != len(variant["alt"])
            if is_indel and any(overlap(around, segment) for segment in model.cds):
                with_indel.append(model)
    # After an indel, the frame in the reference genome says nothing against the annotation.
    if in_reference and not with_indel:
        return in_reference

    def fit(model: GeneModel) -> tuple[int, ...]:
        """Return the bases of the peptide in the model's CDS, and in its exons."""
        return tuple(
            sum(overlap(block, part) for block in blocks for part in parts)
            for parts in (model.cds, model.exons)
        )

    site = tuple((each["position"], each["ref"], each["alt"]) for each in variants)
    best = max(with_indel or coding, key=fit)
    return LocusClassification(EventType.VARIANT, best.transcript, site)
