"""The human loci as a known answer: a genome and proteins in which 328 real junctions are novel."""

import csv
import gzip
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pepspan
from benchmarks.datasets import DATA, DATASETS
from pepspan.demo.simulation import random_dna
from pepspan_indexer.building.fasta import read_fasta
from pepspan_indexer.genome.strands import reverse_complement

LOCI = DATA / "human_loci"
_PADDING_CONTIG = 20_000_000

_ACCEPTED = """
    SELECT replace(sequence, 'I', 'L') AS sequence, contig, intron_start, intron_end
    FROM peptides JOIN loci USING (search_id, sequence)
    WHERE origin = 'spliced' AND q_value <= 0.01 AND NOT is_decoy
    QUALIFY row_number() OVER (PARTITION BY sequence ORDER BY intron_probability DESC, contig) = 1
"""

Intron = tuple[str, int, int]


class Truth(NamedTuple):
    """Coordinates are those of the genome that `write_genome` writes."""

    peptides: dict[str, set[Intron]]
    introns: set[Intron]
    fold: dict[str, int]
    """By contig: 0 or 1."""


class Judged(NamedTuple):
    """Accepted spliced peptides, each by its most probable intron."""

    right: set[str]
    """Listed peptides with their listed intron."""
    false: set[str]
    """Those whose intron is not annotated."""
    accepted: set[str]


def contigs() -> Iterator[tuple[str, bytes, bool, int]]:
    """Yield each locus's name and DNA, whether it is to be reversed, and its fold."""
    for number, entry in enumerate(read_fasta(LOCI / "genome.fna.gz")):
        yield entry.name, entry.sequence.upper(), bool(number % 2), number // 2 % 2


def write_genome(
    path: Path, shuffled: bool = False, padded_to_mb: int = 0, only: Collection[str] = ()
) -> Path:
    """Write the loci, or `only` these, every other one reversed. Padding is simulated DNA."""
    random, size = np.random.default_rng(0), 0
    with path.open("wb") as file:
        for name, dna, is_reversed, _ in contigs():
            if only and name not in only:
                continue
            own = random.permutation(np.frombuffer(dna, np.uint8)).tobytes() if shuffled else dna
            file.write(
                b">%s\n%s\n" % (name.encode(), reverse_complement(own) if is_reversed else own)
            )
            size += len(dna)
        for start in range(size, padded_to_mb * 10**6, _PADDING_CONTIG):
            padding = random_dna(random, min(_PADDING_CONTIG, padded_to_mb * 10**6 - start))
            file.write(f">padding{start}\n{padding}\n".encode())
    return path


def gff_lines() -> Iterator[list[str]]:
    with gzip.open(LOCI / "genes.gff.gz", "rt") as file:
        yield from (line.split("\t") for line in file if not line.startswith("#"))


def write_training_fold(folder: Path, fold: int) -> tuple[Path, Path]:
    """Write the DNA and the genes of one half of the loci."""
    own = {name: dna for name, dna, _, each in contigs() if each == fold}
    genome, genes = folder / f"fold-{fold}.fasta", folder / f"fold-{fold}.gff"
    genome.write_bytes(b"".join(b">%s\n%s\n" % (name.encode(), dna) for name, dna in own.items()))
    genes.write_text("".join("\t".join(cells) for cells in gff_lines() if cells[0] in own))
    return genome, genes


def placed_intron(intron: Intron, size: int, is_reversed: bool) -> Intron:
    """Return an intron of a locus as it is in the written genome, or the other way round."""
    contig, start, end = intron
    return (contig, size + 1 - end, size + 1 - start) if is_reversed else intron


def read_truth() -> Truth:
    sizes = {name: (len(dna), is_reversed, fold) for name, dna, is_reversed, fold in contigs()}

    def placed(contig: str, start: int, end: int) -> Intron:
        return placed_intron((contig, start, end), *sizes[contig][:2])

    peptides, exons = dict[str, set[Intron]](), dict[tuple[str, str], list[tuple[int, int]]]()
    with (LOCI / "junction_peptides.tsv").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            intron = placed(row["contig"], int(row["intron_start"]), int(row["intron_end"]))
            peptides.setdefault(row["peptide"], set()).add(intron)
    for cells in gff_lines():
        if cells[2] == "exon":
            exons.setdefault((cells[0], cells[8]), []).append((int(cells[3]), int(cells[4])))
    introns = {
        placed(contig, before[1] + 1, after[0] - 1)
        for (contig, _), own in exons.items()
        for before, after in zip(sorted(own), sorted(own)[1:], strict=False)
    }
    return Truth(peptides, introns, {name: facts[2] for name, facts in sizes.items()})


def write_proteins(path: Path, truth: Truth) -> Path:
    """Write the human proteins that hold none of the listed peptides."""
    sought = [peptide.encode() for peptide in truth.peptides]
    with path.open("wb") as file:
        for entry in read_fasta(DATASETS["jurkat"].proteins):
            folded = entry.sequence.replace(b"I", b"L")
            if not any(peptide in folded for peptide in sought):
                file.write(b">%s\n%s\n" % (entry.name.encode(), entry.sequence))
    return path


def write_every_nth_spectrum(path: Path, step: int, first: int = 0) -> Path:
    """Write an even sample of the Jurkat run."""
    with gzip.open(DATASETS["jurkat"].spectra, "rt") as file:
        blocks = file.read().split("BEGIN IONS")[1:]
    path.write_text("".join(f"BEGIN IONS{block}" for block in blocks[first::step]))
    return path


def judge(store: Path, truth: Truth, fold: int | None = None) -> Judged:
    """Judge a store's spliced peptides: all, or those on the loci of one fold.

    Those on the padding count towards fold 0.
    """
    rows = (tuple(row.values()) for row in pepspan.sql(store, _ACCEPTED).to_pylist())
    found = {row[0]: row[1:] for row in rows if fold in (None, truth.fold.get(row[1], 0))}
    return Judged(
        {each for each, intron in found.items() if intron in truth.peptides.get(each, ())},
        {each for each, intron in found.items() if intron not in truth.introns},
        set(found),
    )
