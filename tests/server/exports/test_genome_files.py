"""BED12, proBed, hints and the FASTA of novel peptides."""

import re
import shutil
import subprocess
from collections import defaultdict
from itertools import pairwise

import pyarrow.parquet as pq
import pytest

import pepspan
from pepspan.demo.simulation import reverse_complement
from pepspan_engine.runtime.errors import InputError
from pepspan_server.store.hit_store import accepted
from pepspan_server.store.schema import SCHEMAS
from tests import planted_loci
from tests.planted_loci import CASES, forward


def translated(dna):
    return planted_loci.translated(dna).replace("I", "L")


def fields(path):
    return [line.split("\t") for line in path.read_text().splitlines() if line[0] != "#"]


@pytest.mark.parametrize("name", ["x.bed", "x.pro.bed"])
def test_bedtools_returns_the_dna_of_each_peptide(varied, export, tmp_path, name):
    if not shutil.which("bedtools"):
        pytest.skip("needs bedtools on the PATH")
    rows = fields(export(varied.result, name, everything=True))
    assert {(row[5], row[9]) for row in rows} == {(s, n) for s in "+-" for n in "12"}
    (bed := tmp_path / "12.bed").write_text("".join("\t".join(r[:12]) + "\n" for r in rows))
    genome = shutil.copy(varied.genome, tmp_path)
    command = ["bedtools", "getfasta", "-fi", genome, "-bed", bed, "-s", "-split", "-tab"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    for row, line in zip(rows, lines, strict=True):
        letters = list(row[3].partition("_")[0])
        if change := re.search(r"_(\D)(\d+)[A-Z]", row[3]):
            letters[int(change[2]) - 1] = change[1]
        assert translated(line.split("\t")[1]) == "".join(letters).replace("I", "L")


def test_probed_has_its_25_columns(varied, export):
    path = export(varied.result, "x.probed", everything=True, genome_version="v1")
    rows = fields(path)
    assert {(len(row), row[8], row[15]) for row in rows} == {(25, "0", "v1")}
    assert len({row[3] for row in rows}) == len(rows)
    assert all(re.fullmatch(r"\.|(\d+-\w+:\d+,?)+", row[18]) for row in rows)
    assert [int(row[1]) for row in rows] == sorted(int(row[1]) for row in rows)


def test_hints_are_in_frame_and_their_introns_are_introns(varied, export):
    dna, rows = (
        varied.genome.read_text().split()[1],
        fields(export(varied.result, "x.gff", fdr=0.2)),
    )
    assert {(row[6], row[7]) for row in rows} >= {(s, p) for s in "+-" for p in ".0"}
    variants = {row["sequence"] for row in varied.result.loci.to_pylist() if row["substitution"]}
    assert {row[7] for row in rows} == set(".012")
    for _, _, kind, start, end, _, strand, phase, tags in rows:
        own = dna[int(start) - 1 : int(end)]
        own = own if strand == "+" else reverse_complement(own)
        peptide = re.fullmatch(r"grp=([A-Z]+)\.1;mult=\d+;pri=4;src=P", tags)[1]
        if kind == "intron":
            assert own[:2] + own[-2:] == "GTAG"
        elif peptide not in variants:
            assert translated(own[int(phase) :]) in peptide.replace("I", "L")


def test_without_an_annotation_novel_is_what_no_protein_has(spliced, export):
    peptides = accepted(spliced.result.peptides, 0.01).to_pylist()
    novel = [row["sequence"] for row in peptides if row["origin"] != "protein"]
    lines = export(spliced.result, "x.fasta").read_text().splitlines()
    assert lines[1::2] == novel != []
    assert all(re.match(r">novel_\w+ origin=spliced .* loci=chr:", line) for line in lines[::2])


def test_with_an_annotation_an_accepted_event_admits_its_peptides(varied, export, tmp_path):
    copy = shutil.copytree(varied.result.store, tmp_path / "copy")
    result = pepspan.SearchResult(copy, varied.result.search_id)
    weak = {row["sequence"] for row in result.peptides.to_pylist() if row["q_value"] > 0.01}
    loci = {row["sequence"]: row for row in result.loci.to_pylist() if row["sequence"] in weak}
    rows = list(loci.values())[:2]
    views = {
        "novel_peptides": [
            r | {"event_id": n, "event_type": "novel gene"} for n, r in enumerate(rows)
        ],
        "events": [{"event_id": 0, "event_fdr": 0.001}, {"event_id": 1, "event_fdr": 0.2}],
    }
    for view, own in views.items():
        table = result.psms.from_pylist(own, SCHEMAS[view])
        pq.write_table(table, copy / "searches" / result.search_id / f"{view}.parquet")
    header, sequence = export(result, "x.fa").read_text().splitlines()
    assert sequence == rows[0]["sequence"]
    assert "event_type=novel_gene" in header
    assert export(result, "all.fa", everything=True).read_text().count(">novel_") == 2


@pytest.mark.parametrize("name", ["x.bed", "x.pro.bed", "x.gff3"])
def test_coordinates_need_a_genome(simulated, export, name):
    with pytest.raises(InputError, match="--genome"):
        export(simulated.result, name)


@pytest.mark.parametrize("name", ["x.bed", "x.pro.bed"])
def test_bed_has_a_block_in_each_exon_and_names_the_evidence(planted, export, name):
    rows = {re.match(r"[A-Z]+", row[3])[0]: row for row in fields(export(planted.result, name))}
    for (case, strand), sequence in planted.peptides.items():
        _, start, end, label, _, _, _, _, _, count, sizes, offsets = rows[sequence][:12]
        starts = [int(start) + int(offset) for offset in offsets.split(",")]
        blocks = [(a + 1, a + int(n)) for a, n in zip(starts, sizes.split(","), strict=True)]
        assert blocks == sorted(forward(strand, *block) for block in CASES[case].blocks)
        assert (int(count), int(end)) == (len(blocks), blocks[-1][1])
        assert re.fullmatch(r"[!-~]{1,255}", label)
    number = r"_\d+" * (name == "x.pro.bed")
    for case, pattern in {
        "ab initio": number,
        "microexon": number + r"\|SJ.out.tab\(12_reads\)\|second_run.bed\(7_reads\)",
        "substitution": rf"_[A-Z]6[A-Z]{number}\|calls.vcf\(rs1\)",
    }.items():
        sequence = planted.peptides[case, "-"]
        assert re.fullmatch(sequence + pattern, rows[sequence][3])


@pytest.mark.parametrize("everything", [False, True])
def test_hints_have_every_intron_and_stay_in_frame_around_indels(planted, export, everything):
    groups = defaultdict(list)
    for row in fields(export(planted.result, "x.gff", everything=everything)):
        groups[re.match(r"grp=([A-Z]+)", row[8])[1]].append(row)
        assert len("\t".join(row)) < 1024
        assert row[8].count("=") <= 5
    for (name, strand), sequence in planted.peptides.items():
        if name in ("frameshift", "stop lost") and not everything:
            assert sequence not in groups
            continue
        blocks = sorted(forward(strand, *block) for block in CASES[name].blocks)
        introns = [(before[1] + 1, after[0] - 1) for before, after in pairwise(blocks)]
        rows = groups[sequence]
        for kind, spans in (("CDSpart", blocks), ("intron", introns)):
            assert [(int(row[3]), int(row[4])) for row in rows if row[2] == kind] == spans
        phases = "".join(row[7] for row in rows)[:: 1 if strand == "+" else -1]
        assert phases == {"annotated": "0.2.1", "deletion": "0", "insertion": "0"}.get(name, phases)
    tags = groups[planted.peptides["microexon", "+"]][0][8]
    assert tags.endswith(";src=P;evidence=SJ.out.tab (12 reads),second run.bed (7 reads)")


def test_the_fasta_names_every_exon_and_the_evidence(planted, export):
    lines = export(planted.result, "x.fa").read_text().splitlines()
    headers = dict(zip(lines[1::2], lines[::2], strict=True))
    assert headers[planted.peptides["substitution", "+"]].endswith(
        " loci=forward:+:379-391,492-504,605-614 evidence=calls.vcf%20(rs1)"
    )


@pytest.mark.parametrize("view", ["locus_introns", "locus_variants"])
def test_introns_and_variants_are_exported_as_tables(planted, export, view):
    table = pq.read_table(export(planted.result, "x.parquet", view=view))
    assert table.to_pylist() == planted.result.table(view).to_pylist() != []
