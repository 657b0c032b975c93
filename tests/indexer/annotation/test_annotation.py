"""One gene gives one protein in every GFF dialect, and contigs are matched or refused."""

import gzip

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import back_translate, random_dna, reverse_complement, with_intron
from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_indexer.index import Index
from tests.builders import write_fasta

RANDOM = np.random.default_rng(4)
PROTEIN = "MSTNPKPQRKTLEDAFGHYVWRCDEAAGLSK"
# The intron cuts codon 14 after one base. On the minus strand the exons are 241-280 and 101-156.
GENE = with_intron(RANDOM, back_translate(RANDOM, PROTEIN + "*"), 40, 84)
DNA = random_dna(RANDOM, 100) + reverse_complement(GENE) + random_dna(RANDOM, 100)


def lines(*rows, contig="I"):
    return "".join(
        f"{contig}\tx\t{kind}\t{start}\t{end}\t.\t-\t{phase}\t{attributes}\n"
        for kind, start, end, phase, attributes in rows
    )


def coding(attributes, first_base=101):
    return ("CDS", first_base, 156, 2, attributes), ("CDS", 241, 280, 0, attributes)


GTF = 'gene_id "G1"; transcript_id "T1"; protein_id "P1";'
DIALECTS = {
    "ncbi": (
        ("gene", 91, 290, ".", "ID=gene-G1;locus_tag=G1"),
        ("mRNA", 91, 290, ".", "ID=rna-T1;Parent=gene-G1"),
        *coding("ID=cds-P1;Parent=rna-T1;protein_id=P1;product=a%2Cb"),
    ),
    "ncbi prokaryote": (
        ("gene", 101, 280, ".", "ID=gene0;locus_tag=G1"),
        *coding("ID=cds0;Parent=gene0;protein_id=P1;transl_table=11"),
    ),
    "ensembl": (
        *coding("ID=CDS:P1;Parent=transcript:T1;protein_id=P1"),
        ("mRNA", 91, 290, ".", "ID=transcript:T1;Parent=gene:G1;biotype=protein_coding"),
        ("gene", 91, 290, ".", "ID=gene:G1;gene_id=G1"),
    ),
    "tair": (
        ("gene", 91, 290, ".", "ID=G1"),
        ("mRNA", 91, 290, ".", "ID=P1;Parent=G1"),
        ("protein", 101, 280, ".", "ID=P1-Protein;Derives_from=P1"),
        *coding("Parent=P1,P1-Protein;"),
    ),
    "prokka": coding("ID=P1;locus_tag=G1"),
    "gtf": (
        ("gene", 91, 290, ".", 'gene_id "G1";'),
        ("exon", 91, 156, ".", GTF),
        *coding(GTF, 104),
    ),
}


def build(folder, text, genome=None, **settings):
    (gff := folder / "genes.gff").write_bytes(gzip.compress(text.encode()))
    fastas = [write_fasta(folder / "g.fa", **genome or {"I": DNA})] if genome != {} else []
    return Index(
        pepspan.index(folder / "index", genome=fastas, annotation=gff, max_intron=0, **settings)
    )


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(tmp_path, dialect):
    index = build(tmp_path, "##gff-version 3\n" + lines(*DIALECTS[dialect]))
    assert [(each.gene, each.protein) for each in index.transcripts()] == [("G1", "P1")]
    assert index.spaces["protein"].residues.tobytes().split() == [PROTEIN.encode()]


def test_prokkas_dna_is_the_genome_and_a_fasta_replaces_its_proteins(tmp_path):
    text, fasta = lines(*DIALECTS["prokka"]), write_fasta(tmp_path / "p.fa", other="ELVISLIVESK")
    with pytest.raises(SettingError, match="holds no DNA"):
        build(tmp_path, text, {})
    index = build(tmp_path, f"{text}##FASTA\n>I\n{DNA}\n", {}, proteins=fasta)
    assert index.spaces["protein"].sequences["name"].to_pylist() == ["other"]
    assert index.annotated_residues.tobytes().split() == [PROTEIN.encode()]


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("chrI", "I"), ("1", "Chr01"), ("chrM", "Mito"), ("NC_001133", "NC_001133.9")],
)
def test_contigs_are_matched(tmp_path, theirs, ours):
    index = build(tmp_path, lines(*DIALECTS["tair"], contig=theirs), {ours: DNA, "other": DNA[:30]})
    assert index.transcripts()[0].contig == ours


def test_contigs_that_cannot_be_matched_are_an_error_until_aliased(tmp_path):
    text = lines(*DIALECTS["tair"]) + lines(*DIALECTS["prokka"], contig="scaffold7")
    genome = {"I": DNA, "AB12": DNA, "long": DNA * 30}
    with pytest.raises(InputError, match=r"scaffold7 .* AB12.*--contig-alias"):
        build(tmp_path, text, genome)
    with pytest.raises(SettingError, match="Did you mean AB12"):
        build(tmp_path, text, genome, contig_aliases="scaffold7=AB1")
    index = build(tmp_path, text, genome, contig_aliases=["scaffold7=AB12"])
    assert [each.contig for each in index.transcripts()] == ["I", "AB12"]


def test_wormbase_predictions_and_cds_without_a_strand_give_no_proteins(tmp_path):
    others = "I\thistory\tCDS\t1\t90\t.\t+\t0\tID=old\nI\tWormBase\tCDS\t1\t90\t.\t.\t0\tID=odd\n"
    index = build(tmp_path, lines(*DIALECTS["tair"]).replace("\tx\t", "\tWormBase\t") + others)
    assert index.annotated_residues.tobytes().split() == [PROTEIN.encode()]


def test_a_cds_may_cross_the_origin(tmp_path):
    gene = back_translate(RANDOM, PROTEIN + "*")
    text = "I\tx\tCDS\t151\t246\t.\t+\t0\tID=a\n"
    index = build(tmp_path, text, {"I": gene[46:] + random_dna(RANDOM, 100) + gene[:46]})
    assert index.annotated_residues.tobytes().split() == [PROTEIN.encode()]


def test_the_annotation_of_another_assembly_is_refused(tmp_path):
    text = lines(*(("CDS", start, start + 599, 0, f"ID=c{start}") for start in range(1, 9000, 700)))
    with pytest.raises(InputError, match="another assembly"):
        build(tmp_path, text, {"I": random_dna(RANDOM, 10_000)})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("I\tx\tCDS\t9\t3\t.\t+\t0\tID=a", "line 1: .* is not a range"),
        ("#\nI\tx\tCDS\t1\t3\t.\tf\t0\tID=a", "line 2: a CDS needs the strand"),
        ("I\t100\t200\tname", "9 columns"),
        ("##gff-version 3\n", "has no genes"),
    ],
)
def test_bad_lines_are_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        build(tmp_path, text)
