"""Template-free recalibration, on simulated spectra."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from benchmarks.simulated_etd import read_out
from pepspan.demo.simulation import simulate
from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.enzymes import parse_enzyme
from pepspan_engine.chemistry.masses import NOMINAL_SCALE
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.spectra import recalibration as r
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_engine.spectra.peaks import prepare_peaks
from pepspan_server.match_settings import MatchSettings
from pepspan_server.scorers import Scorers
from tests.builders import from_simulated, make_spectra


@pytest.fixture(scope="module")
def calibrated():
    """Return well calibrated trap spectra, without most of the simulated noise.

    Unlike a real trap's noise, it has no preference for any m/z.
    """
    random, spectra = np.random.default_rng(1), []
    for spectrum in simulate(4, proteins=20, spectra=80).spectra:
        strong = np.sort(np.argsort(-spectrum.intensity)[: 8 + int(spectrum.precursor_mz / 40)])
        spectrum = spectrum._replace(mz=spectrum.mz[strong], intensity=spectrum.intensity[strong])
        spectra.append(read_out(random, spectrum, "cid", in_trap=True))
    return from_simulated(spectra, activation=Activation.CID, resolution=Resolution.LOW)


def drift_of(spectra):
    first, end = spectra.peak_offsets[:-1], spectra.peak_offsets[1:]
    return r.find_drift(spectra.mz, spectra.intensity, first, end, (0.0, 0.0))


def slow_drift(mz, intensity):
    mz = mz[np.argsort(-intensity, kind="stable")[: r.STRONGEST]]
    faulty, usual = [], []
    for slope, shift in product(r.SLOPES, r.SHIFTS):
        scaled = (mz - slope * (mz - mz.mean())) * NOMINAL_SCALE
        fit = r.log_density(((np.floor(scaled * r.PHASES) + 0.5) / r.PHASES - shift) % 1).sum()
        midway = (shift - slope * mz.mean() / 2 + 0.5) % 1 - 0.5
        prior_penalty = np.hypot(midway / r.LIKELY_SHIFT, slope / r.LIKELY_SLOPE) ** 2 / 2
        faulty.append((fit - prior_penalty, midway - slope * mz.mean() / 2, slope))
        usual.append(fit - np.hypot(shift / r.USUAL_SHIFT, slope / r.USUAL_SLOPE) ** 2 / 2)
    best, offset, slope = max(faulty)
    return offset, slope, best - max(usual)


@pytest.mark.parametrize("seed", range(6))
def test_the_kernel_agrees_with_its_slow_twin(seed):
    random = np.random.default_rng(seed)
    count = random.integers(r.FEWEST, 2 * r.STRONGEST)
    mz = random.integers(150, 1800, count) / NOMINAL_SCALE + random.normal(0, 0.15, count)
    mz = mz * (1 + random.normal(0, 2e-4)) + random.normal(0, 0.2)
    spectra = make_spectra(([], mz, random.random(count)))
    assert np.ravel(drift_of(spectra)) == pytest.approx(slow_drift(mz, spectra.intensity))


def test_too_few_or_invalid_peaks_give_no_drift():
    junk = ([], [np.nan, np.inf, -5.0, 1e300] * 5, [1.0] * 20)
    assert not np.any(drift_of(make_spectra(junk, ([], [], []), ([], [300.4] * 5, [1.0] * 5))))


@pytest.mark.parametrize(("offset", "slope"), [(0.3, 0), (-0.3, 0), (0, 4e-4), (-0.1, -3e-4)])
def test_a_miscalibration_is_subtracted(calibrated, offset, slope):
    off = replace(calibrated, mz=calibrated.mz * (1 + slope) + offset)
    drift, rows = drift_of(off), np.repeat(np.arange(len(off)), np.diff(off.peak_offsets))
    left = off.mz * (1 - drift.slope[rows]) - drift.offset[rows] - calibrated.mz
    assert np.median(np.abs(left)) < np.median(np.abs(off.mz - calibrated.mz)) / 3


def share_changed(spectra, **given):
    chemistry = Chemistry(parse_enzyme("trypsin"), (), (), 0)
    (group,), _ = Scorers(chemistry, resolve(MatchSettings, given), None, 40).groups(spectra)
    peaks = prepare_peaks(spectra, group.queries, group.matcher.cleaning)
    return 1 - np.isin(peaks.columns.mz[: peaks.offsets[-1]], spectra.mz).mean()


def test_which_spectra_are_corrected(calibrated):
    off = replace(calibrated, mz=calibrated.mz + 0.3)
    assert share_changed(calibrated) < 0.05
    assert share_changed(off) > 0.3
    assert share_changed(off, recalibrate="always") > 0.95
    assert share_changed(off, recalibrate="off") == 0
    assert share_changed(off, fragment_tol="-0.2Da,0.8Da") < 0.05
    accurate = replace(off, resolution=np.full(len(off), Resolution.HIGH, np.uint8))
    for tolerance in ("auto", "0.5Da"):
        assert share_changed(accurate, recalibrate="always", fragment_tol=tolerance) == 0
