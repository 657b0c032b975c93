import numpy as np
import pytest

from pepspan.demo.simulation import simulate
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.spectra.acquisition import find_acquisitions, infer_activation, infer_resolution
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_server.readers import read_spectra
from tests.builders import from_simulated

HCD, CID, HIGH, LOW = Activation.HCD, Activation.CID, Resolution.HIGH, Resolution.LOW
SIMULATED = simulate(1, proteins=20, spectra=40).spectra


def as_from_a_trap(spectrum, random):
    kept = spectrum.mz > 0.28 * spectrum.precursor_mz
    mz = np.round(spectrum.mz + random.normal(0, 0.15, len(kept)), 1)
    return spectrum._replace(mz=mz[kept], intensity=spectrum.intensity[kept])


def test_inferred_from_the_peaks():
    (beam,) = find_acquisitions(from_simulated(SIMULATED), None, None)
    assert (beam.activation, beam.resolution, str(beam.tolerance)) == (HCD, HIGH, "20ppm")
    random = np.random.default_rng(0)
    trapped = from_simulated([as_from_a_trap(spectrum, random) for spectrum in SIMULATED])
    (trap,) = find_acquisitions(trapped, None, None)
    assert (trap.activation, trap.resolution, str(trap.tolerance)) == (CID, LOW, "0.5Da")
    assert "from the peaks" in str(trap)
    assert find_acquisitions(trapped, None, parse_tolerance("20ppm"))[0].is_finer_than_measured


def test_the_file_beats_the_peaks_and_the_user_beats_the_file():
    spectra = from_simulated(SIMULATED, activation=[HCD, CID] * 20, resolution=[HIGH, LOW] * 20)
    beam, trap = find_acquisitions(spectra, None, None)
    assert (trap.activation, trap.resolution, trap.rows.tolist()) == (CID, LOW, [*range(1, 40, 2)])
    assert (beam.activation, beam.activation_source) == (HCD, "from the file")
    given = find_acquisitions(spectra, CID, parse_tolerance("0.4Da"))
    assert {(each.activation, each.resolution) for each in given} == {(CID, LOW)}


@pytest.mark.parametrize(
    ("name", "activation", "resolution"),
    [
        ("yeast/run.mgf.gz", CID, LOW),
        ("formats/demo.ms2", CID, LOW),
        ("formats/small-peakpicking-vendor-allMS.mzML", CID, LOW),
        ("formats/MS3_TMT11_Mouse_snip.mzML", CID, LOW),
        ("jurkat/phospho.mgf", HCD, HIGH),
        ("training/hcd/kuester_test.mgf.gz", HCD, HIGH),
        ("training/hcd/casanovo_mouse.mgf.gz", HCD, HIGH),
        ("erwinia/run.mzML.gz", HCD, HIGH),
    ],
)
def test_the_instrument_is_inferred_from_real_peaks(shared_data, name, activation, resolution):
    spectra = read_spectra(shared_data / name)
    sample = spectra.take(np.arange(0, len(spectra), len(spectra) // 200 + 1))
    assert (infer_activation(sample, resolution), infer_resolution(sample)) == (
        activation,
        resolution,
    )
