"""Parent mass and charge from the fragments, on simulated spectra."""

import numpy as np
import pytest

from benchmarks.parent_mass_fitting import learn_weights
from benchmarks.simulated_etd import read_out
from pepspan.demo.simulation import random_protein, simulate_spectrum
from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.enzymes import ENZYMES
from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.precursors.parent_mass import convolution as c
from pepspan_engine.precursors.parent_mass.correction import (
    correct_precursors,
    estimate,
    residues_of,
)
from pepspan_engine.precursors.parent_mass.ladders import RESIDUE_PROBABILITY, summed_ladders
from pepspan_engine.precursors.queries import make_queries
from pepspan_engine.runtime.arrays import offsets_of
from pepspan_engine.scoring.vectors import POINTS_PER_NAT, ScoreVectors
from pepspan_engine.spectra.queries import HEAVIEST_PRECURSOR, Queries
from tests.builders import from_simulated, make_spectra

ALPHABET = Chemistry(ENZYMES["trypsin"], (), (), 0).alphabet


def slow_votes(mz, intensity, mass, charge):
    mz = [mz[p] for p in np.argsort(-intensity, kind="stable") if intensity[p] > 0][: c.STRONGEST]
    low, high = c.ISOTOPE_GAP
    weight = np.array(
        [
            (c.ISOTOPE_WEIGHT if any(low < own - other < high for other in mz[:rank]) else 1)
            / (1 + rank / c.HALF_WEIGHT_RANK)
            for rank, own in enumerate(mz)
        ]
    )
    ions = np.array(mz) - PROTON

    def votes(masses, weights, charges):
        distance = (masses[:, None] - mass - c.SHIFTS) / (c.REACH_PER_CHARGE * charges)
        return weights @ np.maximum(1 - distance**2, 0) ** 2

    rows = []
    for a, b in c.PAIR_CHARGES:
        i, j = np.indices((len(mz), len(mz))).reshape(2, -1)
        counts = ((i < j) if a == b else (i != j)) & (a + b <= max(charge, 2))
        sums, weights = (ions[i] * a + ions[j] * b)[counts], (weight[i] * weight[j])[counts]
        rows += [votes(sums - offset, weights, a + b) for offset in c.PAIR_OFFSETS]
    rows += [votes(ions * charge + loss, weight**2, charge + 1) for loss in c.PRECURSOR_LOSSES]
    beyond = (np.array(mz) > times * mass / charge + c.SHIFTS[-1] for times in (1, 2, 3))
    return rows, [weight[each].sum() / max(weight.sum(), 1) for each in beyond]


@pytest.mark.parametrize(("charge", "peaks"), [(1, 40), (2, 1), (2, 130), (3, 70), (4, 110)])
def test_the_convolution_agrees_with_its_slow_twin(charge, peaks):
    random = np.random.default_rng(peaks)
    mz, intensity = random.uniform(100, 900, peaks), random.integers(0, 30, peaks).astype(float)
    queries = Queries(np.array([0]), np.array([charge]), np.array([900.0]))
    found = c.convolve(make_spectra(([], mz, intensity)), queries)
    votes, above = slow_votes(mz, intensity, 900.0, charge)
    np.testing.assert_allclose(found.votes[0], votes, atol=1e-9)
    np.testing.assert_allclose(found.above[0], above, atol=1e-9)


@pytest.mark.parametrize("points", [(-6, 6), (30, 61)], ids=["plain", "beyond a float"])
def test_ladders_agree_with_their_slow_twin(points):
    random, residues, parents = np.random.default_rng(0), [7, 9, 12, 30], [7, 120, 120, 299]
    prefix, suffix = random.integers(*points, (2, 300)).astype(np.int8)
    vectors = ScoreVectors(offsets_of([300]), prefix, suffix)
    found = summed_ladders(vectors, np.array([parents]), np.array(residues))[0]
    for parent, fast in zip(parents, found, strict=True):
        logs = [0.0]
        for mass in range(1, parent + 1):
            before = np.logaddexp.reduce(
                [-np.inf, *(logs[mass - r] for r in residues if r <= mass)]
            )
            site = (int(prefix[mass]) + suffix[parent - mass]) / POINTS_PER_NAT * (mass < parent)
            logs.append(before + np.log(RESIDUE_PROBABILITY) + site)
        assert fast == pytest.approx(logs[-1])


@pytest.fixture(scope="module")
def ion_trap_run():
    random = np.random.default_rng(1)
    peptides = (random_protein(random)[1 : random.integers(9, 22)] + "K" for _ in range(200))
    run = [read_out(random, simulate_spectrum(random, p, 1.0), "cid", True) for p in peptides]
    truth = make_queries(spectra := from_simulated(run), [2])[0]
    return (
        spectra,
        truth,
        truth._replace(neutral_mass=truth.neutral_mass + random.uniform(-2, 2, 200)),
    )


def test_shifted_masses_are_corrected_alike_in_any_batch(ion_trap_run):
    spectra, truth, stated = ion_trap_run
    found = correct_precursors(spectra, stated, (), ALPHABET)
    assert np.all(np.diff(found.neutral_mass) >= 0)
    mass = found.neutral_mass[np.argsort(found.spectrum)][truth.spectrum]
    assert np.mean(np.abs(mass - truth.neutral_mass) <= 0.5) > 0.85
    alone = correct_precursors(spectra, stated.take(slice(7, 8)), (), ALPHABET)
    assert alone.neutral_mass.tolist() == [mass[7]]


def test_the_correct_charge_is_added_to_a_misstated_one(ion_trap_run):
    spectra, truth, _ = ion_trap_run
    triple = truth.take(np.flatnonzero(truth.charge == 3))
    stated = Queries(triple.spectrum, triple.charge - 1, triple.neutral_mass * 2 / 3)
    found = correct_precursors(spectra, stated, (1, 2, 3), ALPHABET, moves_masses=False)
    assert np.count_nonzero(found.charge == 3) > 0.8 * len(triple.charge)
    assert sorted(found.neutral_mass[found.charge == 2]) == sorted(stated.neutral_mass)


def test_weights_can_be_learned(ion_trap_run):
    spectra, truth, stated = ion_trap_run
    residues = residues_of(ALPHABET)
    weights = learn_weights(spectra, truth.take(slice(0, None, 2)), residues)
    found = estimate(spectra, stated.take(slice(1, None, 2)), residues, weights.mass)
    assert np.mean(np.abs(found.neutral_mass - truth.neutral_mass[1::2]) <= 0.5) > 0.85


def test_absurd_precursors_stay_within_bounds():
    peaks = (np.linspace(150, 900, 20), np.ones(20))
    spectra = make_spectra(*(([(mz, 1)], *peaks) for mz in (1.1, 20.0, HEAVIEST_PRECURSOR + 1)))
    found = correct_precursors(spectra, make_queries(spectra, [2])[0], (1, 2, 20), ALPHABET)
    assert set(found.spectrum) == {0, 1, 2}
    assert np.all((found.neutral_mass > 0) & (found.neutral_mass <= HEAVIEST_PRECURSOR))
