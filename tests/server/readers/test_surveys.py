"""Each MS2 spectrum gets the peaks of its own MS1 scan, which one peak near m/z 500 tells."""

import gc
import tempfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pepspan_engine.runtime.progress import Progress
from pepspan_server.readers import survey_choice, survey_queue
from pepspan_server.readers.formats import iterate_spectra
from pepspan_server.readers.mobility import sum_mobility_scans
from pepspan_server.readers.spectrum import RawPeaks
from pepspan_server.readers.surveys import Survey
from tests.server.readers import test_mzxml, test_thermo
from tests.server.readers.test_mzml import array, cv, document, spectrum, tag

MOBILITY_ARRAY, MOBILITY, SUM = 3006, 2815, 571


class Warnings(Progress):
    def __init__(self):
        self.said = []

    def warn(self, message):
        self.said.append(message)


def _scan(name, time, *terms, **more):
    start = "" if time is None else tag("scan", cv(16, time, 'unitName="second"'))
    return spectrum(start, *terms, **more).replace("a=1 scan=5", str(name))


def ms1(name, time, mark, *terms, mz=(500,)):
    return _scan(name, time, *terms, level=1, mz=mz, intensity=[mark] * len(mz))


def ms2(name, time, *terms, of=None, **peaks):
    reference = "" if of is None else f'spectrumRef="{of}"'
    precursor = tag("precursor", tag("selectedIon", cv(744, 500)), attributes=reference)
    return _scan(name, time, *terms, precursor, **peaks)


def marks(spectra):
    """Return the intensity of each spectrum's MS1 peak, or 0 without one."""
    if spectra.surveys is None:
        return [0] * len(spectra)
    return [
        part.sum() for part in np.split(spectra.surveys.intensity, spectra.surveys.offsets[1:-1])
    ]


def volts(value):
    return cv(1581, value)


def filtered(text):
    return cv(512, f"FTMS + p NSI {text} [300-900]")


THERMO = "controllerType=0 controllerNumber=1 scan=1"
LOCK_MASS = "function=3 process=0 scan=1"
ORDERS = {
    "the reference": ([ms1(1, 1, 1), ms1(2, 2, 2), ms2(3, 3, of=1), ms2(4, 4)], [1, 2]),
    "a short reference": ([ms1(THERMO, 1, 1), ms1(2, 2, 2), ms2(3, 3, of="scan=1")], [1]),
    "by way of HCD": ([ms1(1, 1, 1), ms1(2, 2, 2), ms2(3, 3, of=1), ms2(4, 4, of=3)], [1, 1]),
    "a missing scan": ([ms1(1, 1, 1), ms2(3, 3, of=2), ms1(4, 4, 4), ms2(5, 5)], [1, 4]),
    "no times": ([ms1(1, None, 1), ms2(3, None, of=2), ms1(4, None, 4), ms2(5, None)], [1, 4]),
    "a later scan": ([ms1(1, 1, 1), ms2(2, 3, of=4), ms2(3, 3), ms1(4, 4, 4)], [4, 1]),
    "MS2 first": ([ms2(3, 1.5), ms2(4, 2.5), ms1(1, 1, 1), ms1(2, 2, 2)], [1, 2]),
    "voltage": (
        [ms1(1, 1, 1, volts(-45)), ms1(2, 2, 2, volts(-65))]
        + [ms2(3, 3, volts(each)) for each in ("-45.0", -65, -85)],
        [1, 2, 0],
    ),
    "voltage in the filter": (
        [ms1(n, n, n, filtered(f"cv=-{n}5.00 Full ms")) for n in (4, 6)]
        + [ms2(7, 7, filtered("cv=-45.00 d Full ms2 500@hcd30"))],
        [4],
    ),
    "polarity": ([ms1(1, 1, 1), ms1(2, 2, 2, cv(129)), ms2(3, 3)], [1]),
    "zoom": ([ms1(1, 1, 1), ms1(2, 2, 2, filtered("d Z ms")), ms2(3, 3), ms2(4, 4, of=2)], [1, 2]),
    "calibration": ([ms1(1, 1, 1), ms1(2, 2, 2, cv(928)), ms2(3, 3)], [1]),
    "lock mass": (
        [ms1(LOCK_MASS, 0, 9), ms1("function=1 scan=1", 1, 1), ms1(LOCK_MASS, 2, 9), ms2(3, 3)],
        [1],
    ),
    "another range": ([ms1(1, 1, 1), ms1(2, 2, 2, mz=(785.8,)), ms2(3, 3)], [1]),
    "unsorted": ([ms1(1, 1, 1, mz=(900, 500, 300)), ms2(2, 2)], [1]),
}


@pytest.mark.parametrize("kind", ORDERS)
def test_the_scan_is_chosen_by(read, kind):
    scans, expected = ORDERS[kind]
    assert marks(read(document(*scans), progress=(warnings := Warnings()))) == expected
    assert not warnings.said


def _surveys_in_memory():
    return sum(type(each) is Survey and bool(each._pieces) for each in gc.get_objects())


def test_a_file_grouped_by_function_is_read_in_bounded_memory(write):
    cycles = range(1, 201)
    scans = [ms1(f"function=1 scan={n}", n, n) for n in cycles]
    scans += [ms2(f"function={f} scan={n}", n + f / 10) for f in (2, 3) for n in cycles]
    scans += [ms1(f"function=4 scan={n}", n, 999) for n in cycles]
    spectra = iterate_spectra(write(document(*scans)), warnings := Warnings())
    first = next(spectra)
    assert _surveys_in_memory() <= survey_choice.MOST_HELD
    assert [each.survey.intensity[0] for each in (first, *spectra)] == [*cycles] * 2
    assert not warnings.said


def test_a_file_in_order_of_time_needs_no_temporary_file(read, monkeypatch):
    monkeypatch.setattr(survey_choice, "TemporaryFile", lambda **_: pytest.fail("not needed"))
    scans = [each for n in range(1, 201) for each in (ms1(n, n, n), ms2(-n, n, of=max(n - 2, 1)))]
    assert marks(read(document(*scans))) == [max(n - 2, 1) for n in range(1, 201)]


def test_scans_that_are_out_of_reach_are_reported(read, monkeypatch, tmp_path):
    surveys = [ms1(n, n, n) for n in range(1, 71)]
    spectra = [ms2(-n, n + 0.5) for n in range(1, 71)]
    monkeypatch.setattr(survey_queue, "MOST_QUEUED", 10)
    found = marks(read(document(*spectra, *surveys), progress=(late := Warnings())))
    assert found == [0] * 60 + [*range(61, 71)]
    assert "60 spectra come before their MS1 scans" in late.said[0]
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    found = marks(read(document(*surveys, *spectra), progress=(lost := Warnings())))
    assert found == [0] * 6 + [*range(7, 71)]
    assert "sortByScanTime" in lost.said[0]


def test_mzxml_follows_the_reference_and_then_voltage_and_time(read):
    def survey(number, time, more=""):
        more = f'retentionTime="PT{time}S" centroided="1" {more}'
        return test_mzxml.scan(number, level=1, pairs=(500, number), more=more)

    def fragments(time, reference="", more=""):
        precursor = f"<precursorMz {reference}>500</precursorMz>"
        return test_mzxml.scan(9, before=precursor, more=f'retentionTime="PT{time}S" {more}')

    scans = [
        survey(1, 1, 'compensationVoltage="-45"'),
        survey(2, 2, 'compensationVoltage="-65"'),
        survey(3, 3, 'scanType="calibration"'),
        survey(4, 8),
        fragments(9, 'precursorScanNum="1"'),
        fragments(4, more='compensationVoltage="-45"'),
        fragments(4),
        fragments(9),
    ]
    spectra = read(test_mzxml.document(*scans))
    assert marks(spectra) == [1, 1, 2, 4]
    assert spectra.index_in_file.tolist() == [4, 5, 6, 7]


def test_a_thermo_scan_without_a_master_follows_the_voltage():
    def at(voltage, text):
        return text.replace("NSI", f"NSI cv={voltage}.00")

    (found,) = test_thermo.spectra_of(
        test_thermo.scan(1, at(-45, test_thermo.MS1), peak=500.1),
        test_thermo.scan(2, at(-65, test_thermo.MS1), peak=500.2),
        test_thermo.scan(4, at(-45, test_thermo.MS2)),
    )
    assert (found.survey.mz.tolist(), found.index_in_file) == ([500.1], 3)


REPEATED = {"mz": (300.003, 300.5, 300.0, 300.003, 300.5), "intensity": (1, 5, 2, 1, 5)}


@pytest.mark.parametrize(
    "scan",
    [
        ms2("merged=3 frame=1 scanStart=4 scanEnd=9", 1, **REPEATED),
        ms2(1, 1, cv(SUM), cv(MOBILITY, 1.1), **REPEATED),
        ms2(1, 1, array(MOBILITY_ARRAY, [1.1] * 5), **REPEATED),
    ],
    ids=["id", "terms", "array"],
)
def test_fragments_of_several_mobility_scans_are_summed(read, scan):
    spectra = read(document(scan, ms2(2, 2, cv(MOBILITY, 1.1), **REPEATED)))
    assert spectra.peak_offsets.tolist() == [0, 2, 7]
    assert spectra.mz[:2].tolist() == pytest.approx([300.0015, 300.5], abs=1e-7)
    assert spectra.intensity[:2].tolist() == [4, 10]


def test_an_mgf_of_combined_mobility_scans_is_summed(read):
    title = 'run.4.4.2 File:"run.d", NativeID:"merged=3 frame=1 scanStart=4 scanEnd=9"'
    spectra = read(f"BEGIN IONS\nTITLE={title}\nPEPMASS=500\n300 1\n# more\n300 2\nEND IONS\n")
    assert (spectra.mz.tolist(), spectra.intensity.tolist()) == ([300], [3])


def test_a_frame_is_summed_around_the_mobility_of_the_spectrum(read):
    mobilities = [1.4, 1.01, 1.0, 0.99]
    frame = ms1(1, 1, 2, array(MOBILITY_ARRAY, mobilities), mz=(500.3, 500.002, 500, 499.998))
    slices = [ms1(f"frame=1 scan={n}", 1, 2, cv(MOBILITY, k)) for n, k in enumerate(mobilities)]
    for scans, name in (([frame], "merged=2"), (slices, "frame=2 scan=7")):
        spectra = read(document(*scans, ms2(name, 2, cv(MOBILITY, 1))), progress=(w := Warnings()))
        assert spectra.surveys.mz.tolist() == pytest.approx([500], abs=1e-7)
        assert marks(spectra) == [6]
        assert any("--combineIonMobilitySpectra" in each for each in w.said) == (scans is slices)


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 150), st.integers(1, 9)), max_size=60))
def test_summing_agrees_with_its_slow_twin(points):
    points = sorted(((500 + 0.003 * step, height) for step, height in points), key=lambda p: p[0])
    left, expected = points, []
    while left:
        top = max(left, key=lambda point: point[1])[0]
        own = [point for point in left if abs(point[0] - top) < 0.01]
        left = [point for point in left if point not in own]
        total = sum(height for _, height in own)
        expected.append((sum(mz * height for mz, height in own) / total, total))
    found = sum_mobility_scans(RawPeaks(*np.reshape(points, (-1, 2)).T))
    np.testing.assert_allclose(np.transpose(found), np.reshape(sorted(expected), (-1, 2)), 1e-12)
