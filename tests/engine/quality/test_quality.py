"""QualScore's features against their definitions, and what its cross-validation promises."""

import math
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.roc import roc_area
from pepspan_engine.chemistry.masses import ISOTOPE_STEP, NOMINAL_SCALE, PROTON, RESIDUE_MASSES
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.quality.features import FEATURE_NAMES, quality_features
from pepspan_engine.quality.network import loss_gradient
from pepspan_engine.quality.patterns import CONTROL_GAPS, LOSSES
from pepspan_engine.quality.score import quality_scores
from tests.builders import make_spectra

RESIDUES = [RESIDUE_MASSES[letter] for letter in "ACDEFGHKLMNPQRSTVWY"]


def strong(peaks, share):
    low, width, kept = peaks[0][0], (peaks[-1][0] - peaks[0][0]) / 5, []
    for section in range(5):
        own = [p for p in peaks if min(int((p[0] - low) / width), 4) == section]
        wanted = min(int(len(own) * share), int(width * 0.4)) + 1
        kept += sorted(own, key=lambda p: -p[1])[:wanted]
    return sorted(kept)


def monoisotopic(peaks, slack):
    for place, (mz, own) in enumerate(peaks):
        near = [abs(p[0] - mz - ISOTOPE_STEP) <= slack(mz) for p in peaks]
        if any(near[place:]):
            first, *later = peaks[near.index(True) :][:5]
            second = [i for m, i in later if abs(m - mz - 2 * ISOTOPE_STEP) <= slack(mz)]
            seen = np.array([own, first[1], max(second, default=0)])
            expected = (mz * 0.000676) ** np.arange(3) / [1, 1, 2]
            seen, expected = (100 * each / each.sum() for each in (seen, expected))
            if ((seen - expected) ** 2 / expected).sum() < 20:
                yield mz, own


def general(peaks):
    if not peaks:
        return [0] * 8
    mz, intensity = np.array(peaks).T
    spans = [(i, j) for i in range(len(mz)) for j in range(i, len(mz))]
    spans = [(mz[j] - mz[i], sum(p[1] for p in peaks[i : j + 1])) for i, j in spans]
    total = intensity.sum()
    wide, narrow = (min(s for s, held in spans if held >= share * total) for share in (0.95, 0.5))
    return [
        len(mz) ** 0.5,
        *np.log1p([intensity.mean(), intensity.std()]),
        wide,
        narrow,
        *np.log1p([total / max(wide, 1), np.diff(mz).std() if len(mz) > 1 else 0]),
        (np.abs(mz[:, None] - mz) <= 2).sum() / len(mz) - 1,
    ]


def tags(peaks, slack):
    pairs = list(combinations(peaks, 2))
    steps = [(a, b) for a, b in pairs if any(abs(b[0] - a[0] - r) <= slack(b[0]) for r in RESIDUES)]
    length = dict.fromkeys(peaks, 0)
    for a, b in steps:
        length[b] = max(length[b], length[a] + 1)
    own, every = (sum((a[1] * b[1]) ** 0.5 for a, b in each) for each in (steps, pairs))
    lengths = list(length.values())
    return [max(lengths), np.mean(lengths), len(steps) ** 0.5, (own / every) ** 0.5]


def against(pairs, controls):
    excess = pairs - np.mean(controls)
    ratio = (pairs + 1) / (np.mean(controls) + 1)
    return [pairs**0.5, math.log(ratio), np.sign(excess) * abs(excess) ** 0.5]


def complements(peaks, precursor_mz, charge, slack):
    mass, mz = (precursor_mz - PROTON) * charge, [p[0] - PROTON for p in peaks]
    sums = [a + b for a, b in combinations(mz, 2)]
    sums += [a + 2 * b for a, b in product(mz, mz) if charge > 2]
    shifts = [0, *(step / NOMINAL_SCALE for step in range(-50, 51, 10) if step)]
    observed, *controls = (
        sum(abs(s - mass - d) <= 2 * slack(mass / 2) for s in sums) for d in shifts
    )
    return against(observed, controls)


def losses(peaks, slack):
    def count(gap):
        return sum(abs(b[0] - a[0] - gap) <= slack(a[0]) for a, b in combinations(peaks, 2))

    controls = [count(gap / NOMINAL_SCALE) for gap in CONTROL_GAPS]
    return [value for loss in LOSSES for value in against(count(loss), controls)]


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_features_are_as_defined(seed):
    random = np.random.default_rng(seed)
    tolerance = parse_tolerance(random.choice(["0.4Da", "100ppm"]))
    charge, ladder = random.integers(0, 4), 150 + random.choice(RESIDUES, 8).cumsum()
    mz = np.concatenate([ladder + shift for shift in (0, ISOTOPE_STEP, 2.007, -LOSSES[1])])
    mz = np.concatenate([mz, 1400 - ladder, random.uniform(100, 1400, random.integers(40))])
    mz += random.normal(0, 0.01, len(mz))
    # Few values, so that ties are common; odd ones, so that no range holds exactly its share.
    intensity = random.choice(np.float32([1.13, 2.71, 3.37, 5.93, 9.41]), len(mz))
    precursor_mz = (1400 - 2 * PROTON) / (charge or 3) + PROTON
    spectra = make_spectra(([(precursor_mz, charge)], mz, intensity))

    def slack(at):
        return tolerance.width_da(at) / 2

    peaks = sorted(zip(mz.tolist(), intensity.tolist(), strict=True))
    half = strong(peaks, 0.5)
    fewer = strong(half, 0.6)
    options = [complements(fewer, precursor_mz, z, slack) for z in ([charge] if charge else [2, 3])]
    expected = [
        *(v for each in (peaks, half, list(monoisotopic(peaks, slack))) for v in general(each)),
        *tags(strong(fewer, 2 / 3), slack),
        *max(options, key=lambda option: option[2]),
        *losses(half, slack),
    ]
    (found,) = quality_features(spectra, np.array([0]), tolerance)
    assert len(FEATURE_NAMES) == len(set(FEATURE_NAMES)) == 40
    assert dict(zip(FEATURE_NAMES, found, strict=True)) == pytest.approx(
        dict(zip(FEATURE_NAMES, expected, strict=True)), abs=1e-5
    )


@pytest.mark.parametrize("tolerance", ["20ppm", "2Da", "-1Da,0.1Da"])
def test_odd_spectra_have_finite_features_in_any_batch(tolerance):
    random, tolerance = np.random.default_rng(1), parse_tolerance(tolerance)
    spectra = make_spectra(
        ([], [], []),
        ([(500, 2)], [300], [1]),
        ([(500, -2), (np.nan, 2), (1e300, 127)], [0, 1e-300, 5, 9e4, 1e300], [1, 1, 3e38, 3e38, 1]),
        ([(500, 0)], [300] * 500, [7] * 500),
        ([], [200, np.nan, 300, 400, 500], [0, 1, -1, np.inf, np.nan]),
        ([(900, 3)], random.uniform(50, 9e4, 100_000), random.random(100_000)),
    )
    rows = np.arange(len(spectra))
    features = quality_features(spectra, rows, tolerance)
    assert np.isfinite(features.astype(np.float32)).all()
    assert np.array_equal(features[::-1], quality_features(spectra, rows[::-1], tolerance))
    assert quality_features(spectra, rows[:0], tolerance).shape == (0, 40)


def test_scores_are_log_odds_under_equal_priors():
    random = np.random.default_rng(2)
    is_good = random.random(4000) < 0.15
    features = random.normal(size=(4000, 3)) + np.outer(2 * is_good - 1, [1, 0, 0])
    scores = quality_scores(features, is_good, ~is_good, np.arange(4000, dtype=np.uint64))
    assert np.median(np.abs(scores - 2 * features[:, 0])) < 0.3


def test_no_spectrum_is_scored_by_a_model_that_saw_its_key():
    random = np.random.default_rng(3)
    key = random.integers(0, 200, 600).astype(np.uint64)
    features, is_good = random.normal(size=(600, 40)), random.random(600) < 0.5
    flipped = is_good ^ (key == key[0])
    before, after = (quality_scores(features, good, ~good, key) for good in (is_good, flipped))
    assert np.array_equal(before[key == key[0]], after[key == key[0]])
    assert not np.array_equal(before, after)
    assert roc_area(before[is_good], before[~is_good]) < 0.57


@pytest.mark.parametrize(("count", "good", "keys"), [(0, 0, 1), (500, 30, 99), (500, 250, 1)])
def test_too_little_training_data_gives_no_scores(count, good, keys):
    rows = np.arange(count, dtype=np.uint64)
    scores = quality_scores(np.ones((count, 40)), rows < good, rows >= good, rows % keys)
    assert np.isnan(scores).sum() == count


def test_the_gradient_is_that_of_the_log_loss():
    random = np.random.default_rng(4)
    design, weights = (random.normal(size=size).astype(np.float32) for size in ((9, 3), 131))
    labels = (np.arange(9) % 2).astype(np.float32)

    def loss(at):
        odds = np.maximum(design @ at[:96].reshape(3, 32), 0) @ at[96:128] + design @ at[128:]
        return np.mean(np.logaddexp(0, odds) - labels * odds)

    slopes = [(loss(weights + step) - loss(weights - step)) / 2e-6 for step in np.eye(131) * 1e-6]
    assert loss_gradient(design, labels, np.arange(9), weights) == pytest.approx(slopes, abs=1e-6)


def test_roc_area_counts_ties_as_half():
    assert roc_area(np.array([1.0, 3.0]), np.array([1.0, 0.0])) == 3.5 / 4
