"""Classifying the locus of a novel peptide by how it relates to the annotated genes around it."""

from collections.abc import Iterable, Iterator
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from pepspan_indexer.annotation.transcripts import Biotype, Span, Transcript
from pepspan_server.results.events.gene_map import GeneMap, GeneModel, overlap

_LEAST_OVERLAP = 9
"""The fewest bases of overlap with a CDS or exon that count. Bacterial genes often share a few."""

_START_CODONS = (b"ATG", b"GTG", b"TTG")


class EventType(StrEnum):
    """The types of event, in order of precedence: a locus gets the first type that fits."""

    VARIANT = "variant"
    EXON_SKIPPING = "exon skipping"
    NOVEL_JUNCTION = "novel junction"
    ALTERNATIVE_START = "alternative start"
    EXON_EXTENSION = "exon extension"
    READ_THROUGH = "stop read-through"
    PSEUDOGENE = "pseudogene"
    FRAME_SHIFT = "frame shift"
    TRANSLATED_UTR = "translated UTR"
    NOVEL_EXON = "novel exon"
    ANTISENSE = "antisense"
    NOVEL_GENE = "novel gene"


class LocusClassification(NamedTuple):
    """The event type of a locus, and the annotated transcript that it concerns, if any."""

    kind: EventType
    transcript: Transcript | None = None


class ExonPiece(NamedTuple):
    """The part of a peptide's locus in one exon, in packed bases."""

    start: int
    end: int
    first_codon: int
    """The position of its first whole codon."""


def read_locus(
    gene_map: GeneMap, span: Span, intron: Span | None, substituted: int | None
) -> LocusClassification | None:
    """Return the classification of a locus, or None if an annotated CDS encodes it as it is.

    `substituted` is the position of a variant's changed codon.
    """
    if intron is None:
        pieces = [ExonPiece(*span, span[0])]
    else:
        after = ExonPiece(intron[1], span[1], intron[1] + (span[0] - intron[0]) % 3)
        pieces = [ExonPiece(span[0], intron[0], span[0]), after]
    models = gene_map.models(span)
    if substituted is not None:
        for model in (each for each in models if each.transcript.biotype is Biotype.CODING):
            if model.cds[-1].end == substituted and gene_map.is_stop(substituted):
                return LocusClassification(EventType.READ_THROUGH, model.transcript)
            if _is_coding(pieces[0], model):
                return LocusClassification(EventType.VARIANT, model.transcript)
    if intron is not None and not any(intron in _introns(model) for model in models):
        return _best(_classify_new_junction(pieces, intron, models)) or _classify_intergenic(
            gene_map, span, True
        )
    novel = [piece for piece in pieces if not any(_is_coding(piece, model) for model in models)]
    if not novel:
        # Two annotated exons, joined by an annotated intron in a way that no transcript has.
        return (
            LocusClassification(EventType.NOVEL_JUNCTION, models[0].transcript) if intron else None
        )
    return _best(
        option for piece in novel for option in _classify_piece(gene_map, piece)
    ) or _classify_intergenic(gene_map, span, False)


def _best(classifications: Iterable[LocusClassification]) -> LocusClassification | None:
    """Return the classification whose type has the highest precedence, or None."""
    return min(
        classifications,
        key=lambda classification: list(EventType).index(classification.kind),
        default=None,
    )


def _introns(model: GeneModel) -> list[Span]:
    return [(before[1], after[0]) for before, after in pairwise(model.exons)]


def _is_coding(piece: ExonPiece, model: GeneModel) -> bool:
    """Return whether the piece lies within the model's CDS, in its frame."""
    return model.transcript.biotype is Biotype.CODING and any(
        each.start <= piece.start and piece.end <= each.end and each.frame == piece.first_codon % 3
        for each in model.cds
    )


def _classify_new_junction(
    pieces: list[ExonPiece], intron: Span, models: list[GeneModel]
) -> Iterator[LocusClassification]:
    """Yield the possible classifications of a locus whose intron is not annotated."""
    exons = [exon for model in models for exon in model.exons]
    in_exons = sum(any(overlap(piece, exon) for exon in exons) for piece in pieces)
    for model in models:
        transcript, introns = model.transcript, _introns(model)
        if transcript.biotype is Biotype.PSEUDOGENE:
            yield LocusClassification(EventType.PSEUDOGENE, transcript)
        elif all(
            any(annotated[side] == intron[side] for annotated in introns) for side in range(2)
        ):
            yield LocusClassification(EventType.EXON_SKIPPING, transcript)
        elif in_exons == 2:
            yield LocusClassification(EventType.NOVEL_JUNCTION, transcript)
        elif in_exons or all(overlap(piece, model.span) for piece in pieces):
            yield LocusClassification(EventType.NOVEL_EXON, transcript)


def _classify_piece(gene_map: GeneMap, piece: ExonPiece) -> Iterator[LocusClassification]:
    """Yield the possible classifications of a piece that lies in no CDS in frame."""
    frame = gene_map.open_frame(piece.first_codon)
    for model in gene_map.models((min(frame[0] - 3, piece.start), max(frame[1], piece.end))):
        transcript = model.transcript
        if transcript.biotype is Biotype.PSEUDOGENE and overlap(piece, model.span):
            yield LocusClassification(EventType.PSEUDOGENE, transcript)
        elif transcript.biotype is Biotype.CODING:
            yield from (
                LocusClassification(kind, transcript)
                for kind in _event_types(gene_map, piece, frame, model)
            )


def _event_types(
    gene_map: GeneMap, piece: ExonPiece, frame: Span, model: GeneModel
) -> Iterator[EventType]:
    """Yield the event types that fit a piece and its open frame, given one coding transcript."""
    for number, segment in enumerate(model.cds):
        if segment.frame != piece.first_codon % 3:
            if overlap(piece, segment) >= min(_LEAST_OVERLAP, piece.end - piece.start):
                yield EventType.FRAME_SHIFT
        elif overlap(frame, segment):
            is_before_start = number == 0 and piece.start < segment.start
            yield EventType.ALTERNATIVE_START if is_before_start else EventType.EXON_EXTENSION
    is_in_exon = any(overlap(piece, exon) >= _LEAST_OVERLAP for exon in model.exons)
    if frame[0] == model.cds[-1].end + 3:
        # In an operon the next gene often follows in the same frame, with a start of its own.
        codons = gene_map.bases[frame[0] : piece.first_codon + 3].tobytes()
        if is_in_exon or not any(
            codons[at : at + 3] in _START_CODONS for at in range(0, len(codons), 3)
        ):
            yield EventType.READ_THROUGH
    if is_in_exon:
        yield EventType.TRANSLATED_UTR
    elif model.span[0] <= piece.start and piece.end <= model.span[1]:
        yield EventType.NOVEL_EXON


def _classify_intergenic(gene_map: GeneMap, span: Span, is_spliced: bool) -> LocusClassification:
    """Classify a locus that no gene on its strand explains: as antisense, or else as novel."""
    opposite = gene_map.opposite(span)
    for model in gene_map.models(opposite):
        is_gene = model.transcript.biotype is not Biotype.NONCODING
        if is_gene and overlap(opposite, model.span) > (span[1] - span[0]) / 2:
            return LocusClassification(EventType.ANTISENSE, model.transcript)
    return LocusClassification(EventType.NOVEL_JUNCTION if is_spliced else EventType.NOVEL_GENE)
