"""What one locus of a novel peptide says about the genes around it."""

from collections.abc import Iterable, Iterator
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from pepspan_indexer.annotation.transcripts import Biotype, Span, Transcript
from pepspan_server.results.events.landscape import GeneModel, Landscape, overlap

_LEAST_OUT_OF_FRAME = 9
"""Bases. Neighbouring genes of bacteria often share a few."""

_START_CODONS = (b"ATG", b"GTG", b"TTG")


class Kind(StrEnum):
    """Where a locus can be read in several ways, the first of these is taken."""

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


class Reading(NamedTuple):
    kind: Kind
    transcript: Transcript | None = None


class Piece(NamedTuple):
    """The part of a peptide in one exon."""

    start: int
    end: int
    first_codon: int


def read_locus(
    land: Landscape, span: Span, intron: Span | None, substituted: int | None
) -> Reading | None:
    """`substituted` is a variant's changed codon. None if an annotated CDS has it as it is."""
    if intron is None:
        pieces = [Piece(*span, span[0])]
    else:
        after = Piece(intron[1], span[1], intron[1] + (span[0] - intron[0]) % 3)
        pieces = [Piece(span[0], intron[0], span[0]), after]
    models = land.models(span)
    if substituted is not None:
        for model in (each for each in models if each.transcript.biotype is Biotype.CODING):
            if model.cds[-1].end == substituted and land.is_stop(substituted):
                return Reading(Kind.READ_THROUGH, model.transcript)
            if _is_coding(pieces[0], model):
                return Reading(Kind.VARIANT, model.transcript)
    if intron is not None and not any(intron in _introns(model) for model in models):
        return _best(_of_a_new_junction(pieces, intron, models)) or _elsewhere(land, span, True)
    novel = [piece for piece in pieces if not any(_is_coding(piece, model) for model in models)]
    if not novel:
        # Two annotated exons, joined by an annotated intron in a way that no transcript has.
        return Reading(Kind.NOVEL_JUNCTION, models[0].transcript) if intron else None
    return _best(r for piece in novel for r in _of_a_piece(land, piece)) or _elsewhere(
        land, span, False
    )


def _best(readings: Iterable[Reading]) -> Reading | None:
    return min(readings, key=lambda reading: list(Kind).index(reading.kind), default=None)


def _introns(model: GeneModel) -> list[Span]:
    return [(before[1], after[0]) for before, after in pairwise(model.exons)]


def _is_coding(piece: Piece, model: GeneModel) -> bool:
    return model.transcript.biotype is Biotype.CODING and any(
        each.start <= piece.start and piece.end <= each.end and each.frame == piece.first_codon % 3
        for each in model.cds
    )


def _of_a_new_junction(
    pieces: list[Piece], intron: Span, models: list[GeneModel]
) -> Iterator[Reading]:
    exons = [exon for model in models for exon in model.exons]
    in_exons = sum(any(overlap(piece, exon) for exon in exons) for piece in pieces)
    for model in models:
        transcript, introns = model.transcript, _introns(model)
        if transcript.biotype is Biotype.PSEUDOGENE:
            yield Reading(Kind.PSEUDOGENE, transcript)
        elif all(any(own[side] == intron[side] for own in introns) for side in range(2)):
            yield Reading(Kind.EXON_SKIPPING, transcript)
        elif in_exons == 2:
            yield Reading(Kind.NOVEL_JUNCTION, transcript)
        elif in_exons or all(overlap(piece, model.span) for piece in pieces):
            yield Reading(Kind.NOVEL_EXON, transcript)


def _of_a_piece(land: Landscape, piece: Piece) -> Iterator[Reading]:
    frame = land.open_frame(piece.first_codon)
    for model in land.models((min(frame[0] - 3, piece.start), max(frame[1], piece.end))):
        transcript = model.transcript
        if transcript.biotype is Biotype.PSEUDOGENE and overlap(piece, model.span):
            yield Reading(Kind.PSEUDOGENE, transcript)
        elif transcript.biotype is Biotype.CODING:
            yield from (Reading(kind, transcript) for kind in _kinds(land, piece, frame, model))


def _kinds(land: Landscape, piece: Piece, frame: Span, model: GeneModel) -> Iterator[Kind]:
    for number, segment in enumerate(model.cds):
        if segment.frame != piece.first_codon % 3:
            if overlap(piece, segment) >= min(_LEAST_OUT_OF_FRAME, piece.end - piece.start):
                yield Kind.FRAME_SHIFT
        elif overlap(frame, segment):
            is_before_start = number == 0 and piece.start < segment.start
            yield Kind.ALTERNATIVE_START if is_before_start else Kind.EXON_EXTENSION
    is_in_exon = any(overlap(piece, exon) >= _LEAST_OUT_OF_FRAME for exon in model.exons)
    if frame[0] == model.cds[-1].end + 3:
        # In an operon the next gene often follows in the same frame, with a start of its own.
        codons = land.bases[frame[0] : piece.first_codon + 3].tobytes()
        if is_in_exon or not any(
            codons[at : at + 3] in _START_CODONS for at in range(0, len(codons), 3)
        ):
            yield Kind.READ_THROUGH
    if is_in_exon:
        yield Kind.TRANSLATED_UTR
    elif model.span[0] <= piece.start and piece.end <= model.span[1]:
        yield Kind.NOVEL_EXON


def _elsewhere(land: Landscape, span: Span, is_spliced: bool) -> Reading:
    opposite = land.opposite(span)
    for model in land.models(opposite):
        is_gene = model.transcript.biotype is not Biotype.NONCODING
        if is_gene and overlap(opposite, model.span) > (span[1] - span[0]) / 2:
            return Reading(Kind.ANTISENSE, model.transcript)
    return Reading(Kind.NOVEL_JUNCTION if is_spliced else Kind.NOVEL_GENE)
