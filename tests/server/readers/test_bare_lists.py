"""DTA and PKL."""

import pytest

from pepspan_engine.chemistry.masses import PROTON

DTA = "1000.5 2\n100.5 20\n200.25 3\n"
PKL = "500.5\t1e4\t2.0\n100.5\t20\n\n600.5 30 0\n\n700.5 40 3\n200.25 3\n"


@pytest.mark.parametrize(
    "text", [DTA, DTA.replace(".", ","), f"\n{DTA}\n\n".replace("\n", "\r\r\n")]
)
def test_a_dta_file_is_known_by_its_name(read, text):
    spectra = read(text, "run.12.14.2.DTA")
    assert (spectra.ids, spectra.scan.tolist()) == (["run.12.14.2"], [12])
    assert (*spectra.precursor_mz, *spectra.precursor_charge) == ((1000.5 + PROTON) / 2, 2)
    assert (spectra.mz.tolist(), spectra.intensity.tolist()) == ([100.5, 200.25], [20, 3])


def test_joined_dta_files(read):
    assert read(f"{DTA}\n{DTA}", "run.1.1.2.dta").ids == ["index=0", "index=1"]
    titled = f'\n======== "run.7.7.2.dta" ========\n{DTA}======== "b" ====\n999.5 1 scan=8 cs=1\n'
    spectra = read(titled, "run_dta.txt")
    assert (spectra.ids, spectra.scan.tolist()) == (["run.7.7.2.dta", "b"], [7, 8])
    assert spectra.peak_offsets.tolist() == [0, 2, 2]


@pytest.mark.parametrize("text", [PKL, PKL.replace(".", ",")])
def test_pkl(read, text):
    spectra = read(text)
    assert spectra.precursor_mz.tolist() == [500.5, 600.5, 700.5]
    assert spectra.precursor_charge.tolist() == [2, 0, 3]
    assert spectra.peak_offsets.tolist() == [0, 1, 1, 2]
    assert (spectra.mz.tolist(), spectra.intensity.tolist()) == ([100.5, 200.25], [20, 3])


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (DTA + DTA, "a.dta", "line 5: the peaks start again after the line before"),
        (DTA + "\n300.5 4.0\n", "a.dta", 'line 5: "300.5 4.0" should give the M+H mass and'),
        (DTA[:-1], "a.dta", "seems truncated"),
        (DTA + "300.5\n", "a.dta", 'line 4: the peak "300.5" has no intensity'),
        (DTA + '\n====== "b.dta"\n', "a.dta", '"b.dta" has no spectrum; the file is truncated'),
        ("1000.5 0\n100 1\n", "a.dta", "line 1: with charge 0, the M+H mass gives no m/z"),
        (PKL + PKL, "a.pkl", 'line 8: "500.5 1e4 2.0" is not a peak of two numbers'),
        (PKL + "\n300.5 4\n", "a.pkl", 'line 9: "300.5 4" should give the precursor'),
        ("100.5 2\n200.5 3\n", "peaks.txt", "no known format"),
    ],
)
def test_refusals(refused, text, name, message):
    refused(text, message, name)


def test_a_peak_after_a_stray_blank_line_is_no_precursor(refused):
    refused(f"{DTA}\n300.1 7\n400.1 80\n", "blank lines belong between spectra only", "a.dta")
