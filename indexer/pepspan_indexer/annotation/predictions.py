"""Reading predicted and assembled transcripts, as AUGUSTUS, BRAKER and StringTie write them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.annotation.contigs import PackedGenome
from pepspan_indexer.annotation.features import assemble
from pepspan_indexer.annotation.gff import GffFeature, read_features
from pepspan_indexer.annotation.junctions import check_motifs, motif_strands
from pepspan_indexer.annotation.transcripts import (
    Biotype,
    Span,
    Transcript,
    merged_spans,
    renamed,
)
from pepspan_indexer.annotation.translation import translate_all
from pepspan_indexer.support.text_files import line_error

_UNKNOWN_STRAND = "."


def read_predictions(
    path: Path, genome: PackedGenome, scratch: Path, progress: Progress
) -> list[Transcript]:
    """Read the transcripts, with the genome's contig names, and check that they fit the genome.

    A CDS includes its stop codon if the file gives one. A transcript without a strand comes once
    for each strand that it may lie on. `scratch` is a folder for any DNA that ends the file.
    """
    run, features = _AugustusRun(path), _PredictedFeatures(path)
    fasta = scratch / "predictions.fasta"
    parsed = assemble(features.stranded(read_features(path, fasta, progress, run.read_comment)))
    fasta.unlink(missing_ok=True)
    run.check_end(progress)
    transcripts = features.complete(parsed.transcripts)
    if not transcripts:
        raise InputError(f"{path}: has no exons or CDS; is it a GFF3 or GTF file of transcripts?")

    counts = Counter(each.contig for each in transcripts)
    names = genome.match_contigs(path, counts, "transcripts", progress, parsed.other_names)
    transcripts = _fitted(path, renamed(transcripts, names), genome, progress)

    coding = sum(bool(each.cds) for each in transcripts)
    facts = f"{len(transcripts):,} transcripts, {coding:,} of them with a CDS"
    if unstranded := sum(each.strand == _UNKNOWN_STRAND for each in transcripts):
        facts += f" and {unstranded:,} without a strand"
    progress.note(f"{path.name}: {facts}")
    return [each for transcript in transcripts for each in _on_each_strand(transcript, genome)]


class _AugustusRun:
    """The comments with which AUGUSTUS begins and ends its output, and each gene in it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.unfinished_runs = 0
        self.open_gene_line = 0

    def read_comment(self, line: int, text: str) -> None:
        """Take note of one comment line."""
        if text.startswith("# start gene"):
            self._check_gene_ended()
            self.open_gene_line = line
        elif text.startswith("# end gene"):
            self.open_gene_line = 0
        elif text.startswith("# This output was generated with AUGUSTUS"):
            self.unfinished_runs += 1
        elif text.startswith("# command line"):
            self.unfinished_runs -= 1

    def check_end(self, progress: Progress) -> None:
        """Fail if the file ended inside a gene, and warn if it ended before the run did."""
        self._check_gene_ended()
        if self.unfinished_runs > 0:
            progress.warn(
                f'{self.path}: lacks the "# command line" with which AUGUSTUS ends; if the run '
                "was cut off, its later genes are missing."
            )

    def _check_gene_ended(self) -> None:
        if self.open_gene_line:
            cause = "this gene has no end, so the file is cut off; let AUGUSTUS finish."
            raise line_error(self.path, self.open_gene_line, cause)


class _PredictedFeatures:
    """A filter before `assemble`, and the features that it holds back to be added afterwards."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.stop_codons: list[GffFeature] = []
        self.unstranded: list[GffFeature] = []
        self.extents: dict[tuple[str, str], Span] = {}
        self.repeats: dict[tuple[str, str], int] = {}
        """The line on which a transcript's name is used again, for another range of its contig."""

    def stranded(self, features: Iterable[GffFeature]) -> Iterator[GffFeature]:
        """Yield the parts of the transcripts that have a strand, with an exon for each CDS.

        Without exons, a CDS would be extended to its transcript's ends, but a partial gene of
        AUGUSTUS may begin or end in an intron.
        """
        for feature in features:
            if feature.kind.endswith("gene") or not self._is_needed(feature):
                continue
            is_coding = feature.kind in ("cds", "stop_codon")
            part = feature._replace(kind="exon") if is_coding else feature
            if feature.strand not in ("+", "-") and feature.kind not in ("region", "chromosome"):
                self.unstranded.append(part._replace(strand="+"))
                continue
            yield part
            if feature.kind == "cds":
                yield feature
            elif is_coding:
                self.stop_codons.append(feature._replace(kind="cds"))

    def _is_needed(self, feature: GffFeature) -> bool:
        """Record the extent of a transcript's own line, and return False for that of a GTF file.

        Exons of GTF name their gene themselves, and BRAKER may name their transcript differently.
        """
        if feature.kind not in ("transcript", "mrna"):
            return True
        attributes, extent = feature.attribute_map(), (feature.start, feature.end)
        key = feature.contig, attributes.get("transcript_id") or attributes.get("id", "")
        if self.extents.setdefault(key, extent) != extent:
            self.repeats.setdefault(key, feature.line)
        return "id" in attributes and "=" in feature.attributes

    def complete(self, transcripts: list[Transcript]) -> list[Transcript]:
        """Return the transcripts with their stop codons, and then those without a strand."""
        stops = {(t.contig, t.name): t.cds for t in assemble(self.stop_codons).transcripts}
        unstranded = assemble(self.unstranded).transcripts
        transcripts = transcripts + [replace(each, strand=_UNKNOWN_STRAND) for each in unstranded]
        for each in transcripts:
            if line := self.repeats.get(key := (each.contig, each.name)):
                cause = (
                    f"{each.name} names a second transcript on {each.contig}; give the files of "
                    "several runs one by one, not joined."
                )
                raise line_error(self.path, line, cause)
            if each.cds and key in stops:
                each.cds = merged_spans([*each.cds, *stops[key]])
                each.exons = merged_spans([*each.exons, *stops[key]])
        return transcripts


def _fitted(
    path: Path, transcripts: list[Transcript], genome: PackedGenome, progress: Progress
) -> list[Transcript]:
    """Return the transcripts as translation divides them.

    Fail if one runs off its contig, or if most CDS or introns do not fit the bases.
    """
    _check_ends(path, [each for each in transcripts if not each.marks.is_circular], genome)
    if any(each.biotype is Biotype.CODING for each in transcripts):
        translated = translate_all(path, transcripts, genome, progress)
        transcripts = [piece for each in translated for piece in each.pieces]
    _check_ends(path, transcripts, genome)
    introns = {intron for each in transcripts for intron in _introns(each, genome)}
    check_motifs(path, genome.forward, *np.array([*introns], np.int64).reshape(-1, 2).T)
    return transcripts


def _check_ends(path: Path, transcripts: list[Transcript], genome: PackedGenome) -> None:
    """Fail if a transcript runs off its contig."""
    for each in transcripts:
        if (end := each.exons[-1][1]) > (length := genome.lengths[each.contig]):
            raise InputError(
                f"{path}: {each.name} ends at {end:,}, but {each.contig} has {length:,} bases, so "
                "the file is probably for another assembly; give the genome that it was made for."
            )


def _introns(transcript: Transcript, genome: PackedGenome) -> list[Span]:
    """Return a transcript's introns as half-open ranges of the packed forward strand."""
    start = genome.starts[transcript.contig]
    return [(start + left[1], start + right[0] - 1) for left, right in pairwise(transcript.exons)]


def _on_each_strand(transcript: Transcript, genome: PackedGenome) -> list[Transcript]:
    """Return the transcript on its own strand, else on that of most splice motifs, else on both."""
    if transcript.strand != _UNKNOWN_STRAND:
        return [transcript]
    strands = "+-"
    introns = np.array(_introns(transcript, genome), np.int64)
    if len(introns) and (votes := motif_strands(genome.forward, *introns.T).sum()):
        strands = "+" if votes > 0 else "-"
    return [replace(transcript, strand=strand) for strand in strands]
