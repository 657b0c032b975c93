"""Every predictor's file gives the same transcript, and one that does not fit is refused."""

import csv
import io

import pytest

from pepspan_engine.runtime.errors import InputError
from pepspan_indexer.annotation.predictions import read_predictions
from tests.indexer.annotation.two_genes import on_each_copy, tabbed

CDS = [(101, 140), (225, 280)]
IDS = 'transcript_id "g1.t1"; gene_id "g1";'


def gff(*rows, contig="I", strand="+"):
    """Return a line for each row of a type, a start, an end, a phase and the attributes."""
    lines = (f"{contig} x {kind} {a} {b} . {strand} {p} {text}" for kind, a, b, p, text in rows)
    return tabbed(*lines, tabs=8)


def coding(attributes, last_base=280):
    return ("CDS", 101, 140, 0, attributes), ("CDS", 225, last_base, 2, attributes)


def augustus(body):
    return (
        "# This output was generated with AUGUSTUS (version 3.5.0).\n"
        f"# start gene g1\n{body}# end gene g1\n###\n# command line:\n"
    )


def stringtie(strand, exons=CDS, contig="I"):
    ids = 'gene_id "S.1"; transcript_id "S.1.1"; cov "2.5";'
    rows = [("transcript", exons[0][0], exons[-1][1]), *(("exon", *each) for each in exons)]
    return gff(*((*row, ".", ids) for row in rows), contig=contig, strand=strand)


GTF = gff(("gene", 101, 280, ".", "g1"), ("transcript", 101, 280, ".", "g1.t1"), *coding(IDS))
DIALECTS = {
    "augustus": augustus(GTF),
    "augustus gff3": augustus(
        gff(
            ("gene", 101, 280, ".", "ID=g1"),
            ("transcript", 101, 280, ".", "ID=g1.t1;Parent=g1"),
            ("intron", 141, 224, ".", "Parent=g1.t1"),
            *coding("ID=g1.t1.cds;Parent=g1.t1"),
        )
    ),
    "stop codon apart": gff(*coding(IDS, 277), ("stop_codon", 278, 280, 0, IDS)),
    "braker": gff(
        ("gene", 101, 280, ".", "g1"),
        ("transcript", 101, 280, ".", "file_1_g1.t1"),
        *coding(IDS),
        *(("exon", *each, ".", IDS) for each in CDS),
        ("intron", 141, 224, ".", IDS),
    ),
}


@pytest.fixture
def read(saved, genome, messages, tmp_path):
    return lambda text: read_predictions(saved(text), genome, tmp_path, messages)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(read, messages, dialect):
    [found] = read(DIALECTS[dialect])
    assert (found.name, found.gene, found.contig, found.strand) == ("g1.t1", "g1", "I", "+")
    assert found.exons == found.cds == CDS
    assert "stop" not in messages.notes
    assert not messages.warnings


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("text", [*DIALECTS.values(), stringtie("+")], ids=[*DIALECTS, "stringtie"])
def test_a_file_that_was_saved_as_a_table_reads_the_same(read, text, quoting):
    writer = csv.writer(table := io.StringIO(), delimiter="\t", quoting=quoting)
    writer.writerows(line.split("\t") for line in text.splitlines())
    assert read(table.getvalue()) == read(text)


def test_sampled_alternatives_are_transcripts_of_one_gene(read):
    other = IDS.replace("t1", "t2")
    second = gff(("transcript", 101, 139, ".", "g1.t2"), ("CDS", 101, 139, 0, other))
    found = [(each.gene, each.name, each.cds) for each in read(augustus(GTF + second))]
    assert found == [("g1", "g1.t1", CDS), ("g1", "g1.t2", [(101, 139)])]


def test_a_gene_that_begins_in_an_intron_keeps_its_phase_and_gains_no_exon(read):
    rows = ("transcript", 101, 380, ".", "ID=t"), ("CDS", 101, 156, 2, "Parent=t")
    [found] = read(gff(*rows, contig="chrII", strand="-"))
    assert (found.contig, found.exons, found.phase) == ("II", [(101, 156)], 2)


def test_a_stop_codon_extends_the_exons_also_where_a_bare_name_groups_the_lines(read):
    [found] = read(gff(*coding("g1", 277), ("stop_codon", 278, 280, 0, "g1")))
    assert found.exons == found.cds == CDS


def test_untranslated_regions_are_part_of_the_exons(read):
    [found] = read(GTF + gff(("5'-UTR", 91, 100, ".", IDS), ("3'-UTR", 281, 300, ".", IDS)))
    assert (found.exons, found.cds) == ([(91, 140), (225, 300)], CDS)


@pytest.mark.parametrize(
    ("strand", "exons", "contig", "strands"),
    [
        ("-", CDS, "I", ["-"]),
        (".", CDS, "I", ["+"]),
        (".", [(101, 156), (241, 280)], "II", ["-"]),
        (".", [(101, 140)], "I", ["+", "-"]),
    ],
)
def test_the_strand_is_as_stated_or_that_of_the_motifs_or_both(
    read, strand, exons, contig, strands
):
    found = read(stringtie(strand, exons, contig))
    assert [(t.strand, t.exons, t.cds) for t in found] == [(each, exons, []) for each in strands]


def test_an_unfinished_run_and_an_unknown_contig_give_warnings(read, messages):
    text = augustus(GTF).removesuffix("# command line:\n") + stringtie("+", contig="scaffold7")
    assert len(read(text)) == 1
    assert "if the run was cut off" in messages.warnings
    assert "left out 1 of 2 transcripts, on scaffold7" in messages.warnings


REFUSED = {
    "has no exons or CDS": "# nothing\n",
    "line 2: this gene has no end": augustus(GTF).partition("# end")[0],
    "line 6: g1.t1 names a second transcript": GTF + GTF.replace("280", "139").replace("225", "9"),
    "scaffold7 are not in the genome.*--contig-alias": stringtie("+", contig="scaffold7"),
    "ends at 381, but I has 380 bases": stringtie("+", [(101, 381)]),
    "30 of the 30 CDS in all hold a stop": on_each_copy(gff(("CDS", 101, 380, 1, IDS))),
    "30 of its 30 introns.*another assembly": on_each_copy(stringtie("+", [(9, 20), (60, 90)])),
    "line 1: .* write plain digits": GTF.replace("101", "1.01E+02"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_errors_name_their_cause(read, cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause])
