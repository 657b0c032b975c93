import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_indexer.support import text_files
from pepspan_server.readers import formats


def block(*lines):
    return "\n".join(["BEGIN IONS", *lines, "END IONS\n"])


@given(
    st.lists(st.lists(st.tuples(st.floats(50, 3000), st.floats(0, 2**30, width=32))), min_size=1),
    st.integers(1, 500),
)
def test_round_trip(read, peak_lists, chunk_bytes):
    text = "".join(block(*(f"{mz!r} {size!r}" for mz, size in peaks)) for peaks in peak_lists)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(formats, "_HEAD_BYTES", 16)
        patch.setattr(text_files, "CHUNK_BYTES", chunk_bytes)
        spectra = read(text)
    peaks = [peak for peaks in peak_lists for peak in peaks]
    assert np.diff(spectra.peak_offsets).tolist() == list(map(len, peak_lists))
    assert spectra.mz.tolist() == pytest.approx([mz for mz, _ in peaks], rel=1e-15)
    assert spectra.intensity.tolist() == [size for _, size in peaks]


@pytest.mark.parametrize(
    ("lines", "precursors"),
    [
        (["PEPMASS=500.5 1e4", "CHARGE=2+"], [(500.5, 2)]),
        (["charge = 2+ and 3+", "pepmass = 500.5"], [(500.5, 2), (500.5, 3)]),
        (["PEPMASS=500.5", "CHARGE=+1,2.0+, 2"], [(500.5, 1), (500.5, 2)]),
        (["PEPMASS=500.5", "CHARGE=2-"], [(500.5, -2)]),
        (["PEPMASS=500.5 10 3+", "PEPMASS=501.5", "CHARGE=2+"], [(500.5, 3), (501.5, 2)]),
        (["PEPMASS=500.5", "CHARGE=0"], [(500.5, 0)]),
        (["PEPMASS=500.5", "CHARGE="], [(500.5, 0)]),
        (["PEPMASS=500.5", "CHARGE=unknown"], [(500.5, 0)]),
        (["PEPMASS=500.5", "CHARGE=2"], [(500.5, 2)]),
        (["PEPMASS=500.5", "CHARGE=12"], [(500.5, 12)]),
        (["PEPMASS=500.5", "CHARGE=1+, 2+ and 3+"], [(500.5, 1), (500.5, 2), (500.5, 3)]),
        (["PEPMASS=500.5", "CHARGE=2+/3+;4+5+"], [(500.5, z) for z in (2, 3, 4, 5)]),
        (["PEPMASS=500.5", '"CHARGE=2+,3+"'], [(500.5, 2), (500.5, 3)]),
        (["PEPMASS=500.5", "CHARGE=2", "IONMODE=Negative"], [(500.5, -2)]),
        (["PEPMASS=500.5", "POLARITY=-"], [(500.5, -1)]),
        (["PEPMASS=500.5", "IONMODE=positive", "1/K0=0.9", "USER01=a=b"], [(500.5, 0)]),
        (["PEPMASS=445,125 1234,5 2+"], [(445.125, 2)]),
        (["PEPMASS=0", "CHARGE=2+"], []),
        ([], []),
    ],
)
def test_precursors(read, lines, precursors):
    spectra = read(block(*lines))
    assert list(zip(spectra.precursor_mz, spectra.precursor_charge, strict=True)) == precursors


def test_the_charge_in_the_header_is_a_default(read):
    spectra = read("CHARGE=2+ and 3+\n" + block("PEPMASS=5", "CHARGE=4") + block("PEPMASS=5"))
    assert spectra.precursor_charge.tolist() == [4, 2, 3]


def test_identifiers_and_scans(read):
    headers = ["TITLE=a=b scan=7", "SCANS=F1:8", "MSLEVEL=1", "", "TITLE=run.9.9.2", "SCANS=4-6"]
    spectra = read("".join(map(block, headers)))
    assert spectra.ids == ["a=b scan=7", "scan=8", "index=3", "run.9.9.2", "scan=4"]
    assert spectra.scan.tolist() == [7, 8, -1, 9, 4]


@pytest.mark.parametrize(
    "value", ["90", "90.0-95.5", "90-95", "90.0,91.5", "90,91", "90,0", "90,0-95,5", "PT90S", "9e1"]
)
def test_retention_time(read, value):
    spectra = read(block(f"RTINSECONDS={value}") + block("RTINMINUTES=1.5"))
    assert spectra.retention_time_s.tolist() == [90, 90]


@pytest.mark.parametrize(("written", "seconds"), [("90,95", 90.95), ("12,345", 12.345)])
def test_decimal_commas(read, written, seconds):
    peaks = "100,125 12,345", "200,5\t1,5E+3", "300 0,125", "400,25 7"
    spectra = read(block(f"RTINSECONDS={written}", "PEPMASS=445,12", *peaks))
    assert (spectra.precursor_mz[0], spectra.retention_time_s[0]) == (445.12, seconds)
    assert spectra.mz.tolist() == [100.125, 200.5, 300, 400.25]
    assert spectra.intensity.tolist() == pytest.approx([12.345, 1500, 0.125, 7])


def test_scans_of_zero_or_out_of_order_and_repeated_titles(read):
    headers = "SCANS=9\nTITLE=a", "SCANS=3\nTITLE=a", "SCANS=0", "SCANS=0\nTITLE=run.7.7.2"
    spectra = read("".join(map(block, headers)))
    assert spectra.ids == ["a", "a", "scan=0", "run.7.7.2"]
    assert spectra.scan.tolist() == [9, 3, 0, 7]


def test_unsorted_repeated_and_zero_peaks_are_kept_as_they_are(read):
    spectra = read(block("300 1", "100 0", "300 2", "0 0") + "\x1a")
    assert (spectra.mz.tolist(), spectra.intensity.tolist()) == ([300, 100, 300, 0], [1, 0, 2, 0])


def test_the_polarity_in_the_header_is_a_default(read):
    text = block("PEPMASS=5 1 2") + block("PEPMASS=5 1 2", "IONMODE=positive")
    assert read("IONMODE=negative\n" + text).precursor_charge.tolist() == [-2, 2]


def test_comments_extra_columns_and_a_filter_in_the_title(read):
    spectra = read(block("TITLE=ITMS + c ms2 5.0@cid35.00", "1 2 1+", "# note", "", " 3\t4 "))
    assert (spectra.mz.tolist(), spectra.intensity.tolist()) == ([1, 3], [2, 4])
    assert (spectra.activation[0], spectra.resolution[0]) == (Activation.CID, Resolution.LOW)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (block("PEPMASS=1,234"), 'line 2: PEPMASS "1,234" has a comma that may mark decimals or'),
        (block("PEPMASS=445.12,1000"), 'line 2: PEPMASS "445.12,1000" is not a number'),
        (block("RTINSECONDS=1,234"), 'RTINSECONDS "1,234" has a comma that may mark'),
        (block("PEPMASS=nan"), 'line 2: PEPMASS "nan" is not a number'),
        (block("CHARGE=two"), 'line 2: CHARGE "two" is not a charge'),
        (block("CHARGE=300+"), 'line 2: CHARGE "300+" is not a charge'),
        (block("1 2", "1,234 3"), 'line 3: the m/z "1,234" has a comma that may mark'),
        (block("100 3,500"), 'line 2: the intensity "3,500" has a comma that may mark'),
        (block("100.5 3,5"), 'line 2: the peak "100.5 3,5" has both a comma and a point'),
        (block("100,5 3.500"), 'line 2: the peak "100,5 3.500" has both a comma and a point'),
        (block("1,234.5 3"), 'line 2: the m/z "1,234.5" is not a number'),
        (block("100,5"), 'line 2: "100,5" is not a peak: two plain numbers'),
        (block("100.5 20TITLE=a"), 'line 2: the intensity "20TITLE=a" is not a number'),
        (block("100.5,3"), 'line 2: "100.5,3" is not a peak: two plain numbers'),
        (block("100.5;3.5"), 'line 2: "100.5;3.5" is not a peak: two plain numbers'),
        (block("100.5"), 'line 2: the peak "100.5" has no intensity'),
        (block("100.5 1e99"), 'spectrum 1, "index=0", has an impossible peak'),
        (block("-100.5 1"), 'spectrum 1, "index=0", has an impossible peak'),
        (block("1e300 1"), "has an impossible peak, of m/z 1e+300"),
        (block("what"), 'line 2: "what" is not a peak, a KEY=value line'),
        (block("BEGIN IONS"), "line 2: the spectrum begun on line 1 has no END IONS"),
        (block() + "1 2\n", "line 3: a peak stands outside"),
        (block() + "END IONS\n", "line 3: END IONS has no BEGIN IONS"),
        (block() + "BEGIN IONS\n1 2\n", "line 3: this spectrum has no END IONS; the file is trunc"),
        (block() + "BEGIN IONS\n1 2\n10", 'line 5: the file ends within a spectrum, at "10"'),
        ("COM=nothing\n", "holds no MS2 spectra"),
    ],
)
def test_refusals(refused, text, message):
    refused(text, message, "run.mgf")


def test_a_sciex_locus_is_no_scan_number(read):
    assert read(block("TITLE=Locus:1.1.1.942.2")).scan.tolist() == [-1]


def test_negative_ions_by_filter_or_bare_sign(read):
    negative = "FTMS - p NSI d Full ms2 500.20@hcd30.00"
    mgf = block(f"TITLE={negative}", "PEPMASS=500.2", "CHARGE=2") + block("PEPMASS=9", "CHARGE=0-")
    assert read(mgf).precursor_charge.tolist() == [-2, -1]
    ms2 = f"S 1 1 500.2\nI Filter {negative}\nZ 2 999.4\n100.5 3\n"
    assert read(ms2).precursor_charge.tolist() == [-2]


def test_many_times_and_none(read):
    spectra = read(block("RTINSECONDS=1200,1500,1800") + block("RTINSECONDS=NaN"))
    np.testing.assert_equal(spectra.retention_time_s, [1200, np.nan])
