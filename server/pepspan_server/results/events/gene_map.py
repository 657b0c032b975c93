"""Gene models and open reading frames in the coordinates of the packed genome.

Both strands read forwards there. Spans count from 0 and exclude their end.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.annotation.transcripts import Biotype, Span, Transcript
from pepspan_indexer.index import Index

_BIN = 1 << 15
_LONGEST_FRAME = 40_000
"""The most codons that are read in search of a stop; titin's longest exon has under 6,000."""


class CdsSegment(NamedTuple):
    """The part of a CDS in one exon."""

    start: int
    end: int
    frame: int
    """The position of any of its codons, modulo 3."""


class GeneModel(NamedTuple):
    """A transcript with its exons and CDS in packed coordinates, in reading order."""

    transcript: Transcript
    exons: list[Span]
    cds: list[CdsSegment]
    """The coding segments, without the stop codon, which GFF3 includes and GTF does not."""

    @property
    def span(self) -> Span:
        """Return the range from the start of the first exon to the end of the last."""
        return self.exons[0][0], self.exons[-1][1]

    @property
    def introns(self) -> list[Span]:
        """Return the ranges between its exons."""
        return [(before[1], after[0]) for before, after in pairwise(self.exons)]


def overlap(one: tuple[int, ...], other: tuple[int, ...]) -> int:
    """Return the number of bases that two ranges share. Each begins with its start and end."""
    return max(min(one[1], other[1]) - max(one[0], other[0]), 0)


class GeneMap:
    """A lookup of the annotated transcripts and the open reading frames by genome position."""

    def __init__(self, index: Index, transcripts: Iterable[Transcript]) -> None:
        space = index.spaces[Origin.GENOME]
        self._frames, self.bases, self._size = space.residues, index.bases, 2 * index.forward_bases
        columns = (space.sequences[name].to_pylist() for name in ("name", "position", "length"))
        self._contigs = {name: place for name, *place in zip(*columns, strict=True)}
        self._bins: defaultdict[int, list[tuple[Span, Transcript]]] = defaultdict(list)
        for each in transcripts:
            span = self.span_of(each.contig, each.strand, each.exons[0][0], each.exons[-1][1])
            for number in range(span[0] // _BIN, span[1] // _BIN + 1):
                self._bins[number].append((span, each))

    def span_of(self, contig: str, strand: str, first: int, last: int) -> Span:
        """Return the packed span of a range in GFF coordinates, clipped to its contig."""
        position, length = self._contigs[contig]
        span = (position + min(first - 1, length), position + min(last, length))
        return span if strand == "+" else self.opposite(span)

    def opposite(self, span: Span) -> Span:
        """Return the span of the same bases on the other strand."""
        return self._size - span[1], self._size - span[0]

    def models(self, span: Span) -> list[GeneModel]:
        """Return the gene models on the span's strand that overlap or touch it."""
        near = (
            e for n in range(span[0] // _BIN, span[1] // _BIN + 1) for e in self._bins.get(n, ())
        )
        found = {
            id(each): each for extent, each in near if extent[0] <= span[1] and span[0] <= extent[1]
        }
        return [self._model(each) for each in found.values()]

    def is_broken(self, transcript: Transcript) -> bool:
        """Return whether a transcript's CDS holds a stop or runs off its contig."""
        if transcript.biotype is not Biotype.CODING:
            return False
        return transcript.is_broken or transcript.cds[-1][1] > self._contigs[transcript.contig][1]

    def open_frame(self, base: int) -> Span:
        """Return the stretch between two stops that holds the codon that begins at `base`."""
        at = self._residue_at(base)
        before, after = (
            part.tobytes().replace(b"\n", b"*").partition(b"*")[0]
            for part in (
                self._frames[:at][::-1][:_LONGEST_FRAME],
                self._frames[at:][:_LONGEST_FRAME],
            )
        )
        return base - 3 * len(before), base + 3 * len(after)

    def is_stop(self, base: int) -> bool:
        """Return whether the codon that begins at `base` is a stop."""
        return bool(self._frames[self._residue_at(base)] == ord("*"))

    def _residue_at(self, base: int) -> int:
        return base % 3 * (len(self._frames) // 3) + base // 3

    def _model(self, transcript: Transcript) -> GeneModel:
        """Convert a transcript to packed coordinates."""
        exons, coding = (
            sorted(self.span_of(transcript.contig, transcript.strand, *span) for span in spans)
            for spans in (transcript.exons, transcript.cds)
        )
        segments, phase = [], transcript.phase
        for start, end in coding:
            segments.append(CdsSegment(start, end, (start + phase) % 3))
            phase = (phase - (end - start)) % 3
        if segments and phase == 0 and self.is_stop((last := segments[-1]).end - 3):
            segments[-1] = last._replace(end=max(last.end - 3, last.start))
        return GeneModel(transcript, exons, segments)
