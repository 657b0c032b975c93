import gzip

import pytest

from pepspan_engine.runtime.errors import InputError
from pepspan_server.readers.labelled import read_labelled

OXIDATION, CAM, ACETYL = 15.994915, 57.021464, 42.010565


def mgf(*lines, charge="2+"):
    return "\n".join(["BEGIN IONS", "PEPMASS=500", f"CHARGE={charge}", *lines, "1 2", "END IONS\n"])


def msp(name, comment, count=1):
    return f"Name: {name}\nComment: Parent=500.5 {comment}\nNum peaks: {count}\n100.5\t3\t?\n\n"


def labels(path):
    """Return each label as its sequence and its shifts by position."""
    spectra, found = read_labelled(path)
    assert len(spectra) == len(found)
    assert all(len(x.shifts) == len(x.sequence) + 2 and x.charge == 2 for x in found if x)
    return [x and (x.sequence, {at: m for at, m in enumerate(x.shifts) if m}) for x in found]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["SEQ=ACK"], ("ACK", {})),
        (["SEQ=_.AC[UNIMOD:4]K._"], ("ACK", {2: CAM})),
        (["SEQ=K.AC[Carbamidomethyl]K.R"], ("ACK", {2: CAM})),
        (["SEQ=-.[Acetyl]-AC[+57.02]K.-"], ("ACK", {0: ACETYL, 2: 57.02})),
        (["SEQ=-17.027QC+57.021K"], ("QCK", {0: -17.027, 2: 57.021})),
        (["SEQ=_(ac)AM(Oxidation (M))K_"], ("AMK", {0: ACETYL, 2: OXIDATION})),
        (["SEQ=AK-[-0.98]/2"], ("AK", {3: -0.98})),
        (["SEQ=AIK,ALK"], ("AIK", {})),
        (["SEQ=AMK", "USER03=2-MOD:00425,0-UNIMOD:1"], ("AMK", {0: ACETYL, 2: OXIDATION})),
        (["TITLE=id=1,sequence=ACK,charge=2"], ("ACK", {})),
        (["TITLE=id=1,sequence=[AIK, ALK]"], ("AIK", {})),
        (["TITLE=id=1,sequence=[AIK, AMK]"], None),
        (["TITLE=id=1,sequence=AIK,AMK"], None),
        (["SEQ=AIK", "SEQ=AMK"], None),
        (["SEQ=AMK,AMK", "USER03=;2-UNIMOD:35"], None),
        (["SEQ=AMK", "USER03=9-UNIMOD:35"], None),
        (["SEQ=AMK", "USER05=decoy:true"], None),
        (["SEQ=AC[160]K"], None),
        (["SEQ=AC[Nonsense]K"], None),
        (["SEQ=AXK"], None),
        (["SEQ=AmK"], None),
        (["SEQ=ACK", "CHARGE=3+"], None),
        ([], None),
    ],
)
def test_mgf(write, lines, expected):
    assert labels(write(mgf(*lines))) == [expected]


def test_peprec(write):
    table = (
        "spec_id modifications peptide charge\n"
        "b 0|Acetyl|2|Oxidation|-1|Amidated AMK 2\na - ACK 2\nc 1|Nonsense ACK 2\ne - ACK 3\n"
    )
    write(gzip.compress(table.encode()), "tabled.peprec.gz")
    text = mgf("TITLE=a", charge="") + "".join(mgf(f"TITLE={title}") for title in "bcde")
    modified = ("AMK", {0: ACETYL, 2: OXIDATION, 4: -0.984016})
    assert labels(write(text, "tabled.mgf")) == [("ACK", {}), modified, None, None, None]


def test_a_peprec_without_its_columns(write):
    write("spec_id peptide\n", "short.peprec")
    with pytest.raises(InputError, match="peprec, line 1: the header lacks the column modific"):
        read_labelled(write(mgf(), "short.mgf"))


@pytest.mark.parametrize(
    ("name", "comment", "expected"),
    [
        ("ACK/2", "Mods=0", ("ACK", {})),
        ("M(O)CK/2", "Mods=2/0,M,Oxidation/1,C,Carbamidomethyl", ("MCK", {1: OXIDATION, 2: CAM})),
        ("n[43]AC[160]K/2", "Mods=2/-1,A,Acetyl/1,C,CAM", ("ACK", {0: ACETYL, 2: CAM})),
        ("MCK/2_2", "Mods=2(0,M,Oxidation)(1,C,CAM)", ("MCK", {1: OXIDATION, 2: CAM})),
        ("ACK/2", "Mods=1/2,C,Carbamidomethyl", None),
        ("ACK/2", "Mods=2/1,C,Carbamidomethyl", None),
        ("AC[160]K/2", "", None),
    ],
)
def test_libraries(write, name, comment, expected):
    assert labels(write(msp(name, comment))) == [expected]


def test_a_truncated_library(write):
    with pytest.raises(InputError, match="line 6: this entry has 1 peak lines where 2 are"):
        read_labelled(write(msp("AK/2", "") + msp("AK/2", "", count=2)))
