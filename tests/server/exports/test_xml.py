"""mzIdentML and pepXML, against their schemas and through two readers."""

import json
import re
from itertools import product

import pytest
from pyteomics import mzid, pepxml

import pepspan
from pepspan_engine.chemistry.enzymes import ENZYMES, STANDARD_RESIDUES, parse_enzyme
from pepspan_engine.chemistry.masses import PROTON, RESIDUE_MASSES, WATER
from pepspan_server.exports.modifications import accession_of, placed_in
from pepspan_server.exports.mzidentml.results import file_location, location_of
from pepspan_server.exports.mzidentml.vocabulary import TERMS
from tests import naive
from tests.server.exports.stores import changed

FILES = ("x.mzid", "x.pep.xml")


def as_xml_holds(text):
    return re.sub("[\x01\x02\x1b]", "\ufffd", text)


def test_the_search_has_every_kind_of_hit(varied):
    psms = varied.result.psms.to_pylist()
    targets = [psm for psm in psms if not psm["is_decoy"]]
    assert {psm["origin"] for psm in targets} == {"protein", "genome", "spliced", "variant"}
    assert {psm["rank"] for psm in targets} == {1, 2, 3}
    assert any(psm["paired_index"] for psm in targets)
    for mark in ("[Acetyl]-", "-[Amidated]", "C[+57.021464]", "E[Cation:Fe[II]]"):
        assert any(mark in psm["proforma"] for psm in psms), mark


def test_modifications_are_placed_and_named():
    placed = placed_in("[Acetyl]-Q[-17.03]AE[Cation:Fe[II]]K[Gln->pyro-Glu]-[Amidated]")
    assert [each.position for each in placed] == [0, 1, 3, 4, 5]
    accessions = [accession_of(each.name) for each in placed]
    assert accessions == ["UNIMOD:1", None, "UNIMOD:952", "UNIMOD:28", "UNIMOD:2"]


def test_a_location_is_a_uri():
    assert file_location("a:b #1.fa") == "a%3Ab %231.fa"
    assert location_of("/a b/100%#[1].mgf") == "file:///a b/100%25%23%5B1%5D.mgf"
    assert location_of("D:\\runs\\a.mgf") == "file:///D:/runs/a.mgf"


def test_the_terms_are_the_vocabularys(vocabulary):
    assert {vocabulary[accession].name: accession for accession in TERMS.values()} == TERMS


@pytest.mark.parametrize("name", FILES)
def test_files_are_valid(varied, spliced, export, validate, name):
    validate(export(spliced.result, name))
    assert not validate(export(varied.result, name, everything=True)).findall(".//{*}script")


def test_the_rules_notice_a_wrong_file(simulated, export, validate, standard):
    tree = validate(export(simulated.result, "x.mzid"))
    assert tree.find(".//{*}cvParam[@accession='MS:1002495']") is not None
    tree.find(".//{*}SoftwareName/*").set("accession", "MS:1000799")
    tree.find(".//{*}SpectrumIdentificationProtocol/{*}Threshold/*").set("accession", "MS:1002354")
    tree.find(".//{*}SpectrumIdentificationResult/{*}cvParam").set("accession", "MS:1003057")
    del tree.find(".//{*}PeptideEvidence").attrib["start"]
    assert standard.faults(tree) == {
        "SoftwareName_must_rule",
        "MS:1000799 in softwarename",
        "SpectrumIdentificationProtocolThreshold_must_rule",
        "MS:1003057 in spectrumidentificationresult",
        "start and end",
    }


@pytest.mark.parametrize(
    ("ending", "native", "terms"),
    [
        (".RAW.gz", "controllerType=0 controllerNumber=1 scan=", ["Thermo RAW", "Thermo nativeID"]),
        (".raw", "function=2 process=0 scan=", ["Waters raw", "mzML unique"]),
        (".d", "scanId=", ["Agilent MassHunter", "mzML unique"]),
        ("", "sample=1 cycle=", ["mzML", "mzML unique"]),
    ],
)
def test_a_vendors_run_is_declared(simulated, export, validate, tmp_path, ending, native, terms):
    def with_source(rows):
        return [row | {"source": f"/data/run{ending}"} for row in rows]

    def with_ids(rows):
        return [row | {"spectrum_id": f"{native}{row['spectrum_index']}"} for row in rows[:5]]

    result = changed(simulated.result, tmp_path / "a", "runs", with_source)
    result = changed(result, tmp_path / "b", "psms", with_ids)
    tree = validate(export(result, "x.mzid", everything=True))
    found = [each.get("name") for each in tree.findall(".//{*}SpectraData//{*}cvParam")]
    assert [name.rpartition(" ")[0] for name in found] == terms
    assert tree.find(".//{*}SpectrumIdentificationResult").get("spectrumID").startswith(native)
    run = validate(export(result, "x.pep.xml")).find(".//{*}msms_run_summary")
    assert (run.get("base_name"), run.get("raw_data")) == ("/data/run", ending)


def check_sites(enzyme, pepxml_tree, mzid_tree):
    """Both files say of every bond what the naive digestion does."""
    patterns = [re.compile(each.text) for each in mzid_tree.iter("{*}SiteRegexp")]
    rules = [dict(each.attrib) for each in pepxml_tree.iter("{*}specificity")]
    for before, after in product(STANDARD_RESIDUES, repeat=2):
        is_cut, sides = (
            naive.is_cut(enzyme, before, after),
            {"C": (before, after), "N": (after, before)},
        )
        assert any(each.match(before + after, 1) for each in patterns) == is_cut
        assert is_cut == any(
            sides[r["sense"]][0] in r["cut"] and sides[r["sense"]][1] not in r.get("no_cut", "")
            for r in rules
        )


def test_every_enzyme_and_site_is_declared(hitless, varied, export, validate, tmp_path):
    sites = {
        "fixed_mods": ["TMT6plex@K,N-term", "+1@Protein-C-term"],
        "var_mods": ["Acetyl@K,Protein-N-term", "+2@L"],
        "cascade": True,
    }

    def searched(result, folder, **settings):
        def change(rows):
            return [rows[0] | {"settings": json.dumps(json.loads(rows[0]["settings"]) | settings)}]

        return changed(result, tmp_path / folder, "searches", change)

    for number, enzyme in enumerate([*ENZYMES, *naive.COMBINED_AND_WRITTEN]):
        few = {"fdr": 0.2, "enzyme": enzyme, **sites}
        tree = validate(export(searched(hitless, f"a{number}", **few), "x.pep.xml"))
        mzid_tree = validate(export(searched(varied.result, f"b{number}", **few), "x.mzid"))
        if enzyme != "none":
            check_sites(parse_enzyme(enzyme), tree, mzid_tree)
        if enzyme == "glu-c":
            assert mzid_tree.find(".//{*}EnzymeName/*").get("accession") == "MS:1001314"
    declared = {
        (each.get("aminoacid"), each.get("description")): each
        for each in tree.iter("{*}aminoacid_modification")
    }
    acetyl = declared["K", "Acetyl"]
    assert float(acetyl.get("mass")) == pytest.approx(170.1055, abs=1e-3)
    assert float(acetyl.get("massdiff")) == pytest.approx(42.0106 - 229.1629, abs=1e-3)
    assert declared["Q", "Gln->pyro-Glu"].get("peptide_terminus") == "n"
    assert ("I", "+2") in declared


def test_pyteomics_reads_mzidentml(varied, export, vocabulary):
    path = export(varied.result, "x.mzid", everything=True)
    # pyteomics would pass over the file for every reference, so they are followed here.
    options = {"read_schema": False, "use_index": False, "retrieve_refs": False}
    with mzid.MzIdentML(str(path), cv=vocabulary, **options) as reader:
        results, known = list(reader), {}
        for tag in ("SpectraData", "DBSequence", "Peptide", "PeptideEvidence"):
            reader.reset()
            known |= {each["id"]: each for each in reader.iterfind(tag)}
    found = {
        (known[result["spectraData_ref"]]["name"], result["spectrumID"], item["rank"]): (
            result,
            item | known[item["peptide_ref"]],
        )
        for result in results
        for item in result["SpectrumIdentificationItem"]
    }
    assert len(found) == len(varied.result.psms)
    accessions, substitutions = set(), 0
    for psm in varied.result.psms.to_pylist():
        result, item = found[psm["run"], f"index={psm['spectrum_index']}", psm["rank"]]
        letters = list(item["PeptideSequence"])
        evidence = [known[each["peptideEvidence_ref"]] for each in item["PeptideEvidenceRef"]]
        evidence = [each | known[each["dBSequence_ref"]] for each in evidence]
        for change in item.get("SubstitutionModification", []):
            assert letters[change["location"] - 1] == change["originalResidue"]
            letters[change["location"] - 1] = change["replacementResidue"]
            substitutions += 1
        assert "".join(letters) == psm["sequence"]
        mass = WATER + sum(map(RESIDUE_MASSES.get, letters))
        mass += sum(each["monoisotopicMassDelta"] for each in item.get("Modification", []))
        assert mass / psm["charge"] + PROTON == pytest.approx(item["calculatedMassToCharge"], 1e-8)
        assert result["spectrum title"] == as_xml_holds(psm["spectrum_id"])
        assert item["passThreshold"] == (psm["q_value"] <= 0.01)
        assert {each["isDecoy"] for each in evidence} == {psm["is_decoy"]}
        if psm["origin"] == "spliced" and not psm["is_decoy"]:
            assert evidence[0]["accession"] == psm["loci"].split(";")[0]
            sizes = evidence[0]["peptide exon nucleotide sizes"].split(",")
            assert sum(map(int, sizes)) == 3 * len(letters)
        accessions |= {each["accession"] for each in evidence}
    assert substitutions
    assert as_xml_holds(varied.protein) in accessions
    assert {as_xml_holds(t) for t in varied.titles} < {
        r["spectrum title"] for r, _ in found.values()
    }


def test_pyteomics_reads_pepxml(varied, export):
    path = export(varied.result, "x.pep.xml", everything=True)
    with pepxml.PepXML(str(path), read_schema=False, use_index=False) as reader:
        queries = list(reader)
    # With its index, it would drop a second peptide whose query had the name of the first.
    assert len({query["spectrum"] for query in queries}) == len(queries)
    psms = varied.result.psms.to_pylist()
    psms.sort(key=lambda psm: (psm["run"], psm["spectrum_index"], psm["rank"]))
    for psm, query in zip(psms, queries, strict=True):
        (hit,) = query["search_hit"]
        assert (hit["peptide"], hit["hit_rank"]) == (psm["sequence"], psm["rank"])
        assert query["spectrumNativeID"] == as_xml_holds(psm["spectrum_id"])
        sites = [1.007825, *map(RESIDUE_MASSES.get, hit["peptide"]), 17.00274]
        for each in hit["modifications"]:
            sites[each["position"]] = each["mass"]
        assert sum(sites) == pytest.approx(psm["calculated_mass"], abs=1e-4)
    proteins = {p["protein"] for query in queries for p in query["search_hit"][0]["proteins"]}
    assert as_xml_holds(varied.protein) in proteins


@pytest.mark.parametrize("name", FILES)
def test_rescore_finds_the_same_peptides_on_the_same_spectra(varied, export, tmp_path, name):
    def identities(table):
        return {
            (
                *(row[name] for name in ("run", "spectrum_index", "sequence", "is_decoy")),
                *((each.position, round(each.mass, 3)) for each in placed_in(row["proforma"])),
            )
            for row in table.to_pylist()
        }

    path, psms = export(varied.result, name, everything=True), varied.result.psms
    again = identities(pepspan.rescore(path, varied.runs, store=tmp_path / "s").table("rescored"))
    # A second peptide's m/z is not its spectrum's, so most are left out.
    best = identities(psms.filter(psms["rank"].to_numpy() == 1))
    assert best <= again <= identities(psms)


def test_protein_groups_are_listed(varied, export, validate, tmp_path):
    rates = {"search_id": varied.result.search_id, "is_decoy": False, "coverage": 0.25}
    groups = [
        {"protein": varied.protein, "members": f"{varied.protein};copy", "q_value": 0.0, **rates},
        {"protein": "SIM0001", "members": "SIM0001", "q_value": 0.5, **rates},
    ]
    groups[0]["description"] = "<b>\t'bold'"
    result = changed(varied.result, tmp_path / "copy", "proteins", lambda _: groups)
    tree = validate(export(result, "x.mzid", everything=True))
    assert [
        [each.get("passThreshold") for each in group.iter("{*}ProteinDetectionHypothesis")]
        for group in tree.iter("{*}ProteinAmbiguityGroup")
    ] == [["true", "true"], ["false"]]
    values = {each.get("name"): each.get("value") for each in tree.iter("{*}cvParam")}
    assert values["count of identified proteins"] == "1"
    leader = tree.find(".//{*}ProteinDetectionHypothesis").get("dBSequence_ref")
    description = tree.find(f".//*[@id='{leader}']/*[@name='protein description']")
    assert description.get("value") == groups[0]["description"]
    assert values["sequence coverage"] == "25"


def test_mzidentml_has_every_exon_and_the_evidence(planted, export, validate):
    tree = validate(export(planted.result, "x.mzid"))
    (protein,) = tree.findall(".//{*}DBSequence[@accession='forward:+:379-391,492-504,605-614']")
    (place,) = tree.findall(f".//{{*}}PeptideEvidence[@dBSequence_ref='{protein.get('id')}']")
    assert {each.get("name"): each.get("value") for each in place}.items() >= {
        "peptide end on chromosome": "614",
        "peptide exon count": "3",
        "peptide exon nucleotide sizes": "13,13,10",
        "peptide start positions on chromosome": "378,491,604",
        "pepspan:evidence": "calls.vcf (rs1)",
    }.items()
    (peptide,) = tree.findall(f".//{{*}}Peptide[@id='{place.get('peptide_ref')}']")
    assert peptide.find("{*}SubstitutionModification").get("location") == "6"


def test_pepxml_has_every_exon_and_the_evidence(planted, export, validate):
    tree = validate(export(planted.result, "x.pep.xml"))
    (hit,) = tree.findall(f".//{{*}}search_hit[@peptide='{planted.peptides['microexon', '+']}']")
    assert hit.get("protein") == "forward:+:684-695,730-741,796-807"
    evidence = hit.find("{*}parameter[@name='evidence']").get("value")
    assert evidence == "SJ.out.tab (12 reads); second run.bed (7 reads)"
