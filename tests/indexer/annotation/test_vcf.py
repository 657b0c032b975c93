"""The chosen alleles of a VCF file are placed on the genome, and the others are counted."""

import gzip
import re
import struct
import zlib

import numpy as np
import pytest

from pepspan.demo.simulation import random_dna
from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_indexer.annotation import vcf
from pepspan_indexer.annotation.contigs import PackedGenome
from pepspan_indexer.settings import ANY_SAMPLE
from tests.indexer.annotation.two_genes import CONTIGS, tabbed

COLUMNS = "#CHROM POS ID REF ALT QUAL FILTER INFO"
# Contig III begins with GATTTTCACACAGNRC.
CALLS = "##fileformat=VCFv4.2\n##contig=<ID=chrIII,length=96>\n" + tabbed(
    f"{COLUMNS} FORMAT normal tumour",
    "chrIII 1 rs1 G A,C 50 PASS DP=9 GT:DP 0/1:4 2|2:5",
    "chrIII 2 rs2 AT A,* . . . GT 0/0 1/2",
    "chrIII 7 rs3 C CGG . LowQual . GT 1 ./1",
    "chrIII 8 rs4 A T . PASS . GT:DP ./.:0 0/0",
)


def sites(*records):
    """Return a file without samples, from the CHROM, POS, REF and ALT of each record."""
    return tabbed(COLUMNS, *("{} {} . {} {} . . .".format(*each) for each in records))


def substitutions(contig, right, wrong):
    """Return records for a contig's first bases, of which the last `wrong` have another REF."""
    refs = CONTIGS[contig][:right]
    refs += CONTIGS[contig][right:][:wrong].translate(str.maketrans("ACGT", "CGTA"))
    return [(contig, at, ref, ref + "A") for at, ref in enumerate(refs, start=1)]


def bgzip_block(text):
    data = text.encode()
    packed = zlib.compress(data, wbits=-15)
    head = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(packed) + 25)
    return head + packed + struct.pack("<II", zlib.crc32(data), len(data))


@pytest.fixture
def read(saved, genome, messages):
    def rows(content, sample=ANY_SAMPLE, keeps_failed=False):
        table = vcf.read_variants(saved(content), genome, sample, keeps_failed, messages)
        assert table.schema == vcf.VARIANT_SCHEMA
        return table.to_pylist()

    return rows


@pytest.mark.parametrize(
    ("sample", "keeps_failed", "alleles"),
    [
        (ANY_SAMPLE, False, ["rs1 A", "rs1 C", "rs2 A"]),
        ("normal", False, ["rs1 A"]),
        ("tumour", True, ["rs1 C", "rs2 A", "rs3 CGG"]),
    ],
)
def test_the_sample_and_the_filter_choose_the_alleles(read, sample, keeps_failed, alleles):
    rows = read(CALLS, sample, keeps_failed)
    assert [f"{row['variant_id']} {row['alt']}" for row in rows] == alleles
    assert {row["contig"] for row in rows} == {"III"}


@pytest.mark.parametrize(
    ("position", "ref", "alt", "change"),
    [
        (1, "g", "t", (0, 1, "T")),
        (1, "GAT", "GCT", (1, 2, "C")),
        (1, "GA", "CC", (0, 2, "CC")),
        (1, "GA", "A", (0, 1, "")),
        (2, "A", "AT", (2, 2, "T")),
        (2, "ATTT", "ATT", (2, 3, "")),
        (6, "TCACA", "TCACACA", (6, 6, "CA")),
        (15, "G", "T", (14, 15, "T")),
    ],
)
def test_an_allele_is_trimmed_to_its_change(read, genome, position, ref, alt, change):
    [row], start = read(sites(("III", position, ref, alt))), genome.starts["III"]
    assert (row["start"] - start, row["end"] - start, row["bases"]) == change
    assert (row["position"], row["variant_id"]) == (position, None)


def test_a_trimmed_allele_gives_the_same_dna_as_its_record(read, genome, monkeypatch):
    monkeypatch.setattr(vcf, "_ROWS_PER_BATCH", 64)
    random, records = np.random.default_rng(1), []
    for at, size, added, kept in random.integers([0, 1, 0, 0], [370, 6, 3, 4], (500, 4)):
        ref = CONTIGS[contig := ("I", "II")[at % 2]][at : at + size]
        alt = ref[: kept % 2] + random_dna(random, added) + ref[kept:]
        records += [(contig, at + 1, ref, alt)] * (alt not in ("", ref))
    forward = genome.forward.tobytes().decode()
    for row, (contig, position, ref, alt) in zip(read(sites(*records)), records, strict=True):
        at = genome.starts[contig] + position - 1
        expected = forward[:at] + alt + forward[at + len(ref) :]
        assert forward[: row["start"]] + row["bases"] + forward[row["end"] :] == expected


def test_skipped_alleles_are_counted_by_reason(read, messages):
    alts = f"T,<DEL>,*,G]I:9],.G,N,.,G{'A' * 50},G{'A' * 51}"
    assert len(read(sites(("III", 1, "G", alts), ("scaffold7", 1, "A", "C")))) == 2
    assert (
        "2 alleles from 2 records; skipped 1 without a change, 4 symbolic, breakends or *, 1 with "
        "N or another ambiguous base, 1 longer than 50 bases, 1 on other contigs"
    ) in messages.notes


def test_bgzip_and_a_spreadsheets_quotes_read_the_same(read):
    assert read(b"".join(map(bgzip_block, (CALLS[:99], CALLS[99:], "")))) == read(CALLS)
    assert read(CALLS.replace("A,C", '"A,C"').replace("\n", "\r\n")) == read(CALLS)


def test_a_record_without_a_genotype_counts_for_the_sample(read, messages):
    text = tabbed(f"{COLUMNS} FORMAT tumour", "III 1 . G A . PASS . DP 9")
    assert len(read(text, "tumour")) == 1
    assert "1 records have no GT" in messages.warnings


@pytest.mark.parametrize(
    ("records", "kept", "warning"),
    [
        ([], 0, "a header but no records"),
        ([("III", 1, "G", "<DEL>")], 0, "gives no variants; .* 1 symbolic"),
        (substitutions("I", 6, 4), 6, "REF differs from the genome for 4 of 10 alleles.* I:7"),
        (substitutions("I", 90, 10), 90, "10 of 100 alleles"),
        ([*substitutions("I", 2, 0), ("I", 0, "A", "C"), ("III", 96, "TA", "T")], 2, "2 of 4"),
    ],
)
def test_warnings(read, messages, records, kept, warning):
    assert len(read(sites(*records))) == kept
    assert re.search(warning, messages.warnings)


REFUSED = {
    'has no "#CHROM" line': "",
    'line 1: .* comes before any "#CHROM" line': tabbed("I 1 . A C . . ."),
    "line 3: the columns must begin with": CALLS.replace("\tID", ""),
    "line 7: has 10 columns, but the header names 11": CALLS.removesuffix("\t0/0\n"),
    "a second header names other samples": CALLS + CALLS.replace("normal", "blood"),
    'POS "1,000" is not a position': sites(("I", "1,000", "A", "C")),
    "must be bases; write an insertion or a deletion": sites(("III", 1, "G", "-")),
    '"het" is not a genotype': CALLS.replace("0/1", "het"),
    "a genotype has allele 3, but ALT lists 2": CALLS.replace("0/1", "0/3"),
    "is a BCF file": gzip.compress(b"BCF\2\2"),
    "the bgzip data is truncated": bgzip_block(CALLS),
    "scaffold7 are not in the genome": sites(("scaffold7", 1, "A", "C")),
    "gives chrIII 97 bases.*another assembly": CALLS.replace("96", "97"),
    "11 of 100 alleles.*another assembly": sites(*substitutions("I", 89, 11)),
    "2 of 3 alleles.*another assembly": sites(*substitutions("I", 1, 2)),
    "10 of the 12 alleles on II.*--contig-alias II=": sites(
        *substitutions("I", 200, 0), *substitutions("II", 2, 10)
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_errors_name_their_cause(read, cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause])


def test_a_sample_that_the_file_lacks_is_an_error(read):
    with pytest.raises(SettingError, match=r"only normal, tumour\. Did you mean tumour"):
        read(CALLS, "tumor")
    with pytest.raises(SettingError, match="has no samples"):
        read(sites(), "tumour")


def test_aliases_rename_and_drop_contigs_and_must_name_one_of_the_file(
    saved, genome_folder, messages
):
    text = "##contig=<ID=unused>\n" + sites(("x", 1, "G", "A"), *substitutions("I", 0, 20))
    genome = PackedGenome(genome_folder, ["x=III", "I=", "unused=", "typo=II"])
    table = vcf.read_variants(saved(text), genome, ANY_SAMPLE, False, messages)
    assert table["contig"].to_pylist() == ["III"]
    with pytest.raises(SettingError, match='no input file has a contig "typo"'):
        genome.check_aliases()
