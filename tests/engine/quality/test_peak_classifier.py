"""The features of peaks against their definition, and cleaning on simulated spectra."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.roc import roc_area
from pepspan_engine.chemistry.masses import AMMONIA, HYDROGEN, PROTON, WATER
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.quality.classifier import TrainingSpectrum, clean, find_ions, learn_peaks
from pepspan_engine.quality.satellites import (
    MOST_PEAKS,
    RELATION_COLUMNS,
    RELATION_FEATURES,
    RELATIONS,
    peak_features,
    select_peaks,
)
from pepspan_engine.spectra.acquisition import find_acquisitions
from pepspan_engine.spectra.batch import Activation, Spectra
from tests.builders import make_spectra

TOLERANCE = parse_tolerance("20ppm")


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_related_peaks_are_the_strongest_others_at_their_expected_mz(seed):
    random = np.random.default_rng(seed)
    tolerance, charge = parse_tolerance(random.choice(["0.7Da", "900ppm"])), random.choice([0, 2])
    spectra = make_spectra(([(300, charge)], random.uniform(90, 600, 50), random.random(50)))
    peaks = select_peaks(spectra, np.array([0]))
    mz, intensity, expected = peaks.mz, peaks.intensity, np.zeros((50, RELATION_FEATURES + 1))
    assert np.array_equal(mz, np.sort(spectra.mz))
    assert np.array_equal(peaks.rank, (intensity > intensity[:, None]).sum(axis=1))
    shares = intensity / (intensity + intensity[:, None]) * (1 - np.eye(50))
    for z in [charge] if charge else [2, 3]:
        for (slope, of_mass, shift), column in zip(RELATIONS, RELATION_COLUMNS, strict=True):
            start = of_mass * (300 - PROTON) * z + shift
            place = slope * mz[:, None] + start
            is_there = np.abs(mz - place) <= tolerance.width_da(place if slope > 0 else start) / 2
            expected[:, column] = np.maximum(expected[:, column], (shares * is_there).max(axis=1))
    expected[:, -1] = np.log1p(((np.abs(mz - mz[:, None]) <= 50) & (shares > 0.5)).sum(axis=1))
    assert np.allclose(peak_features(peaks, tolerance)[:, : RELATION_FEATURES + 1], expected)


@pytest.mark.parametrize(
    ("activation", "expected"), [(Activation.HCD, [0, 2, 3]), (Activation.ELECTRON, [4, 5])]
)
def test_ions_are_the_strongest_peaks_of_the_activations_series(activation, expected):
    masses = [200, 200.001, 500 + WATER, 100, 200 + AMMONIA, 500 + WATER - AMMONIA + HYDROGEN]
    spectra = make_spectra(([(360, 2)], np.add(masses, PROTON), [2, 1, 1, 1, 1, 1]))
    peaks = select_peaks(spectra, np.array([0]))
    (acquisition,) = find_acquisitions(spectra, activation, TOLERANCE)
    is_ion = find_ions(peaks, [TrainingSpectrum(0, 2, np.array([0, 200, 700.0]))], acquisition)
    assert sorted(peaks.source[is_ion]) == expected


@pytest.fixture(scope="module")
def labelled_run():
    """Simulated ions are as strong as the noise, but have complements and lose water."""
    random, rows, training_set = np.random.default_rng(0), [], []
    for row in range(100):
        prefix = np.append(0, random.uniform(60, 180, 9).cumsum())
        ions = np.concatenate([prefix[1:-1], prefix[-1] - prefix[1:-1] + WATER]) + PROTON
        mz = np.concatenate([ions, ions[::2] - WATER, random.uniform(60, prefix[-1], 30)])
        rows.append(([((prefix[-1] + WATER) / 2 + PROTON, 2)], mz, 1 + random.random(len(mz))))
        training_set.append(TrainingSpectrum(row, 2, prefix))
    odd = make_spectra(
        ([], [], []),
        ([], [300, 0, np.nan, 1e300, 400], [1, 1, 1, 1, -1]),
        ([(500, -2)], random.uniform(50, 2000, 20_000), random.random(20_000)),
    )
    spectra = Spectra.concatenate([make_spectra(*rows), odd])
    (acquisition,) = find_acquisitions(make_spectra(*rows), Activation.HCD, TOLERANCE)
    acquisition = acquisition._replace(rows=np.arange(len(spectra)))
    key = np.arange(len(spectra), dtype=np.uint64)
    return acquisition, training_set, key, learn_peaks(spectra, acquisition, training_set, key)


def test_ions_are_told_from_noise_by_their_related_peaks(labelled_run):
    acquisition, training_set, _, classifier = labelled_run
    peaks, log_odds = classifier.log_odds(np.arange(100))
    is_ion = find_ions(peaks, training_set, acquisition)
    assert roc_area(log_odds[is_ion], log_odds[~is_ion]) > 0.98


def test_no_spectrum_is_cleaned_by_a_model_that_saw_it(labelled_run):
    acquisition, training_set, key, before = labelled_run
    others = [example for example in training_set if example.row % 5]
    mislabelled = [
        t._replace(prefix_mass=t.prefix_mass[::3]) for t in training_set if t.row % 5 == 0
    ]
    after = learn_peaks(before.spectra, acquisition, sorted(others + mislabelled), key)
    for row, is_same in ((5, True), (6, False)):
        odds = (each.log_odds(np.array([row]))[1] for each in (before, after))
        assert np.array_equal(*odds) == is_same


def test_cleaning_only_removes_peaks_and_only_of_its_own_spectra(labelled_run):
    acquisition, _, _, classifier = labelled_run
    before = classifier.spectra
    part = replace(classifier, acquisition=acquisition._replace(rows=acquisition.rows[1:]))
    after = clean(before, [part])
    had, has = np.diff(before.peak_offsets), np.diff(after.peak_offsets)
    assert (after.ids, has[0]) == (before.ids, had[0])
    assert (has[1:100] < had[1:100]).all()
    assert has[1:100].min() >= 16
    assert has[-1] <= MOST_PEAKS
    pairs = (set(zip(each.mz, each.intensity, strict=True)) for each in (after, before))
    assert next(pairs) < next(pairs)


def test_a_small_or_mislabelled_training_set_gives_no_classifier(labelled_run):
    acquisition, training_set, key, classifier = labelled_run
    false = [example._replace(prefix_mass=example.prefix_mass * 1.01) for example in training_set]
    for some, keys in (([], key), (training_set[:30], key), (training_set, key % 9), (false, key)):
        assert learn_peaks(classifier.spectra, acquisition, some, keys) is None
