"""Searches of an exon graph, from its input files to loci and events, on simulated spectra."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import (
    Simulation,
    random_dna,
    reverse_complement,
    simulate_spectrum,
)
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.index import Index
from pepspan_server.results.loci import find_loci
from pepspan_server.results.origins import Peptides
from tests import naive, naive_genome
from tests.builders import USUAL_WINDOW, write_fasta
from tests.graph_files import gene_lines, junction_lines, make_gene, write_vcf
from tests.naive_graph import Edge, applied

PROTEIN = "MSTK" + "ADEFGHYLNQR" + "TWESADVHGK" + "FYDEANSTHVLR" + "GQWDYSEAHK" + "VNTEDAFSYG"
CUTS = [32, 62, 71, 124]
"""The second and third introns lie in the third peptide."""


def peptide_at(dna, path, residue):
    """Return the tryptic peptide that holds this residue of the protein along a path."""
    protein = naive_genome.translate(applied(dna, sorted(path, key=lambda edge: edge[:2]))[0])
    start = max(protein.rfind(letter, 0, residue) for letter in "KR") + 1
    end = min(protein.find(letter, residue) % 1000 + (letter != "*") for letter in "KR*")
    return protein[start:end]


@pytest.fixture(scope="module")
def graph(simulated, tmp_path_factory):
    """An annotated gene on the minus strand, and two that only the other files know of."""
    folder, random = tmp_path_factory.mktemp("graph"), np.random.default_rng(5)
    gene, introns, end = make_gene(random, PROTEIN, CUTS)
    listed, listed_introns, _ = make_gene(random, "MAK" + "YHDNEFTSAWQGR" + "SSS", [11, 30])
    # No limit applies to the length of a listed intron.
    at = listed_introns[1].start + 2
    listed = listed[:at] + random_dna(random, 4000) + listed[at:]
    listed_introns[1] = listed_introns[1]._replace(end=listed_introns[1].end + 4000)
    predicted, predicted_introns, predicted_end = make_gene(random, "MAKHGNWTDEYFSQARSS", [31])
    contigs = {"a": reverse_complement(gene), "b": listed, "c": predicted}

    at = introns[2].end + 3 * 30 - CUTS[2]
    change, shift = Edge(at, at + 3, "TGG"), Edge(introns[3].end + 8, introns[3].end + 8, "G")
    skip = [Edge(introns[0].start, introns[1].end), *introns[2:]]
    peptides = {
        "two introns": "YHDNEFTSAWQGR",
        "predicted": "HGNWTDEYFSQAR",
        "skipping": peptide_at(gene, skip, 6),
        "substitution": peptide_at(gene, [*introns, change], 30),
        "frameshift": peptide_at(gene, [*introns, shift], 40),
    }
    spectra = [simulate_spectrum(random, each, quality=1.0) for each in peptides.values()]
    run = Simulation({}, simulated.spectra[:150] + spectra).write_mgf(folder / "run.mgf")
    texts = {
        "genes.gff": gene_lines("a", len(gene), "-", introns, end),
        "augustus.gff": gene_lines("c", len(predicted), "+", predicted_introns, predicted_end),
        "one/SJ.out.tab": junction_lines("b", "+", listed_introns, 7),
        "two/SJ.out.tab": junction_lines("b", "+", [listed_introns[0], Edge(12, 90)], 1),
    }
    for name, text in texts.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    alleles = [("a", each.mirrored(len(gene))) for each in (change, shift)]
    sources = {
        "genome": write_fasta(folder / "g.fa", **contigs),
        "proteins": [simulated.fasta, write_fasta(folder / "p.fa", gene=PROTEIN)],
        "annotation": folder / "genes.gff",
        "predictions": folder / "augustus.gff",
        "junctions": [folder / "one/SJ.out.tab", folder / "two/SJ.out.tab"],
        "vcf": write_vcf(folder / "calls.vcf", contigs, alleles),
        "min_reads": 2,
    }
    index = pepspan.index(folder / "index", **sources)
    result = pepspan.search(run, index=index, store=folder / "store", **USUAL_WINDOW)

    def rows(view, name):
        wanted = naive.fold(peptides[name])
        return [r for r in result.table(view).to_pylist() if naive.fold(r["sequence"]) == wanted]

    return SimpleNamespace(**locals())


@pytest.mark.parametrize(
    ("name", "search_class", "event_type", "evidence"),
    [
        (
            "two introns",
            "spliced listed",
            "novel junction",
            "one/SJ.out.tab (7 reads); two/SJ.out.tab (1 read)",
        ),
        ("predicted", "spliced predicted", "novel junction", "augustus.gff"),
        ("skipping", "spliced exon skipping", "exon skipping", "genes.gff (exon skipping)"),
        ("substitution", "variant listed", "variant", "calls.vcf (v0)"),
        ("frameshift", "variant listed", "variant", "calls.vcf (v1)"),
    ],
)
def test_a_single_hit_of_a_small_class_is_accepted_with_its_evidence(
    graph, name, search_class, event_type, evidence
):
    [peptide], [locus] = graph.rows("peptides", name), graph.rows("novel_peptides", name)
    assert (peptide["search_class"], peptide["origin"]) == (search_class, search_class.split()[0])
    assert peptide["q_value"] <= 0.01
    assert (locus["event_type"], locus["evidence"]) == (event_type, evidence)


def test_a_locus_keeps_its_first_intron_and_the_view_has_all(graph):
    [locus], introns = graph.rows("loci", "two introns"), graph.rows("locus_introns", "two introns")
    spans = [(each.start + 1, each.end) for each in graph.listed_introns]
    assert [(row["intron_start"], row["intron_end"]) for row in introns] == spans
    assert [(row["kind"], row["reads"]) for row in introns] == [("listed", 8), ("listed", 7)]
    assert (locus["intron_start"], locus["intron_end"], locus["start_pos"]) == (*spans[0], 10)
    assert graph.rows("psms", "two introns")[0]["loci"].count(",") == 2


def test_variants_name_their_record_and_its_consequence(graph):
    for name, record in (("substitution", "v0"), ("frameshift", "v1")):
        [row] = graph.rows("locus_variants", name)
        assert (row["variant_id"], row["consequence"], row["file"]) == (record, name, "calls.vcf")
    assert graph.rows("loci", "substitution")[0]["substitution"] == "N6W"
    assert graph.rows("loci", "frameshift")[0]["substitution"] is None


def test_the_index_shows_its_graph_in_sql_without_the_rare_junction(graph):
    def rows(query):
        return [tuple(row.values()) for row in pepspan.sql(graph.index, query).to_pylist()]

    assert rows("SELECT count(DISTINCT start_pos) FROM introns WHERE kind = 'listed'") == [(2,)]
    assert rows("SELECT count(*) FROM exons WHERE strand = '-'") == [(5,)]
    assert rows("SELECT variant_id FROM variants") == [("v0",), ("v1",)]
    query = "SELECT contig, start_pos, introns FROM graph_peptides WHERE sequence = 'YHDNEFTSAWQGR'"
    assert rows(query) == [("b", 10, 2)]


def test_the_same_files_reuse_the_index_and_it_is_whole(graph):
    before = Index(graph.index).manifest
    assert before.format_version == 3
    (index := Index(pepspan.index(graph.index, **graph.sources))).verify()
    assert index.manifest == before


def test_combining_keeps_the_hits_of_small_classes(graph, tmp_path):
    combined = pepspan.combine(shutil.copytree(graph.result.store, tmp_path / "store"))
    accepted = {row["sequence"] for row in combined.peptides.to_pylist() if row["q_value"] <= 0.01}
    assert set(map(naive.fold, graph.peptides.values())) <= set(map(naive.fold, accepted))


def test_a_change_of_another_isoforms_stop_is_a_substitution_in_this_one(tmp_path):
    dna = "ATGTCTAAAACTTGGGAATCTGCTGATGTAAATGGTAAATCTTAA"
    stop = dna.index("GTAAAT") + 1
    genes = gene_lines("c", len(dna), "+", [], len(dna), "a")
    genes += gene_lines("c", len(dna), "+", [], stop + 3, "b", first=stop - 12, last=stop + 3)
    (tmp_path / "genes.gff").write_text(genes)
    sources = {
        "genome": write_fasta(tmp_path / "g.fa", c=dna),
        "annotation": tmp_path / "genes.gff",
        "vcf": write_vcf(tmp_path / "a.vcf", {"c": dna}, [("c", Edge(stop, stop + 1, "A"))]),
    }
    index, none = Index(pepspan.index(tmp_path / "i", **sources)), np.zeros(1, bool)
    with ThreadPoolExecutor(1) as pool:
        found = find_loci(Peptides(["TWESADENGK"], [Origin.VARIANT], none), index, pool)
    assert found.tables["loci"]["substitution"].to_pylist() == ["V7E"]
    assert found.tables["locus_variants"]["consequence"].to_pylist() == ["substitution"]


def test_a_dictionary_search_searches_the_graph_too(graph, tmp_path):
    flags = {"index": graph.index, "method": "dictionary", **USUAL_WINDOW}
    run = Simulation({}, graph.spectra).write_mgf(tmp_path / "few.mgf")
    psms = pepspan.search(run, store=tmp_path / "store", **flags).psms
    assert "YHDNEFTSAWQGR" in psms["sequence"].to_pylist()


def test_files_and_settings_that_lack_their_partner_are_refused(graph, simulated, tmp_path):
    vcf, genome = graph.sources["vcf"], graph.sources["genome"]
    with pytest.raises(SettingError, match="--vcf gives places in a genome"):
        pepspan.index(tmp_path / "i", proteins=simulated.fasta, vcf=vcf)
    with pytest.raises(SettingError, match="--min-reads goes with --junctions"):
        pepspan.index(tmp_path / "i", genome=genome, min_reads=3)
    with pytest.raises(SettingError, match="twice"):
        pepspan.index(tmp_path / "i", genome=genome, vcf=[vcf, vcf])
    with pytest.raises(SettingError, match="--vcf is part of an index"):
        pepspan.search(graph.run, index=graph.index, vcf=vcf, store=tmp_path / "s")
