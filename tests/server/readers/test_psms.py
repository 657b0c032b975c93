"""Files of PSMs as engines write them, and the spectra that they mean."""

import gzip
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.runtime.errors import PepspanError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import resolve, split
from pepspan_server.given_matches import peptide_mass
from pepspan_server.readers import read_spectra
from pepspan_server.readers.psms.files import read_psms
from pepspan_server.readers.psms.record import Psm
from pepspan_server.readers.psms.settings import ReadingSettings
from pepspan_server.readers.psms.spectrum_matching import match_spectra, split_by_run
from pepspan_server.rescore.settings import RescoreSettings
from tests.builders import make_spectra

CAM, OX, ACETYL, TMT = 57.021464, 15.994915, 42.010565, 229.162932
SHIFTS = (ACETYL, 0, CAM, OX, 0, 0, 0)
MASS = peptide_mass("ACMEK", SHIFTS)
MZ = MASS / 2 + PROTON

PEPXML = f"""<?xml version="1.0" encoding="UTF-8"?>
<msms_pipeline_analysis xmlns="http://regis-web.systemsbiology.net/pepXML">
<msms_run_summary base_name="C:\\data\\run"><search_summary precursor_mass_type="monoisotopic">
<aminoacid_modification aminoacid="C" massdiff="57.02" mass="160.0307" variable="N"/>
</search_summary>
<spectrum_query spectrum="run.7.7.2" start_scan="7" assumed_charge="2"
 precursor_neutral_mass="{MASS}"><search_result>
<search_hit hit_rank="1" peptide="ACMEK" protein="DECOY_P1" calc_neutral_pep_mass="{MASS}"
 num_matched_peptides="500"><alternative_protein protein="DECOY_P2"/>
<modification_info mod_nterm_mass="43.0184"><mod_aminoacid_mass position="3" mass="147.04"/>
</modification_info><search_score name="xcorr" value="2"/><search_score name="expect" value="1e-3"/>
</search_hit></search_result></spectrum_query></msms_run_summary></msms_pipeline_analysis>
"""
MZID = f"""<?xml version="1.0" encoding="UTF-8"?>
<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/1.1"><SequenceCollection>
<DBSequence id="d1" accession="P1"/><DBSequence id="d2" accession="P2"/>
<Peptide id="p"><PeptideSequence>ACMEK</PeptideSequence>
<Modification location="0" monoisotopicMassDelta="42.01"/>
<Modification location="3"><cvParam accession="UNIMOD:35" name="Oxidation"/></Modification>
</Peptide><PeptideEvidence id="e1" dBSequence_ref="d1" peptide_ref="p" isDecoy="true"/>
<PeptideEvidence id="e2" dBSequence_ref="d2" peptide_ref="p" isDecoy="true"/></SequenceCollection>
<SpectrumIdentificationProtocol><ModificationParams>
<SearchModification fixedMod="true" massDelta="57.021464" residues="C"/>
</ModificationParams></SpectrumIdentificationProtocol><SpectraData id="s" location="/x/run.mzML"/>
<SpectrumIdentificationResult spectrumID="controllerType=0 scan=7" spectraData_ref="s">
<SpectrumIdentificationItem rank="1" chargeState="2" peptide_ref="p" calculatedMassToCharge="{MZ}"
 experimentalMassToCharge="{MZ}"><PeptideEvidenceRef peptideEvidence_ref="e1"/>
<PeptideEvidenceRef peptideEvidence_ref="e2"/><cvParam name="MS-GF:SpecEValue" value="1e-3"/>
</SpectrumIdentificationItem></SpectrumIdentificationResult></MzIdentML>
"""
MZTAB = (
    "COM\tOne PSM, of two proteins\nMTD\tmzTab-version\t1.0.0\n"
    "MTD\tms_run[1]-location\tfile:///my%20data/run.mzML\n"
    "MTD\tpsm_search_engine_score[1]\t[MS, MS:1002052, MS-GF:SpecEValue, ]\n"
    "MTD\tfixed_mod[1]\t[UNIMOD, UNIMOD:4, Carbamidomethyl, ]\nMTD\tfixed_mod[1]-site\tC\n\n"
    "PRH\taccession\nPRT\tP1\n"
    "PSH\tsequence\tPSM_ID\taccession\tsearch_engine_score[1]\tmodifications\tcharge\t"
    "calc_mass_to_charge\tspectra_ref\topt_global_cv_MS:1002217_decoy_peptide\n"
    f"PSM\tACMEK\t1\tP1\t1e-3\t0-UNIMOD:1,3-UNIMOD:35\t2\t{MZ}\tms_run[1]:scan=7\t1\n"
    f"PSM\tACMEK\t1\tP2\t1e-3\t0-UNIMOD:1,3-UNIMOD:35\t2\t{MZ}\tms_run[1]:scan=7\t1\n"
)
_DOMAIN = f"""start="11" expect="1.0e-03" mh="{MASS + PROTON:.3f}" hyperscore="30.1" seq="ACMEK">
<aa type="C" at="12" modified="57.02147"/><aa type="M" at="13" modified="15.99492"/>
<aa type="A" at="11" modified="42.01057"/></domain></peptide></protein>"""
TANDEM = f"""<?xml version="1.0"?>
<?xml-stylesheet type="text/xsl" href="tandem-style.xsl"?>
<bioml xmlns:GAML="http://www.bioml.com/gaml/" label="models from '/x/run.mgf'">
<group id="1" mh="{MASS + PROTON}" z="2" rt="" expect="1.0e-03" label="P1 a..." type="model">
<protein id="1.1" label="P1 a..."><note label="description">P1 a kinase:reversed</note><peptide>
<domain id="1.1.1" {_DOMAIN}
<protein id="1.2" label="P2 b:reversed"><peptide><domain id="1.2.1" {_DOMAIN}
<group type="support" label="fragment ion mass spectrum"><note label="Description">run.7.7.2</note>
<GAML:trace type="tandem mass spectrum"/></group></group>
<group label="input parameters" type="parameters"><note label="refine">no</note></group></bioml>
"""
FILES = {
    "pepxml": PEPXML,
    "mzid": MZID,
    "mztab": MZTAB,
    "tandem": TANDEM,
    "comet": "CometVersion 2019.01\t/x/run\n"
    "scan\tnum\tcharge\te-value\tplain_peptide\tprotein\tmodifications\n"
    "7\t1\t2\t1e-3\tACMEK\tDECOY_P1,DECOY_P2\t1_V_42.010565_n,2_S_57.021464,3_V_15.994900\t\n",
    "pin": "SpecId\tLabel\tScanNr\tscore\tCharge1\tCharge2\tPeptide\tProteins\n"
    "DefaultDirection\t-\t-\t1\t0\t0\n"
    "run_7_2_1\t-1\t7\t3\t0\t1\tK.n[42.0106]ACM[15.9949]EK.-\tP1\tP2\n",
    "sage": "psm_id\tpeptide\tproteins\tfilename\tscannr\tlabel\tcharge\tsage_discriminant_score\n"
    "1\t[+42.0106]-AC[+57.0215]M[+15.9949]EK\trev_P1;rev_P2\trun.mzML\tscan=7\t-1\t2\t3\n",
    "msgf": "#SpecFile\tSpecID\tScanNum\tCharge\tPeptide\tProtein\tSpecEValue\n"
    "run.mgf\tindex=0\t7\t2\tK.+42.011AC+57.021M+15.995EK.R\t"
    "XXX_P1(pre=K,post=R);XXX_P2(pre=-,post=R)\t1e-3\n",
    "maxquant": "Raw file\tScan number\tModified sequence\tProteins\tCharge\tMass\tPEP\tReverse\n"
    f"run\t7\t_(ac)ACM(ox)EK_\tP1;P2\t2\t{MASS}\t0.001\t+\n",
    "plain": "My PSMs\n\nRun;Scan;Peptide;Charge;Decoy;Proteins;Score\n"
    'run;7.0;n[43]AC[160]M*EK;2+;TRUE;"P1;P2";3\n;;;;;;\n',
}


@pytest.fixture
def read(tmp_path):
    def read(content, **given):
        path = content if isinstance(content, Path) else tmp_path / "psms"
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        reading, own = split(given, ReadingSettings, RescoreSettings)
        return read_psms(path, resolve(ReadingSettings, reading), resolve(RescoreSettings, own))

    return read


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_format_gives_the_same_match(read, name, encoding):
    file = read(gzip.compress(FILES[name].encode(encoding)))
    ((match, psm),) = file.pending
    assert (match.sequence, match.charge, match.is_decoy, psm.scan) == ("ACMEK", 2, True, 7)
    assert match.shifts == pytest.approx(SHIFTS, abs=1e-6)
    assert match.engine_score == pytest.approx(3)
    assert [protein[-2:] for protein in match.proteins.split(";")] == ["P1", "P2"]
    assert match.target_candidates == (250 if name == "pepxml" else 0)
    runs = {"other": Path("other.mgf"), "run": Path("RUN.mgf.gz")}
    assert split_by_run(file, runs) == {"other": [], "run": file.pending}


@pytest.mark.parametrize("written", ["AC+{}K\t", "AC[{}]K\t", "ACK\t2_V_{}"])
def test_a_shift_of_endless_digits_is_not_understood(read, written):
    """Found by the fuzzer: it became an infinite mass."""
    file = read(f"scan\tpeptide\tmodifications\n1\t{written.format('9' * 320)}\n")
    assert (file.pending, file.unmatched.total()) == ([], 1)


@pytest.mark.filterwarnings("error")
def test_an_enormous_stated_mass_explains_nothing(read):
    """Found by the fuzzer: it overflowed the fit of unknown modifications."""
    assert (
        read("Raw file\tScan number\tModified sequence\tMass\nrun\t\t_(x)EK_\t1e308\n").pending
        == []
    )


def test_decimal_commas(read):
    assert read("scan;peptide;score\n1;AAEK;1,5\n").pending[0].match.engine_score == 1.5


def test_stated_masses_reveal_labels_and_symbols(read):
    random, lines, truth = np.random.default_rng(0), ["scan,peptide,calc_mass"], []
    for scan in range(40):
        sequence = "".join(random.choice(list("ACKSRGE"), 9))
        marked = sequence.replace("S", "S#", 1)
        shifts = [TMT, *({"K": TMT, "C": 45.987721}.get(each, 0) for each in sequence), 0]
        if "S" in sequence:
            shifts[sequence.index("S") + 1] = 79.966331
        truth.append(tuple(shifts))
        lines.append(f"{scan},{marked},{peptide_mass(sequence, truth[-1]):.4f}")
    file = read("\n".join([*lines, "99,ACKSRGE,1234.5"]))
    assert [each.match.shifts for each in file.pending] == truth
    assert file.unmatched == {"whose peptide does not have the stated mass": 1}


def test_a_fixed_modification_that_is_spelled_out_is_not_added_elsewhere(read):
    file = read("scan\tpeptide\n1\tAC[+57]EK\n2\tACEK\n3\tAXEK\n4\tAS[what]EK\n")
    assert [each.match.shifts[2] for each in file.pending] == [CAM, 0]
    assert file.unmatched.total() == 2


def test_decoys_and_scores_by_flag(read):
    text = "scan\tpeptide\tproteins\tcost\n1\tAAEK\tfake_A\t2\n2\tAEEK\tfake_A;B\t5\n"
    assert not any(each.match.is_decoy for each in read(text).pending)
    matches = [c.match for c in read(text, decoy_prefix="fake_", engine_score="cost:low").pending]
    assert [(m.is_decoy, m.engine_score) for m in matches] == [(True, -2), (False, -5)]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("", {}, "is empty"),
        ("scan\tpeptide\n", {}, "holds no PSMs"),
        ("scan\tcharge\n1\t2\n", {}, "line 1: .* no column named peptide"),
        ("scan;peptide;score\n1;AAEK;1,500\n", {}, "line 2: .* decimals or thousands"),
        ("scan,peptide,charge\n1,AAEK,2\n2,AA", {}, "line 3: there are 2 columns"),
        ("scan,peptide,decoy\n1,AAEK,maybe\n", {}, "line 2: decoy is"),
        (PEPXML[:-60], {}, "truncated"),
        (MZID.replace('Peptide id="p"', 'Peptide id="q"'), {}, "not defined"),
        ("<!DOCTYPE x><MzIdentML/>", {}, "DOCTYPE"),
        ("<mzML/>", {}, "give the PSMs first"),
        (PEPXML, {"decoy_prefix": "decoy_"}, "--decoy-prefix"),
        (PEPXML, {"engine_score": "hyperscore"}, "it has xcorr, expect"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_cause(read, text, settings, message):
    with pytest.raises(PepspanError, match=message):
        read(text, **settings)


class Warnings(Progress, list):
    warn = list.append


@pytest.mark.parametrize(
    ("column", "keys", "rows", "warns"),
    [
        ("title", ["s0", "s1", "s2", "s9"], [0, 1, 2], False),
        ("scan", [10, 11, 12, 12], [0, 1, 2], False),
        ("index", [0, 1, 2, 3], [0, 1, 2, 3], False),
        ("index", [1, 2, 3, 4], [0, 1, 2, 3], True),
        ("scan", [1, 2, 3, 4], [0, 1, 2, 3], True),
        ("scan", [11, 12, 13, 13], [], False),
    ],
)
def test_precursors_decide_which_spectrum_is_meant(read, column, keys, rows, warns):
    peptides = ["A" * n + "K" for n in range(5, 9)]
    masses = (peptide_mass(each, ()) for each in peptides)
    spectra = make_spectra(*(([(mass / 2 + PROTON, 2)], [1.0], [1.0]) for mass in masses))
    file = read("\n".join(map("{},{}".format, [column, *keys], ["peptide", *peptides])))
    said = Warnings()
    given = match_spectra(file, file.pending, replace(spectra, scan=np.arange(10, 14)), None, said)
    assert [match.spectrum_index for match in given] == rows
    assert (file.unmatched.total(), bool(said)) == (4 - len(rows), warns)


def test_real_files(read, shared_data):
    folder = shared_data / "formats/phospho"
    spectra, best = read_spectra(folder / "test_spectra.mzML"), []
    for name in ("test_psms.mzid", "test_psms.pep.xml"):
        file = read(folder / name)
        given = match_spectra(file, file.pending, spectra)
        assert len(given) == file.count
        best.append({(m.spectrum_index, m.sequence, m.shifts) for m in given if m.engine_rank == 1})
    assert best[0] == best[1]
    for name in ("formats/test.pep.xml", "training/trap/human_silac_msms.txt.gz"):
        assert not read(shared_data / name).unmatched


@pytest.mark.parametrize("ending", ["mgf", "mzML", "mzXML", "ms2", "dta", "pkl", "PKL.gz"])
def test_a_run_is_found_without_the_ending_of_its_file(tmp_path, ending):
    pending = [SimpleNamespace(psm=Psm(1, run=name)) for name in ("a", "b.raw")]
    runs = {"first": tmp_path / f"a.{ending}", "second": tmp_path / f"b.{ending}"}
    found = split_by_run(SimpleNamespace(pending=pending), runs)
    assert found == {"first": pending[:1], "second": pending[1:]}


@pytest.mark.parametrize(
    ("title", "run", "scan"),
    [
        ("a.b.942.943.2", "a.b", 942),
        ("a.942.942.2.DTA", "a", 942),
        ('a.942.942. NativeID:"scan=7"', "a", 7),
        ("Locus:1.1.1.942.2", "", -1),
        ('Locus:1.1.1.942.2 File:"a.wiff"', "", -1),
    ],
)
def test_a_title_names_a_run_and_a_scan_unless_it_is_a_locus(title, run, scan):
    (psm := Psm(1)).locate(title)
    assert (psm.spectrum_id, psm.run, psm.scan) == (title, run, scan)
