"""Files from many writers, against pyteomics and against each other."""

import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from psims.controlled_vocabulary.controlled_vocabulary import load_psims, obo_cache
from pyteomics import mgf, ms2, mzml, mzxml

from pepspan_engine.chemistry.masses import PROTON, RESIDUE_MASSES, WATER
from pepspan_server.readers import read_spectra
from pepspan_server.readers.labelled import read_labelled


@pytest.fixture(scope="module")
def vocabulary():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(obo_cache, "use_remote", False)
        patch.setattr(obo_cache, "enabled", False)
        return load_psims()


def files(shared_data, ending):
    found = [path for path in (shared_data / "formats").rglob("*") if ending in path.name.lower()]
    assert found
    return sorted(found)


def rows(path, references):
    """Yield each spectrum alone, beside pyteomics' reading of it."""
    spectra = read_spectra(path)
    references = list(references)
    assert len(spectra) == len(references), path
    for row, reference in enumerate(references):
        yield spectra.take(np.array([row])), reference


def assert_same_peaks(ours, reference):
    np.testing.assert_allclose(ours.mz, reference["m/z array"], rtol=1e-15)
    np.testing.assert_allclose(ours.intensity, reference["intensity array"], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:Could not parse RTINSECONDS")
def test_mgf(shared_data):
    for path in files(shared_data, ".mgf"):
        with mgf.MGF(str(path), read_charges=False, encoding="latin-1") as reader:
            for ours, reference in rows(path, reader):
                assert_same_peaks(ours, reference)
                assert ours.ids == [reference["params"]["title"]]
                assert set(ours.precursor_mz) == {reference["params"]["pepmass"][0]}
                assert ours.precursor_charge.tolist() == reference["params"].get("charge", [0])


def test_ms2(shared_data):
    for path in files(shared_data, ".ms2"):
        with ms2.MS2(str(path), read_charges=False, read_resolutions=False) as reader:
            for ours, reference in rows(path, reader):
                params = reference["params"]
                assert_same_peaks(ours, reference)
                assert ours.scan[0] == int(params["scan"][0])
                assert ours.precursor_charge.tolist() == params.get("charge", [0])
                assert ours.precursor_mz == pytest.approx(params["precursor m/z"], abs=0.5)


@pytest.mark.parametrize("ending", [".dta", ".pkl"])
def test_formats_that_pyteomics_lacks_against_numpy(shared_data, ending):
    for path in files(shared_data, ending):
        for ours, text in rows(path, path.read_text().strip().split("\n\n")):
            first, *lines = text.splitlines()
            value, *_, charge = map(float, first.split())
            mz = (value - PROTON) / charge + PROTON if ending == ".dta" else value
            assert (*ours.precursor_mz, *ours.precursor_charge) == pytest.approx((mz, charge))
            peaks = np.loadtxt(lines).T
            assert_same_peaks(ours, {"m/z array": peaks[0], "intensity array": peaks[1]})


def test_no_spectrum_file_is_left_out(shared_data):
    endings = (".mgf", ".ms2", ".mzxml", ".mzml", ".dta", ".pkl", ".mzid", ".pep.xml", ".txt")
    covered = {path for ending in endings for path in files(shared_data, ending)}
    assert covered == set(filter(Path.is_file, (shared_data / "formats").rglob("*")))


def test_mzxml(shared_data):
    for path in files(shared_data, ".mzxml"):
        with mzxml.MzXML(str(path)) as reader:
            for ours, reference in rows(path, (scan for scan in reader if scan["msLevel"] == 2)):
                assert_same_peaks(ours, reference)
                precursor = reference["precursorMz"][0]
                assert ours.precursor_mz.tolist() == [precursor["precursorMz"]]
                assert ours.precursor_charge.tolist() == [precursor.get("precursorCharge", 0)]
                assert ours.retention_time_s[0] == pytest.approx(60 * reference["retentionTime"])


def test_mzml(shared_data, vocabulary):
    for path in files(shared_data, ".mzml"):
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        # pyteomics needs a further package for MS-Numpress, which has a test of its own below.
        plain = b"MS-Numpress" not in data
        reader = mzml.MzML(io.BytesIO(data), cv=vocabulary, decode_binary=plain, use_index=False)
        for ours, reference in rows(path, (one for one in reader if one["ms level"] == 2)):
            assert ours.ids == [reference["id"]]
            ion = reference["precursorList"]["precursor"][0]["selectedIonList"]["selectedIon"][0]
            charges = ion.get("charge state", ion.get("possible charge state", 0))
            assert set(ours.precursor_mz) == {ion["selected ion m/z"]}
            assert ours.precursor_charge.tolist() == np.atleast_1d(charges).tolist()
            if "profile spectrum" in reference:
                top = ours.mz[ours.intensity.argmax()]
                assert top == pytest.approx(reference["base peak m/z"], rel=2e-6)
            elif plain:
                assert_same_peaks(ours, reference)
            for scan in reference.get("scanList", {}).get("scan", [])[:1]:
                time = scan["scan start time"]
                assert ours.retention_time_s[0] == time * (60 if time.unit_info == "minute" else 1)


@pytest.mark.parametrize("name", ["small-numpressLS.mzML", "small-numpressP.mzML"])
def test_numpress_against_the_same_run_without_it(shared_data, name):
    packed = read_spectra(shared_data / "formats" / name)
    plain = read_spectra(shared_data / "formats/small-peakpicking-vendor-allMS.mzML")
    np.testing.assert_allclose(packed.mz, plain.mz, rtol=1e-8)
    np.testing.assert_allclose(packed.intensity, plain.intensity, rtol=2e-4, atol=0.5)


@pytest.mark.parametrize(
    "name",
    [
        "hcd/QEPlus2_10212016_38_H5.mgf.gz",
        "hcd/casanovo_mouse.mgf.gz",
        "hcd/kuester_test.mgf.gz",
        "hcd/massivekb_selected_500.mgf.gz",
        "trap/human_b2mg-5-06-2009-it.sptxt.gz",
        "trap/nist-bsa_consensus.msp.gz",
    ],
)
def test_labels_explain_their_precursors(shared_data, name):
    spectra, labels = read_labelled(shared_data / "training" / name)
    calculated = [
        (sum(map(RESIDUE_MASSES.get, sequence)) + sum(shifts) + WATER) / charge + PROTON
        for sequence, shifts, charge in labels
    ]
    assert np.mean(np.abs(spectra.precursor_mz - calculated) < 0.02) > 0.95
