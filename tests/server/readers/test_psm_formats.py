"""What is particular to mzTab and X!Tandem's XML, and the other XML readers against pyteomics."""

import gzip
import io
import subprocess
import sys

import pytest
from psims import OBOCache
from pyteomics import mzid, mztab, pepxml

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.settings import resolve
from pepspan_server.readers import read_spectra
from pepspan_server.readers.psms.files import read_psms
from pepspan_server.readers.psms.notation import site_mass
from pepspan_server.readers.psms.settings import ReadingSettings
from pepspan_server.readers.psms.spectrum_matching import match_spectra
from pepspan_server.rescore.settings import RescoreSettings
from tests.server.readers.test_psms import CAM, MZTAB, OX, TANDEM, TMT

PHOSPHO = 79.966331
HEADER = "MTD\tmzTab-version\t1.0.0\nPSH\tsequence\tmodifications\tspectra_ref\n"
LIKELY, UNLIKELY = (f"[MS,MS:1001876, modification probability, {p}]" for p in (0.8, 0.2))


def read_file(path):
    return read_psms(path, resolve(ReadingSettings, {}), resolve(RescoreSettings, {}))


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "psms").write_text(text)
        return read_file(tmp_path / "psms")

    return read


def peptidoforms(file):
    return [
        (match.sequence, {at: shift for at, shift in enumerate(match.shifts) if shift})
        for match, _ in file.pending
    ]


@pytest.mark.parametrize(
    ("sequence", "listed", "expected"),
    [
        ("ASTMK", "null", ("ASTMK", {})),
        ("ASTMK", "0", ("ASTMK", {})),
        ("ASTM+15.995K", "null", ("ASTMK", {4: OX})),
        ("ASTM+15.995K", "2-UNIMOD:21", ("ASTMK", {2: PHOSPHO, 4: OX})),
        ("ASTM+15.995K", "4-UNIMOD:35", ("ASTMK", {4: OX})),
        ("ASTMK", "4-MOD:00425, 0-UNIMOD:737", ("ASTMK", {0: TMT, 4: OX})),
        ("ASTMK", "4-CHEMMOD:15.9949,6-CHEMMOD:-1.5", ("ASTMK", {4: OX, 6: -1.5})),
        ("ASTMK", f"2{UNLIKELY}|3{LIKELY}-UNIMOD:21", ("ASTMK", {3: PHOSPHO})),
        ("ASTMK", "2|3-UNIMOD:21,2|3-UNIMOD:21", ("ASTMK", {2: PHOSPHO, 3: PHOSPHO})),
        ("ASTMK", "4-UNIMOD:35,4-[MS, MS:1001524, loss, 64],[,,loss,1]", ("ASTMK", {4: OX})),
        ("ASTMK", "1-SUBST:G", ("GSTMK", {})),
        ("ASTMK", "UNIMOD:35", None),
        ("ASTMK", "null-UNIMOD:35", None),
        ("ASTMK", "9-UNIMOD:35", None),
    ],
)
def test_mztab_modifications(read, sequence, listed, expected):
    file = read(f"{HEADER}PSM\t{sequence}\t{listed}\tms_run[1]:index=0\n")
    assert peptidoforms(file) == ([expected] if expected else [])
    assert file.count == 1


@pytest.mark.parametrize(
    ("term", "site", "expected"),
    [
        ("MS, MS:1002453, No fixed modifications searched", "", {}),
        ("UNIMOD, UNIMOD:4, Carbamidomethyl", "C", {2: CAM}),
        ("UNIMOD, UNIMOD:737, TMT6plex", "N-term", {0: TMT}),
        # Without its site, a modification leaves the matter to --fixed-mod.
        ("UNIMOD, UNIMOD:737, TMT6plex", "", {2: CAM}),
    ],
)
def test_mztab_fixed_modifications(read, term, site, expected):
    declared = f"MTD\tfixed_mod[1]\t[{term}, ]\n" + f"MTD\tfixed_mod[1]-site\t{site}\n" * bool(site)
    header = HEADER.replace("PSH", f"{declared}PSH")
    file = read(f"{header}PSM\tACTMK\tnull\tms_run[1]:index=0\n")
    assert peptidoforms(file) == [("ACTMK", expected)]


def test_mztab_rows_of_one_psm_are_joined_wherever_they_stand(read):
    file = read(
        "MTD\tmzTab-version\t1.0.0\n"
        "PSH\tsequence\taccession\tspectra_ref\topt_global_cv_MS:1002217_decoy_peptide\n"
        "PSM\tAAEK\t1_1\tms_run[1]:scan=1\t1\n"
        "PSM\tAEEK\t007\tms_run[1]:scan=2|ms_run[2]:scan=3\t1\n"
        "PSM\tAAEK\t1E5\tms_run[1]:scan=1\t0\n"
    )
    assert [(p.line, p.run, p.scan, m.proteins, m.is_decoy) for m, p in file.pending] == [
        (3, "ms_run[1]", 1, "1_1;1E5", False),
        (4, "ms_run[1]", 2, "007", True),
        (4, "ms_run[2]", 3, "007", True),
    ]


def tandem(*domains, title=""):
    spectrum = f'<group label="fragment ion mass spectrum"><note>{title}</note></group>'
    return (
        '<bioml><group id="100000005" z="3" type="model"><protein id="5.1" label="P1 kinase">'
        f"<peptide>{''.join(domains)}</peptide></protein>{spectrum * bool(title)}</group></bioml>"
    )


def domain(sequence, *changes):
    listed = (f'<aa at="{10 + at}" modified="{shift:.5f}" {more}/>' for at, shift, more in changes)
    return f'<domain id="5.1.1" start="11" seq="{sequence}">{"".join(listed)}</domain>'


def test_tandem_keeps_every_peptidoform_of_a_tie(read):
    file = read(tandem(domain("AMMK", (2, OX, "")), domain("AMMK", (3, OX, ""))))
    assert peptidoforms(file) == [("AMMK", {2: OX}), ("AMMK", {3: OX})]


@pytest.mark.parametrize(
    ("sequence", "changes", "expected"),
    [
        ("ACK", [], ("ACK", {})),
        ("CAK", [(1, CAM, ""), (1, TMT, "")], ("CAK", {0: TMT, 1: CAM})),
        ("KAK", [(1, TMT, "")], ("KAK", {1: TMT})),
        ("KAK", [(1, TMT, ""), (1, TMT, "")], ("KAK", {0: TMT, 1: TMT})),
        ("AVK", [(2, 31.97207, 'pm="M"')], ("AMK", {})),
    ],
)
def test_tandem_modifications(read, sequence, changes, expected):
    assert peptidoforms(read(tandem(domain(sequence, *changes)))) == [expected]


def test_tandem_names_the_spectrum_by_title_or_else_by_number(read):
    ((_, titled),) = read(tandem(domain("AK"), title="one scan=9 RTINSECONDS=1.5 ")).pending
    ((_, bare),) = read(tandem(domain("AK"))).pending
    assert (titled.spectrum_id, titled.scan, bare.scan) == ("one scan=9", 9, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MZTAB[:-30], "line 12: there are 7 columns under a header of 9"),
        (MZTAB.replace("\t", ";"), "line 2: .* separated by tabs"),
        (MZTAB.replace("PSH", "COM"), "line 11: a PSM line comes before the header"),
        (MZTAB.replace("spectra_ref", "scan"), "line 10: .* lacks the column spectra_ref"),
        (MZTAB.replace("\t1\n", "\tmaybe\n"), 'line 11: the decoy flag is "maybe"'),
        (MZTAB.partition("PSH")[0], "holds no PSMs"),
        (TANDEM[:-20], "truncated"),
        (TANDEM.replace('start="11"', 'start="x"'), 'line 4: a <domain> .* damaged, at "x"'),
        (TANDEM.replace('at="13"', 'at="31"'), 'line 4: a modification of "ACMEK"'),
        (TANDEM.replace("<bioml", '<!DOCTYPE bioml [<!ENTITY a "b">]><bioml'), "DOCTYPE"),
        (TANDEM.replace("ACMEK", "&a;"), "line 6: the XML is damaged"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=f"psms.*{message}"):
        read(text)


def test_only_the_readers_that_use_pyteomics_import_it(tmp_path):
    """And those open no connection, whatever the file links to."""
    (tmp_path / "a.mztab").write_text(MZTAB)
    (tmp_path / "a.xml").write_text(TANDEM)
    code = """
import pathlib, sys
def refuse(event, _):
    assert event == "socket.gethostname" or not event.startswith(("socket.", "urllib.")), event
sys.addaudithook(refuse)
from pepspan_engine.runtime.settings import resolve
from pepspan_server.readers.psms import files, mzid, pepxml, runs, table
assert not {"psims", "pyteomics"} & set(sys.modules)
for path in pathlib.Path(sys.argv[1]).glob("a.*"):
    settings = resolve(files.ReadingSettings, {}), resolve(files.RescoreSettings, {})
    assert files.read_psms(path, *settings).pending
assert {"pyteomics.mztab", "pyteomics.tandem"} <= set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)


def test_real_mztab(shared_data):
    path = shared_data / "bsa/ProteomicsLFQ_1_out.mzTab.gz"
    with gzip.open(path, "rt") as lines:
        rows = mztab.MzTab(lines, table_format=dict).spectrum_match_table["rows"]
    file = read_file(path)
    assert (file.unmatched, file.score_name) == ({}, "q-value")
    assert {(m.sequence, m.charge, p.spectrum_id) for m, p in file.pending} == {
        (row["sequence"], row["charge"], row["spectra_ref"].partition(":")[2]) for row in rows
    }
    own = [each for each in file.pending if "BSA1" in each.psm.run]
    assert len(match_spectra(file, own, read_spectra(path.with_name("BSA1.mzML.gz")))) == len(own)


@pytest.mark.parametrize("name", ["test.pep.xml", "phospho/test_psms.pep.xml"])
def test_pepxml_against_pyteomics(shared_data, name):
    path = shared_data / "formats" / name
    with pepxml.PepXML(str(path), use_index=False, read_schema=False) as reader:
        hits = list(reader.search_hits())
    for (match, psm), hit in zip(read_file(path).pending, hits, strict=True):
        assert (match.sequence, psm.scan) == (hit["peptide"], hit["start_scan"])
        assert (match.charge, match.engine_rank) == (hit["assumed_charge"], hit["hit_rank"])
        assert psm.proteins == tuple(each["protein"] for each in hit["proteins"])
        for each in hit["modifications"]:
            mass = site_mass(match.sequence, each["position"]) + match.shifts[each["position"]]
            assert mass == pytest.approx(each["mass"], abs=0.011)


def test_mzidentml_against_pyteomics(shared_data):
    path = shared_data / "formats/phospho/test_psms.mzid"
    vocabulary = OBOCache(enabled=False, use_remote=False).load(
        "http://purl.obolibrary.org/obo/ms/psi-ms.obo"
    )
    reader = mzid.MzIdentML(io.BytesIO(path.read_bytes()), read_schema=False, cv=vocabulary)
    items = [item for result in reader for item in result["SpectrumIdentificationItem"]]
    for (match, psm), item in zip(read_file(path).pending, items, strict=True):
        assert (match.sequence, match.charge) == (item["PeptideSequence"], item["chargeState"])
        assert set(psm.proteins) == {each["accession"] for each in item["PeptideEvidenceRef"]}
        for each in item.get("Modification", []):
            shift = match.shifts[each["location"]]
            # The file rounds to two decimals, which pepspan undoes.
            assert shift == pytest.approx(each["monoisotopicMassDelta"], abs=0.005)
