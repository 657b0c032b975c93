"""Classifying the locus of a peptide that needs records of a VCF file."""

from typing import Any

from pepspan_indexer.annotation.transcripts import Biotype, Span
from pepspan_server.results.events.gene_map import GeneMap, GeneModel, overlap
from pepspan_server.results.events.kinds import EventType, LocusClassification


def read_variant_locus(gene_map: GeneMap, locus: dict[str, Any]) -> LocusClassification:
    """Return a locus as a stop read-through if it needs an annotated stop lost, else as a variant.

    Such a peptide tells of the sample's genome, so its frame says nothing against the annotation.
    Its variants may lie outside it, and it may lie beyond the end of their transcript.
    """

    def packed(first: int, last: int) -> Span:
        return gene_map.span_of(locus["contig"], locus["strand"], first, last)

    variants, blocks = locus["variants"], [packed(*block) for block in locus["blocks"]]
    changes = [packed(v["position"], v["position"] + len(v["ref"]) - 1) for v in variants]
    models = [model for span in (*changes, *blocks) for model in gene_map.models(span)]
    coding = [model for model in models if model.transcript.biotype is Biotype.CODING]
    for variant, change in zip(variants, changes, strict=True):
        for model in coding if variant["consequence"] == "stop lost" else ():
            # The bases that a VCF record names may be just those beside an insertion.
            if overlap(change, (model.cds[-1].end - 1, model.cds[-1].end + 4)):
                return LocusClassification(EventType.READ_THROUGH, model.transcript)

    def fit(model: GeneModel) -> tuple[int, ...]:
        """Return the bases of the variants and of the peptide in its CDS, then in its exons."""
        return tuple(
            sum(overlap(span, part) for span in spans for part in parts)
            for parts in (model.cds, model.exons)
            for spans in (changes, blocks)
        )

    best = max(models, key=fit, default=None)
    site = tuple((each["position"], each["ref"], each["alt"]) for each in variants)
    return LocusClassification(EventType.VARIANT, best.transcript if best else None, site)
