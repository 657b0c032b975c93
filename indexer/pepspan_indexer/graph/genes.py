"""From transcripts to what a graph needs of them: exons by reading frame, and introns by phase."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry.digestion import STOP
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_indexer.annotation.transcripts import Biotype, Span, Transcript
from pepspan_indexer.genome.codes import CodeMap
from pepspan_indexer.genome.strands import iupac_bits, packed_codon_table
from pepspan_indexer.graph.tracks import FRAMES, PROTEIN_STARTS, TRANSCRIBED

NO_PHASE = 3
"""The phase of an intron outside a CDS. Inside, it is the number of a codon's bases before it."""
_ASSUMED_UTR = 1000
"""The bases after a stop that a shifted reading may go on for, if the transcript ends there."""


class GraphGenome(NamedTuple):
    """The packed bases of both strands, and what is needed to place and translate transcripts."""

    bases: Bytes
    contigs: Mapping[str, Span]
    """The range of each contig on the forward strand."""
    codons: Bytes
    """The residue of each codon, by its genetic code's row and the `IUPAC` bits of its bases."""
    codes: CodeMap
    base_bits: Bytes
    """Those bits by ASCII code."""

    def packed(self, transcript: Transcript, spans: Iterable[Span]) -> list[Span]:
        """Return a transcript's spans in reading order, cut off at the end of the contig."""
        (start, end), size = self.contigs[transcript.contig], len(self.bases)
        own = [(start + a - 1, min(start + b, end)) for a, b in spans if start + a <= end]
        return own if transcript.strand == "+" else [(size - b, size - a) for a, b in own[::-1]]


def graph_genome(bases: Bytes, contigs: pa.Table, codes: CodeMap) -> GraphGenome:
    """Return the genome with these packed bases and this table of sequences."""
    ranges = {
        row["name"]: (row["position"], row["position"] + row["length"])
        for row in contigs.to_pylist()
    }
    return GraphGenome(
        bases, ranges, codes.tables(packed_codon_table), codes, iupac_bits().astype(np.uint8)
    )


class Genes(NamedTuple):
    """The distinct parts of some transcripts, as rows."""

    exons: Ints
    """A track, a start and an end."""
    introns: Ints
    """The donor, the acceptor, the phase and the number of the gene."""
    stops: Ints
    """The position of each base of a stop codon, in order."""


def genes_of(
    transcripts: Sequence[Transcript],
    genome: GraphGenome,
    reads_three_frames: bool,
) -> Genes:
    """Return the parts of the transcripts.

    Those without a CDS have their exons read in three frames if `reads_three_frames`, and else give
    only introns. The introns of an annotated CDS that holds a stop get no phase.
    """
    exons, introns, stops = array("q"), array("q"), array("q")
    numbers: dict[tuple[str, str, str], int] = {}
    for each in transcripts:
        own, phases = genome.packed(each, each.exons), dict[Span, Sequence[int]]()
        cds = genome.packed(each, each.cds) if each.biotype is Biotype.CODING else []
        if cds:
            cds, stop = _with_stop(cds, genome)
            stops.extend(stop)
            exons.extend(value for row in _coding_rows(cds, own, each) for value in row)
            if reads_three_frames or not each.is_broken:
                read = np.cumsum([b - a for a, b in cds]) - each.phase
                phases = {gap: [at % 3] for gap, at in zip(_gaps(cds), read.tolist(), strict=False)}
        elif reads_three_frames:
            tracks = (*FRAMES, TRANSCRIBED, PROTEIN_STARTS)
            exons.extend(value for span in own for track in tracks for value in (track, *span))
            phases = dict.fromkeys(_gaps(own), FRAMES)
        gene = numbers.setdefault((each.contig, each.strand, each.gene), len(numbers))
        for gap in {*_gaps(own), *phases}:
            for phase in phases.get(gap, [NO_PHASE]) if gap[0] < gap[1] else ():
                introns.extend((*gap, phase, gene))
    return Genes(_distinct(exons, 3), _distinct(introns, 4), _distinct(stops, 1)[:, 0])


def _gaps(spans: Sequence[Span]) -> list[Span]:
    return [(before[1], after[0]) for before, after in pairwise(spans)]


def _with_stop(cds: list[Span], genome: GraphGenome) -> tuple[list[Span], list[int]]:
    """Return a CDS that ends with a stop, or else with the codon after it, and the stop's bases."""
    start, end = cds[-1]
    codons = genome.codons[genome.codes.rows_at(np.array([start]))[0]]
    for own in (cds, [*cds[:-1], (start, end + 3)]):
        codon = [base for a, b in own[-3:] for base in range(max(a, b - 3), b)][-3:]
        if len(codon) == 3 and codons[*genome.base_bits[genome.bases[codon]]] == STOP:
            return own, codon
    return own, []


def _coding_rows(
    cds: list[Span], exons: list[Span], transcript: Transcript
) -> list[tuple[int, int, int]]:
    """Return the rows of `Genes.exons` for a coding transcript."""
    rows, read = [(TRANSCRIBED, *span) for span in exons], -transcript.phase
    for start, end in cds:
        rows.append(((start - read) % 3, start, end))
        read += end - start
    if not (transcript.phase or transcript.lacks_start):
        rows.append((PROTEIN_STARTS, cds[0][0], cds[0][0] + 1))
    if not exons or exons[-1][1] <= cds[-1][1]:
        rows.append((TRANSCRIBED, cds[-1][0], cds[-1][1] + _ASSUMED_UTR))
    return rows


def _distinct(values: Sequence[int], columns: int) -> Ints:
    return np.unique(np.array(values, np.int64).reshape(-1, columns), axis=0)
