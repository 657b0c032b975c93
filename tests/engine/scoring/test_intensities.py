"""Predicted fragment intensities, their fitting, and their agreement with a spectrum."""

import math

import numpy as np
import pytest

from benchmarks import intensity_model
from benchmarks.intensity_model import Measured, sites_of
from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.masses import OXYGEN, PHOSPHATE, PROTON, RESIDUE_MASSES, WATER
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.scoring.intensities import predicted_roots
from pepspan_engine.scoring.intensity_fit import INTENSITY_FEATURES, IntensityFit, has_predictions
from pepspan_engine.scoring.match_record import MATCH
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.model import shipped_model
from pepspan_engine.spectra.batch import Resolution
from pepspan_engine.spectra.queries import Queries
from pepspan_engine.training.labels import Label
from pepspan_indexer.settings import IndexSettings
from tests.builders import make_spectra

ALPHABET = Chemistry(resolve(IndexSettings, {}).enzyme, (), (), 0).alphabet
PEPTIDE, NEVER = "LSEAVDPTGFYK", 20


def label(sequence, charge=2, **shifts):
    slots = range(len(sequence) + 2)
    return Label(sequence, tuple(shifts.get(f"at{slot}", 0.0) for slot in slots), charge)


def roots(*labels):
    return predicted_roots(sites_of(labels))


def random_sequence(random):
    return "".join(random.choice(list("ADEFGHIKLNPQRSTVY"), random.integers(6, 20)))


def as_predicted(sequence):
    sites = sites_of([label(sequence)])
    return sites.mz().ravel(), predicted_roots(sites).ravel() ** 2


def evidence(peak_lists, sequences, claimed_in=None, rounds=0):
    """Return the features, by name, of each sequence in the spectrum of its place."""
    spectra, count = make_spectra(*(([], *each) for each in peak_lists)), len(sequences)
    tokens, scores = np.zeros((count, 42), np.uint8), np.zeros(count, MATCH)
    for row, each in zip(tokens, sequences, strict=True):
        row[: len(each) + 2] = [Place.N_TERM, *each.encode(), Place.C_TERM]
    scores["length"] = list(map(len, sequences))
    queries = Queries(np.arange(count), np.full(count, 2), np.zeros(count))
    matches = Matches(queries, scores, np.ones(count), tokens, np.full(count, None))
    claimed_in = np.full(len(spectra.mz), NEVER) if claimed_in is None else claimed_in
    fit = IntensityFit(spectra, claimed_in, Tolerance(-20.0, 20.0, True))
    found = fit.evidence(matches, np.full(count, rounds), ALPHABET)
    return dict(zip(INTENSITY_FEATURES, found, strict=True))


def test_ions_carry_the_modifications_of_their_residues_and_terminus():
    a, m, k = (RESIDUE_MASSES[letter] for letter in "AMK")
    mz = sites_of([label("GG"), label("AMK", at0=42.0, at2=OXYGEN, at4=-1.0)]).mz()[1:]
    y, b = np.array([m + OXYGEN + k, k]) - 1 + WATER, np.array([a, a + m + OXYGEN]) + 42
    assert mz == pytest.approx(np.column_stack([y, b, y / 2, b / 2]) + PROTON)


def test_the_shipped_network_knows_the_proline_effect_and_where_the_charge_stays():
    assert roots(label(PEPTIDE))[:, 0].argmax() == PEPTIDE.index("P") - 1
    y, b, *_ = roots(label("LSEAVDATGFR")).sum(axis=0)
    y_if_first, b_if_first, *_ = roots(label("RLSEAVDATGF")).sum(axis=0)
    assert y > 2 * b
    assert b_if_first > y_if_first


def test_a_prediction_depends_on_its_own_peptide_alone_with_i_as_l():
    alone = roots(label(PEPTIDE))
    among = roots(label("RRUOK", 7), label(PEPTIDE.replace("L", "I")), label("PP", 1))
    assert among[4:-1] == pytest.approx(alone, rel=1e-4)
    assert np.isfinite(among).all()


def test_a_phosphate_changes_the_residue_and_an_unknown_shift_only_the_masses():
    plain, phospho, other = (
        sites_of([label(PEPTIDE, at2=shift)]).inputs() for shift in (0.0, PHOSPHATE, 80.5)
    )
    assert (phospho != plain).any(axis=0).sum() > (other != plain).any(axis=0).sum() == 3


def test_angles_agree_with_a_slow_twin_across_chunks():
    random = np.random.default_rng(0)
    sequences, peak_lists = [random_sequence(random) for _ in range(300)], []
    for each in sequences:
        mz = random.permutation(np.unique(as_predicted(each)[0].round(1), return_index=True)[1])
        mz = np.append(as_predicted(each)[0][mz[::2]] * (1 + 1e-5), [100.0, 3000.0])
        peak_lists.append((mz, random.integers(1, 100, len(mz))))
    found = evidence(peak_lists, sequences)
    for row in range(0, 300, 23):
        (mz, height), pairs = peak_lists[row], []
        for ion, expected in zip(*as_predicted(sequences[row]), strict=True):
            nearest = np.abs(mz - ion).argmin()
            if ion > 139.5:
                pairs.append((expected, height[nearest] * (abs(mz[nearest] / ion - 1) < 2e-5)))
        expected, seen = np.array(pairs).T
        cosine = np.sqrt(expected * seen).sum() / math.sqrt(expected.sum() * seen.sum())
        assert found["angle"][row] == pytest.approx(1 - 2 * math.acos(cosine) / math.pi, abs=1e-4)


def test_the_predicted_pattern_fits_better_than_the_same_peaks_in_other_heights():
    mz, height = as_predicted(PEPTIDE)
    found = evidence([(mz, height * 1e6), (mz, np.roll(height, 13))], [PEPTIDE] * 2)
    for name in INTENSITY_FEATURES[:-1]:
        assert found[name][0] > 0.99 > 0.8 > found[name][1]
    assert found["intensity_misfit"][0] == pytest.approx(math.log(0.05), abs=0.01)
    assert found["intensity_misfit"][1] > -1


def test_the_peak_of_an_earlier_peptide_counts_neither_way():
    mz, height = as_predicted(PEPTIDE)
    height[8], claimed_in = 1000 * height.max(), np.where(np.arange(len(mz)) == 8, 1, NEVER)
    before, after = (evidence([(mz, height)], [PEPTIDE], claimed_in, n) for n in (0, 1))
    for name in ("angle", "cosine_of_all_peaks"):
        assert before[name] < 0.5 < 0.99 < after[name]


def test_matches_without_ions_and_damaged_peaks_give_finite_features():
    mz, height = as_predicted(PEPTIDE)
    height[4:8] = np.nan, np.inf, -1, 0
    found = evidence([([5000.0], [1.0]), (mz, height), (mz, height)], [PEPTIDE, "K", PEPTIDE])
    assert np.isfinite(list(found.values())).all()
    assert found["angle"][0] == found["angle"][1] == 0 < found["angle"][2]


def test_only_hcd_at_high_resolution_without_an_isobaric_label_is_predicted():
    hcd = shipped_model("hcd")
    others = [shipped_model(name).at_resolution(Resolution.HIGH) for name in ("trap", "etd")]
    others.append(hcd.at_resolution(Resolution.LOW))
    tmt = resolve(IndexSettings, {"fixed_mods": ["TMT6plex@K,N-term"]})
    assert has_predictions(hcd, ALPHABET)
    assert not any(has_predictions(each, ALPHABET) for each in others)
    assert not has_predictions(hcd, Chemistry(tmt.enzyme, tmt.fixed_mods, (), 0).alphabet)


def test_fitting_learns_a_simulated_rule_for_peptides_that_it_has_not_seen():
    random, measured = np.random.default_rng(0), []
    for sequence in (random_sequence(random) for _ in range(400)):
        by_site = np.array([100.0 if each in "PG" else 1.0 for each in sequence[1:]])
        measured.append(Measured(label(sequence), np.outer(by_site, [1, 0.2, 0, 0]), 0))
    network = intensity_model.fit(measured[:320], epochs=15)
    assert intensity_model.median_cosine(network, measured[320:]) > 0.95
    step, shipped = intensity_model.make_step(measured[320:]), intensity_model.for_whole_spectra
    outputs = shipped(network).activations(step.sites.inputs())[-1]
    assert outputs == pytest.approx(network.activations(step.inputs)[-1], abs=1e-3)
