"""Searching contigs that have codes of their own, starts of GTG and TTG, and a broken CDS."""

import json
import logging
from types import SimpleNamespace

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import Simulation, back_translate, reverse_complement
from pepspan_engine.runtime.errors import OutputError, SettingError
from pepspan_indexer.building import request
from pepspan_indexer.graph import inputs
from tests.builders import USUAL_WINDOW, ideal_spectrum, write_fasta
from tests.test_format_1 import rows

RANDOM = np.random.default_rng(5)
WALL = "TAAATAAATAAA"
INTRON = f"GTC{WALL * 3}CAG"


def codes(residues):
    """Return DNA that reads alike in the standard and the vertebrate mitochondrial code."""
    return "".join({"I": "ATC", "R": "CGT"}.get(r) or back_translate(RANDOM, r) for r in residues)


# In the mitochondrion TGA is W, and ATA is M. It has the code 2, and `plasmid` has 11.
MITOCHONDRION = [
    codes("MSTEK")
    + codes("AEDF")
    + "TGA"
    + codes("GSLNYK")
    + codes("QDHYS")
    + "TGA"
    + codes("LGEFK*"),
    codes("KFDEYT") + "TGA" + codes("GHLNK"),
    codes("KHEYDL") + "TG" + INTRON + "A" + codes("SAFEGK"),
    codes("KNDSYE") + "T" + INTRON + "GA" + codes("QTHLEK"),
    codes("KGYDFE") + "ATA" + codes("NHSTEK"),
]
PLASMID = [
    codes("MEDLYHGK") + "GTG" + codes("SDEFYHNAGK") + codes("TEDLK*"),
    "TTG" + codes("NEYHDFGSLK"),
    "GTG" + codes("AQDYFEHGNTK"),
    codes("MHDEK") + "C" + codes("KYFSDEHNGLK") + "GCTAA" + codes("DEK*"),
]
EXPECTED = {
    "AEDFWGSLNYK": ("protein", "MT", None),
    "FDEYTWGHLNK": ("genome", "MT", "novel gene"),
    "HEYDLWSAFEGK": ("spliced", "MT", "novel gene"),
    "NDSYEWQTHLEK": ("spliced listed", "MT", "novel gene"),
    "GYDFEMNHSTEK": ("genome", "MT", "novel gene"),
    "QDHYSCLGEFK": ("variant listed", "MT", "variant"),
    "MSDEFYHNAGK": ("genome start", "plasmid", "alternative start"),
    "MNEYHDFGSLK": ("genome start", "plasmid", "novel gene"),
    "AQDYFEHGNTK": ("genome start", "plasmid", "novel gene"),
    "YFSDEHNGLK": ("genome", "plasmid", None),
}
VARIANT = "FDEYTCGHLNK"
"""One base from the second mitochondrial peptide, whose codon would elsewhere be a stop."""


@pytest.fixture(scope="module")
def genome(tmp_path_factory):
    """The mitochondrion is read on its minus strand, and lies between two other contigs."""
    folder = tmp_path_factory.mktemp("codes")
    mt, plasmid = (WALL + WALL.join(own) + WALL for own in (MITOCHONDRION, PLASMID))
    nucleus = WALL + codes("KWHEYDLNSAK") + WALL

    def mirrored(part):
        return len(mt) - mt.index(part) - len(part) + 1, len(mt) - mt.index(part)

    lines = [("MT", *mirrored(MITOCHONDRION[0]), "-", "")]
    for gene in (PLASMID[0], PLASMID[3]):
        start = plasmid.index(gene)
        lines.append(("plasmid", start + 1, start + len(gene), "+", ";transl_table=11"))
    gff = "".join(
        f"{c}\tx\tCDS\t{a}\t{b}\t.\t{s}\t0\tID=g{a}{more}\n" for c, a, b, s, more in lines
    )
    (folder / "genes.gff").write_text(gff)
    last = mirrored(MITOCHONDRION[3])[1] - 19
    (folder / "introns.bed").write_text(f"MT\t{last - len(INTRON)}\t{last}\tj\t9\t-\n")
    header = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"
    place = mirrored(MITOCHONDRION[0])[0] + 18
    (folder / "calls.vcf").write_text(f"{header}MT\t{place}\t.\tT\tG\t.\t.\t.\n")
    fasta = write_fasta(folder / "g.fa", I=nucleus * 9, MT=reverse_complement(mt), plasmid=plasmid)
    spectra = [ideal_spectrum(each) for each in (*EXPECTED, VARIANT)]
    index = pepspan.index(
        folder / "index",
        genome=fasta,
        annotation=folder / "genes.gff",
        junctions=folder / "introns.bed",
        vcf=folder / "calls.vcf",
        max_intron=60,
        fixed_mods="none",
    )
    return SimpleNamespace(
        fasta=fasta, index=index, mgf=Simulation({}, spectra).write_mgf(folder / "run.mgf")
    )


@pytest.mark.parametrize("strategy", ["lookup", "prune"])
def test_every_class_reads_each_contig_in_its_code(genome, tmp_path, strategy):
    given = {"variants": True, "splice_strategy": strategy, "fdr": 1, **USUAL_WINDOW}
    pepspan.search(genome.mgf, index=genome.index, store=tmp_path / "store", **given)
    query = """
        SELECT sequence, p.search_class, l.contig, n.event_type FROM peptides p
        JOIN loci l USING (sequence) LEFT JOIN novel_peptides n USING (sequence)
    """
    found = {row[0]: tuple(row[1:]) for row in rows(tmp_path / "store", query)}
    assert found == EXPECTED | {VARIANT: ("genome variant", "MT", "novel gene")}
    query = "SELECT substitution FROM loci WHERE substitution IS NOT NULL"
    assert rows(tmp_path / "store", query) == [["W6C"]] * 2


def test_the_index_has_a_new_format_and_keeps_its_codes(genome, tmp_path):
    assert json.loads((genome.index / "manifest.json").read_text())["format_version"] == 4
    with pytest.raises(SettingError, match="--contig-code belongs to the index"):
        pepspan.search(genome.mgf, index=genome.index, store=tmp_path, contig_codes="MT=5")


def test_an_index_without_them_is_not_reused_in_silence(genome, tmp_path, caplog):
    def build(**settings):
        pepspan.index(tmp_path / "index", genome=genome.fasta, max_intron=0, **settings)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(request, "code_changes", lambda _: [])
        patch.setattr(inputs, "prokaryotic_ranges", lambda _: [])
        build(genetic_code=11)
    with pytest.raises(OutputError, match="--force"):
        build(genetic_code=11)
    with pytest.MonkeyPatch.context() as patch, caplog.at_level(logging.INFO):
        patch.setattr(request, "code_changes", lambda _: [])
        build(genetic_code=11)
    assert "has no GTG and TTG starts; --force adds them" in caplog.text
