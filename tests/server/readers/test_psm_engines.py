"""The habits of particular engines, from their file to the matches of each run."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_server.analysis import GivenRun
from pepspan_server.given_matches import peptide_mass
from pepspan_server.readers.peptide_notation import parse_peptide
from pepspan_server.readers.psms.runs import runs_to_rescore
from tests.builders import make_spectra


def mass_of(proforma):
    return peptide_mass(*parse_peptide(proforma))


def spectra_of(peptides, errors=0.0):
    """Return a doubly charged spectrum of each peptide, with scans from 1."""
    masses = np.add([mass_of(each) for each in peptides], errors)
    spectra = make_spectra(*(([(mass / 2 + PROTON, 2)], [1.0], [1.0]) for mass in masses))
    return replace(spectra, scan=np.arange(1, len(peptides) + 1))


def table(header, *rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in (header.split(","), *rows))


def labelled(sequence, cysteine="", label=""):
    names = {"C": cysteine, "K": label}
    text = "".join(f"{each}[{names[each]}]" if names.get(each) else each for each in sequence)
    return f"[{label}]-{text}" if label else text


class Said(Progress, list):
    note = warn = list.append


@pytest.fixture
def said():
    return Said()


@pytest.fixture
def rescore(tmp_path, said):
    """Return a function from a file, and the spectra of each run, to each run's matches."""

    def rescore(text, spectra, **flags):
        (path := tmp_path / "psms").write_text(text)
        spectra = spectra if isinstance(spectra, dict) else {"a": spectra}
        runs = SimpleNamespace(
            paths={name: Path(f"{name}.mgf") for name in spectra},
            read=lambda name: GivenRun(name, name, spectra[name], ()),
        )
        return [
            match for run in runs_to_rescore(path, runs, flags, said)[0] for match in run.matches
        ]

    return rescore


def assert_peptides(matches, peptides):
    assert [match.sequence for match in matches] == [parse_peptide(p).sequence for p in peptides]
    for match, peptide in zip(matches, peptides, strict=True):
        assert match.shifts == pytest.approx(parse_peptide(peptide).shifts, abs=1e-4), peptide


PLAIN = ["VEGLAAHK", "LFVWDTANR", "CFYLGDCSK", "EEHSQVACPK", "VKQLELDTFK"]
ALKYLATED = [labelled(each, "Carbamidomethyl") for each in PLAIN]
MODIFIED = [
    "[Acetyl]-AC[Carbamidomethyl]DM[Oxidation]K",
    "LSED[Cation:Fe[II]]AK",
    "GGSTR-[Amidated]",
]
M1, M2, M3 = (f"{mass_of(each):.4f}" for each in MODIFIED)

FRAGPIPE = table(
    "Spectrum,Spectrum File,Peptide,Modified Peptide,Charge,Calculated Peptide Mass,Expectation,"
    "Assigned Modifications,Protein,Mapped Proteins",
    (
        *(
            "a.1.00001.00001.2",
            r"D:\x\interact-a.1.pep.xml",
            "ACDMK",
            "n[43]ACDM[147]K",
            2,
            M1,
            0.1,
        ),
        *("2C(57.0215), 4M(15.9949), N-term(42.0106)", "rev_P1", "P2, P3"),
    ),
    ("b.00001.00001.2", "interact.pep.xml", "LSEDAK", "LSED[169]AK", 2, M2, 1, "4D(53.9193)", "P1"),
    ("b.00002.00002.2", "interact.pep.xml", "GGSTR", "", 2, M3, 1, "C-term(-0.9840)", "rev_P1", ""),
)
_BY_MSFRAGGER = [
    ("a.1.1.1.2_1", "-.n[42.0106]AC[57.0215]DM[15.9949]K2.A", "P1"),
    ("b.1.1.2_1", "K.LSED[53.9193]AK2.-", "P1"),
    ("b.2.2.2_3", "K.GGSTRc[-0.9840]2.A", "rev_P1"),
]
PIN = table(
    "SpecId,Label,ScanNr,ExpMass,log10_evalue,Peptide,Proteins",
    *(
        (name, 1 if protein == "P1" else -1, name.split(".")[-2], 1, -1, peptide, protein)
        for name, peptide, protein in _BY_MSFRAGGER
    ),
)
MOKAPOT = PIN.replace("_1\t1\t", "_1\tTrue\t").replace("_3\t-1", "_3\tFalse").replace("rev_", "")
PERCOLATOR = table(
    "PSMId,score,q-value,posterior_error_prob,peptide,proteinIds",
    *((name, 2, 0, 0.1, peptide, protein, protein) for name, peptide, protein in _BY_MSFRAGGER),
)
POUT = """<percolator_output xmlns="http://per-colator.com/percolator_out/15"
xmlns:p="http://per-colator.com/percolator_out/15"><psms>
<psm p:psm_id="a.1_SII_5_1_1_2_1" p:decoy="false"><svm_score>2</svm_score><pep>0.1</pep>
<peptide_seq n="K" c="V" seq="[UNIMOD:1]AC[UNIMOD:4]DM[UNIMOD:35]K"/></psm>
<psm p:psm_id="/x/b_1_2_1"><exp_mass>1</exp_mass><peptide_seq seq="LSED[53.9193]AK"/></psm>
<psm p:psm_id="b.2.2.2_1" p:decoy="true"><peptide_seq seq="GGSTRc[-0.9840]2"/>
<protein_id>P1 a kinase</protein_id></psm></psms>
<peptides><peptide p:peptide_id="AK"><psm_ids><psm_id>x</psm_id></psm_ids></peptide></peptides>
</percolator_output>"""
_METAMORPHEUS = (
    "File Name,Scan Number,Precursor Charge,Score,Base Sequence,Full Sequence,"
    "Peptide Monoisotopic Mass,Protein Accession,Decoy,PEP"
)
_FULL = (
    "[UniProt:N-acetylalanine on A]AC[Common Fixed:Carbamidomethyl on C]D"
    "M[Common Variable:Oxidation on M]K"
)
METAMORPHEUS = table(
    _METAMORPHEUS,
    ("a.1-calib", 1, 2, 1, "ACDMK", _FULL, M1, "P1|DECOY_P2", "N|Y", ""),
    ("b-calib", 1, 2, 9, "LSEDAK", "LSED[Metal:Fe[II] on D]AK", M2, "P1", "N", ""),
    ("b-calib", 2, 2, 9, "GGSTR", "GGSTR-[Less Common:Amidation on X]", M3, "DECOY_P1", "Y", ""),
)
MZTAB = "MTD\tmzTab-version\t1.0.0\nMTD\tms_run[1]-location\ta.1.mgf\n" + (
    "MTD\tms_run[2]-location\tb.mgf\n"
    "MTD\tfixed_mod[1]\t[UNIMOD, UNIMOD:952, Cation:Fe[II], ]\nMTD\tfixed_mod[1]-site\tW\n"
    "MTD\tpsm_search_engine_score[1]\t[MS, MS:1001330, X!Tandem:expect, ]\n"
    "PSH\tsequence\tmodifications\tspectra_ref\taccession\tcharge\tsearch_engine_score[1]\n"
    "PSM\tACDMK\t0-Acetyl (N-term):UNIMOD:1; 2-UNIMOD:4; 4-Oxidation (M):UNIMOD:35\t"
    "ms_run[1]:index=0\tP1\t2\t0.1\n"
    "PSM\tLSEDAK\t4-Cation:Fe[II]:UNIMOD:952\tms_run[2]:index=0\tP1\t2\t1\n"
    "PSM\tGGSTR\t6-UNIMOD:2\tms_run[2]:scan=2\trev_P1\t2\t1\n"
)
OMSSA = f"""<?xml version="1.0"?>
<!DOCTYPE msms_pipeline_analysis PUBLIC "-//NCBI//pepXML/EN"
 "pepXML.dtd">
<msms_pipeline_analysis><msms_run_summary base_name="a.pep.xml">
<search_summary search_engine="OMSSA">
<aminoacid_modification aminoacid="C" massdiff="57.021" mass="160.03" variable="N"/>
<terminal_modification terminus="n" massdiff="42.011" mass="43.018" variable="Y"/></search_summary>
<spectrum_query spectrum="title.0.0.2" start_scan="0" assumed_charge="2"
 precursor_neutral_mass="{M1}"><search_result><search_hit peptide="ACDMK" protein="17"
 protein_descr="DECOY_P1 a kinase" calc_neutral_pep_mass="{M1}">
<modification_info mod_nterm_mass="113.048"><mod_aminoacid_mass position="4" mass="147.035"/>
</modification_info></search_hit></search_result></spectrum_query></msms_run_summary>
</msms_pipeline_analysis>"""


def maxquant(peptides, written=PLAIN):
    rows = (
        ("a", scan, f"_{text}_", 2, f"{mass_of(peptide):.4f}")
        for scan, (text, peptide) in enumerate(zip(written, peptides, strict=True), 1)
    )
    return table("Raw file,Scan number,Modified sequence,Charge,Mass", *rows)


def percolator(peptides):
    rows = ((f"a_{scan}_2_1", 1, f"K.{each}.A", "P1") for scan, each in enumerate(peptides, 1))
    return table("PSMId,score,peptide,proteinIds", *rows)


TABLES = [FRAGPIPE, PIN, PERCOLATOR, METAMORPHEUS, maxquant(ALKYLATED), percolator(PLAIN)]
TWO_RUNS = {
    "fragpipe": FRAGPIPE,
    "pin": PIN,
    "mokapot": MOKAPOT,
    "percolator": PERCOLATOR,
    "pout": POUT,
    "metamorpheus": METAMORPHEUS,
    "mztab": MZTAB,
}


@pytest.mark.parametrize("engine", TWO_RUNS)
def test_each_engine_gives_the_same_matches_of_two_runs(rescore, engine):
    runs = {"a.1": spectra_of(MODIFIED[:1]), "b_uncalibrated": spectra_of(MODIFIED[1:])}
    matches = rescore(TWO_RUNS[engine], runs)
    assert_peptides(matches, MODIFIED)
    found = [(match.spectrum_index, match.charge, match.is_decoy) for match in matches]
    assert found == [(0, 2, False), (0, 2, False), (1, 2, True)]
    assert matches[0].engine_score == pytest.approx(1)


def test_a_run_does_not_get_the_psms_of_its_recalibrated_copy(rescore):
    text = table("run,scan,peptide", ("a", 1, PLAIN[0]), ("a-calib", 2, PLAIN[1]))
    assert_peptides(rescore(text, spectra_of(PLAIN)), PLAIN[:1])


def test_a_number_that_is_not_the_charge_is_not_dropped(rescore):
    with pytest.raises(InputError, match=r"can be used: 1 with a peptide that is not understood"):
        rescore(percolator(["VEGLAAHK1"]), spectra_of(PLAIN))


def test_serial_numbers_name_no_spectrum(rescore):
    with pytest.raises(InputError, match="name no spectrum"):
        rescore(percolator(PLAIN[:1]).replace("a_1_2_1", "1"), spectra_of(PLAIN))


def test_peptides_that_tie_in_metamorpheus_are_each_a_psm(rescore):
    peptides = ["S[Phospho]TAK", "ST[Phospho]AK", "TS[Phospho]AK"]
    full = "|".join(peptides).replace("[Phospho]", "[Common Biological:Phosphorylation on X]")
    row = ("a", 1, 2, 9, "STAK|STAK|TSAK", full, mass_of(peptides[0]), "A|A|DECOY_B", "N|N|Y", 0)
    matches = rescore(table(_METAMORPHEUS, row), spectra_of(peptides))
    assert_peptides(matches, peptides)
    assert [(m.proteins, m.is_decoy) for m in matches][1:] == [("A", False), ("DECOY_B", True)]


def test_modifications_that_only_occur_together_do_not_spoil_the_others(rescore, said):
    peptides = ["AS[+100.5]K", "AT[+30]Y[+40]K"]
    written = ["AS[My:one on S]K", "AT[My:two on T]Y[My:three on Y]K"]
    rows = (("a", n + 1, 2, 9, "", written[n], mass_of(peptides[n]), "P", "N", 0) for n in (0, 1))
    assert_peptides(rescore(table(_METAMORPHEUS, *rows), spectra_of(peptides)), peptides[:1])
    assert "unknown mass" in said[-1]


@pytest.mark.parametrize(
    ("label", "flags"),
    [
        ("TMT6plex", {"fixed_mods": ["TMT6plex@K,N-term", "Carbamidomethyl@C"]}),
        ("iTRAQ8plex", {"fixed_mods": ["iTRAQ8plex@K,N-term"]}),
        ("TMTpro", {}),
        ("iTRAQ4plex", {"fixed_mods": ["TMT6plex@K,N-term", "Carbamidomethyl@C"]}),
        ("", {"fixed_mods": ["TMT6plex@K,N-term", "Carbamidomethyl@C"]}),
    ],
)
def test_maxquant_leaves_the_isobaric_label_out_of_its_masses(rescore, label, flags):
    peptides = [labelled(each, "Carbamidomethyl", label) for each in PLAIN]
    peptides.append("[Acetyl]-AM[Oxidation]" + labelled("K", "", label).rpartition("-")[2])
    written = [*PLAIN, "(Acetyl (Protein N-term))AM(Oxidation (M))K"]
    text = maxquant([*ALKYLATED, "[Acetyl]-AM[Oxidation]K"], written)
    assert_peptides(rescore(text, spectra_of(peptides), **flags), peptides)


def test_a_label_that_is_in_maxquants_masses_is_not_added_again(rescore):
    peptides = [labelled(each, "Carbamidomethyl", "TMT6plex") for each in PLAIN]
    flags = {"fixed_mods": ["TMT6plex@K,N-term", "Carbamidomethyl@C"]}
    assert_peptides(rescore(maxquant(peptides), spectra_of(peptides), **flags), peptides)


def test_msgf_without_alkylation(rescore, said):
    rows = (
        ("a.mgf", f"index={n}", -1, f"{mass_of(each) / 2 + PROTON:.4f}", 2, each)
        for n, each in enumerate(PLAIN)
    )
    text = table("#SpecFile,SpecID,ScanNum,Precursor,Charge,Peptide", *rows)
    assert_peptides(rescore(text, spectra_of(PLAIN)), PLAIN)
    assert said == ["The precursors imply these fixed modifications: none for C."]


@pytest.mark.parametrize(
    ("cysteine", "label", "spread"),
    [
        ("", "", 1.5),
        ("Carbamidomethyl", "", 1.5),
        ("Carbamidomethyl", "TMT6plex", 1.5),
        ("Carbamidomethyl", "", 0.005),
        ("Carboxymethyl", "", 0.005),
        ("Methylthio", "TMT6plex", 0.005),
    ],
)
def test_precursors_reveal_the_usual_reagents(rescore, cysteine, label, spread):
    random = np.random.default_rng(0)
    plain = ["".join(random.choice(list("ACKSRGE"), 9)) for _ in range(40)]
    peptides = [labelled(each, cysteine, label) for each in plain]
    errors = random.uniform(-spread, spread, 40) + ISOTOPE_STEP * (random.random(40) < 0.2)
    assert_peptides(rescore(percolator(plain), spectra_of(peptides, errors)), peptides)


def test_one_wrong_isotope_is_no_other_reagent(rescore):
    spectra = spectra_of(ALKYLATED[3:], [ISOTOPE_STEP, 0])
    assert_peptides(rescore(percolator(PLAIN[3:]), spectra), ALKYLATED[3:])


def test_an_unusual_reagent_is_named_as_the_cause(rescore, said):
    spectra = spectra_of([labelled(each, "+300") for each in PLAIN])
    assert len(rescore(percolator(PLAIN), spectra)) == 3
    assert "+242.98 Da from their peptides for each cysteine" in said[1]


def test_a_variable_modification_adds_to_a_fixed_one_if_the_precursor_says_so(rescore):
    peptides = [*ALKYLATED, "AC[+73.016379]K", "AC[Oxidation]K"]
    text = percolator([*PLAIN, "AC[15.9949]K", "AC[15.9949]K"])
    assert_peptides(rescore(text, spectra_of(peptides)), peptides)


def test_a_few_stated_masses_reveal_the_usual_reagents(rescore):
    peptides = [labelled(each, "Methylthio", "iTRAQ4plex") for each in PLAIN[:3]]
    rows = ((n + 1, PLAIN[n], f"{mass_of(each):.4f}") for n, each in enumerate(peptides))
    assert_peptides(rescore(table("scan,peptide,calc_mass", *rows), spectra_of(peptides)), peptides)


def test_a_proton_in_the_stated_masses_is_no_modification(rescore):
    plain = [*PLAIN, *(each[::-1] + "R" for each in PLAIN), *(f"K{each}C" for each in PLAIN)]
    rows = ((n, each, mass_of(each) + PROTON) for n, each in enumerate(plain, 1))
    assert_peptides(rescore(table("scan,peptide,calc_mass", *rows), spectra_of(plain)), plain)


def test_omssa(rescore):
    matches = rescore(OMSSA, spectra_of(MODIFIED))
    assert_peptides(matches, MODIFIED[:1])
    assert (matches[0].proteins, matches[0].is_decoy) == ("DECOY_P1", True)


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ('"{dtd}">', r"line 9: the XML is damaged \(Entity 'name' not defined"),
        ('"{dtd}" [<!ENTITY name "P1">]>', "has a DOCTYPE"),
        ('"{dtd}"><!DOCTYPE msms_pipeline_analysis [<!ENTITY name "P1">]>', "has a DOCTYPE"),
    ],
)
def test_a_doctype_defines_no_entity(rescore, tmp_path, ending, message):
    (dtd := tmp_path / "pepXML.dtd").write_text('<!ENTITY name "P1">')
    text = OMSSA.replace('"pepXML.dtd">', ending.format(dtd=dtd)).replace('"17"', '"&name;"')
    with pytest.raises(InputError, match=message):
        rescore(text, spectra_of(MODIFIED))
