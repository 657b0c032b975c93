"""What the exports say of the database: its files, and each protein's own residues."""

import csv
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from lxml import etree

import pepspan
from pepspan.demo import simulation as sim
from pepspan_server.exports.spellings import _with_residues
from pepspan_server.results.surroundings import locus_spelling
from pepspan_server.store.schema import SCHEMAS
from tests.server.exports.stores import as_released, changed

WITH_I, WITH_L, FIRST, SECOND = "VDNFACSEIGTK", "VDNFACSELGTK", "AGEDYTWSHVNR", "TFQEGDAYHWSPK"
AFTER_A_STOP, NOVEL = "GGSTYDEAVWNQ", "YEDSGTHIWAFNK"
ENTRIES = {
    "a.fa": [("one", "has I", f"MK{WITH_I}AA"), ("X", "first", f"{FIRST}GGEEK*{AFTER_A_STOP}*")],
    "b.fa": [("two;2", "has L", f"MAR{WITH_L}"), ("X", "first", f"MSTAR{SECOND}DGR{FIRST}EE")],
}
PLACES = {
    ("one", "a.fa", WITH_I, 3, "K", "A"),
    ("two;2", "b.fa", WITH_L, 4, "R", "-"),
    ("X", "a.fa", FIRST, 1, "-", "G"),
    ("X", "a.fa", AFTER_A_STOP, 19, "-", "-"),
    ("X", "b.fa", SECOND, 6, "R", "D"),
    ("X", "b.fa", FIRST, 22, "R", "E"),
}
LOCI = {
    ("chr1:+:7-45", "g1.fa", NOVEL, 1, "R", "G"),
    ("chr2:-:4-42", "g2.fa", NOVEL.replace("I", "L"), 1, "K", "-"),
}


@pytest.fixture(scope="module")
def alike(tmp_path_factory):
    """Two runs with the same spectra, of proteins that share a name or differ in I and L."""
    folder, random = tmp_path_factory.mktemp("alike"), np.random.default_rng(2)
    for file, entries in ENTRIES.items():
        (folder / file).write_text("".join(">{} {}\n{}\n".format(*each) for each in entries))
    reverse = sim.reverse_complement(sim.back_translate(random, f"AK{NOVEL.replace('I', 'L')}*"))
    (folder / "g1.fa").write_text(f">chr1\n{sim.back_translate(random, f'AR{NOVEL}GG')}\n")
    (folder / "g2.fa").write_text(f">chr2\n{reverse}\n")
    peptides = (WITH_I, FIRST, SECOND, AFTER_A_STOP, NOVEL)
    spectra = sim.Simulation({}, [sim.simulate_spectrum(random, each, 1.0) for each in peptides])
    runs = [spectra.write_mgf(folder / name) for name in ("r_1.mgf", "r_2.mgf")]
    index = pepspan.index(
        folder / "index",
        proteins=[folder / name for name in ENTRIES],
        genome=[folder / "g1.fa", folder / "g2.fa"],
        max_intron=0,
    )
    result = pepspan.search(runs, index=index, store=folder / "store", fdr=0.5)
    shutil.rmtree(index)
    return SimpleNamespace(result=result, runs=runs)


def evidence_in(tree):
    by_id = {each.get("id"): each for each in tree.iterfind(".//*[@id]")}
    for each in tree.iter("{*}PeptideEvidence"):
        protein = by_id[each.get("dBSequence_ref")]
        yield (
            protein.get("accession"),
            by_id[protein.get("searchDatabase_ref")].get("location"),
            by_id[each.get("peptide_ref")].findtext("{*}PeptideSequence"),
            int(each.get("start")),
            each.get("pre"),
            each.get("post"),
        )


def test_the_view_has_each_proteins_spelling_and_still_joins(alike):
    query = """SELECT DISTINCT protein, spelling, position, prev_aa, next_aa
        FROM psms JOIN peptide_proteins USING (search_id, sequence)"""
    rows = pepspan.sql(alike.result.store, query).to_pylist()
    assert {tuple(row.values()) for row in rows} == {(x[0], *x[2:]) for x in PLACES}
    added = ("protein_entry", "spelling", "prev_aa", "next_aa", "member_entries", "place_prev_aa")
    for name in (*added, "place_next_aa", "locus_spelling", "locus_prev_aa", "locus_next_aa"):
        assert sum(name in schema.names for schema in SCHEMAS.values()) == 1


def test_mzidentml_has_each_proteins_file_spelling_and_flanks(alike, export, validate, caplog):
    tree = validate(export(alike.result, "x.mzid", everything=True))
    assert set(evidence_in(tree)) == PLACES | LOCI
    items = tree.find(".//{*}SpectrumIdentificationResult").findall("{*}SpectrumIdentificationItem")
    written = (x.find("{*}userParam[@name='proforma peptidoform sequence']") for x in items)
    assert {each.get("value") for each in written} == {
        each.replace("C", "C[Carbamidomethyl]") for each in (WITH_I, WITH_L)
    }
    assert [each.get("rank") for each in items] == ["1", "1"]
    assert 'share a name (first "X")' in caplog.text


@pytest.mark.parametrize("is_old", [False, True])
def test_proteins_of_one_name_stay_apart(alike, export, validate, tmp_path, is_old):
    result = as_released(alike.result, tmp_path / "old") if is_old else alike.result
    tree = validate(export(result, "x.mzid", everything=True))
    namesakes = {x.get("id"): x.get("length") for x in tree.iterfind(".//*[@accession='X']")}
    assert sorted(namesakes.values()) == ["31", "35"]
    groups = [
        [each.get("dBSequence_ref") for each in group.iter("{*}ProteinDetectionHypothesis")]
        for group in tree.iter("{*}ProteinAmbiguityGroup")
    ]
    assert all([key] in groups for key in namesakes)
    tree = validate(export(result, "x.pep.xml", everything=True))
    hit = tree.find(f".//{{*}}search_hit[@peptide='{FIRST}']")
    proteins = (hit, *hit.iter("{*}alternative_protein"))
    assert [x.get("protein_descr") for x in proteins] == ["first (entry 2)", "first (entry 4)"]
    assert hit.get("num_tot_proteins") == "2"


def test_pepxml_has_each_proteins_spelling_and_flanks(alike, export, validate):
    tree = validate(export(alike.result, "x.pep.xml", everything=True))
    assert {
        (x.get("protein"), hit.get("peptide"), x.get("peptide_prev_aa"), x.get("peptide_next_aa"))
        for hit in tree.iter("{*}search_hit")
        for x in (hit, *hit.iter("{*}alternative_protein"))
    } == {(x[0], x[2], *x[4:]) for x in PLACES | LOCI}
    assert tree.find(".//{*}search_database").get("local_path") == "a.fa"
    assert tree.find(".//{*}parameter[@name='database_2']").get("value") == "b.fa"


def test_skyline_finds_the_q_value(alike, export):
    hit = etree.parse(export(alike.result, "x.pep.xml")).find(".//{*}search_hit")
    scores = {each.get("name"): each.get("value") for each in hit.iter("{*}search_score")}
    assert [name for name in scores if name in ("expect", "qvalue")] == ["expect", "qvalue"]
    assert scores["qvalue"] == scores["q_value"] != scores["expect"]


def test_coisolated_psms_are_marked(alike, export, tmp_path):
    def mark(rows):
        return [row | {"is_coisolated": row["sequence"] == SECOND} for row in rows]

    result = changed(alike.result, tmp_path / "copy", "psms", mark)
    for file, name in (("x.mzid", "pepspan:is_coisolated"), ("x.pep.xml", "is_coisolated")):
        marks = etree.parse(export(result, file)).findall(f".//*[@name='{name}']")
        assert [each.get("value") for each in marks] == ["true", "true"]
        assert all(SECOND.encode() in etree.tostring(each.getparent()) for each in marks)


def test_the_pin_has_flanks_and_keeps_runs_apart(alike, export):
    with export(alike.result, "x.pin").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert {f"R.{SECOND}.D", f"-.{AFTER_A_STOP}.-"} < {row["Peptide"] for row in rows}
    assert len({(row["ScanNr"], row["ExpMass"]) for row in rows}) == len(rows) == 10


@pytest.mark.parametrize("name", ["x.pin", "x.mzid", "x.pep.xml"])
def test_rescore_finds_each_spectrum_in_its_run(alike, export, tmp_path, name):
    def found(table):
        rows = table.to_pylist()
        return {(x["run"], x["spectrum_index"], x["sequence"].replace("I", "L")) for x in rows}

    path = export(alike.result, name, everything=True)
    again = pepspan.rescore(path, alike.runs, store=tmp_path / "s").table("rescored")
    assert found(again) == found(alike.result.psms)


def test_decoys_have_the_places_of_their_targets(varied, export):
    tree = etree.parse(export(varied.result, "x.mzid", everything=True))
    decoys = {x[2:] for x in evidence_in(tree) if x[0].startswith("DECOY_SIM")}
    query = """SELECT sequence, position, place_prev_aa, place_next_aa FROM protein_places
        WHERE protein LIKE 'DECOY_SIM%'"""
    assert decoys == {
        tuple(x.values()) for x in pepspan.sql(varied.result.store, query).to_pylist()
    }
    assert {"K", "R"} & {each[2] for each in decoys}


@pytest.mark.parametrize("name", ["first", "annotated"])
def test_stores_of_the_first_format_give_valid_files(name, validate, tmp_path):
    store = Path(__file__).parents[2] / "fixtures/format-1" / name / "store"
    store = shutil.copytree(store, tmp_path / "store")
    for file in ("x.mzid", "x.pep.xml"):
        validate(pepspan.export(store, tmp_path / file, everything=True))


def test_only_residues_are_respelled():
    written = "[Acetyl]-IE[Cation:Fe[II]]I[#g1(0.50)]-[Amidated]"
    assert _with_residues(written, "LEL") == "[Acetyl]-LE[Cation:Fe[II]]L[#g1(0.50)]-[Amidated]"


def test_a_locus_is_spelled_across_its_introns():
    frames = np.frombuffer(b"LLLLLLLL" + b"AAAAIAAA" + b"AAAAAAAA", np.uint8)
    # The second codon is split by the intron, and the third begins at base 13.
    assert locus_spelling("IIL", 0, [(4, 11)], frames) == "LII"
