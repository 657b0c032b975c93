from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepspan_engine.scoring.match_record import MATCH
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.queries import Queries
from pepspan_engine.statistics import rescoring
from pepspan_engine.statistics.density import error_log_odds, log_density
from pepspan_engine.statistics.discriminant import discriminate
from pepspan_engine.statistics.fdr import posterior_errors, q_values
from pepspan_engine.statistics.features import errors_of
from pepspan_engine.statistics.retention import retention_features, retention_surprise
from tests import naive


@given(st.lists(st.tuples(st.integers(0, 8), st.booleans()), max_size=40))
def test_q_values_equal_the_definition_and_peps_fall_with_the_score(rows):
    score, is_decoy = np.array([r[0] for r in rows], float), np.array([r[1] for r in rows], bool)
    assert q_values(score, is_decoy) == pytest.approx(naive.q_values(score, is_decoy))
    pep = posterior_errors(score, is_decoy)[np.argsort(score)]
    assert np.all((pep > 0) & (pep <= 1))
    assert np.all(np.diff(pep) <= 1e-12)


def test_peps_sum_to_the_number_of_false_targets():
    random = np.random.default_rng(0)
    score = np.concatenate([random.normal(4, 1.5, 6000), random.normal(0, 1, 20_000)])
    is_decoy = np.arange(26_000) >= 16_000
    pep = posterior_errors(score, is_decoy)
    for threshold in (1, 2, 2.5):
        false_targets = 10_000 * (1 - NormalDist().cdf(threshold))
        assert pep[~is_decoy & (score > threshold)].sum() == pytest.approx(false_targets, rel=0.2)


def test_density_finds_two_modes():
    random = np.random.default_rng(0)
    sample = np.concatenate([random.normal(0, 0.02, 300), random.normal(0.4, 0.02, 300)])
    at_first, between, at_second = log_density(sample, np.array([0.0, 0.2, 0.4]))
    assert min(at_first, at_second) > 2.5
    assert between < -3
    assert np.exp(log_density(sample, np.linspace(-1, 1, 9999))).mean() == pytest.approx(
        1, abs=0.01
    )


def test_an_error_is_judged_by_its_time():
    random = np.random.default_rng(0)
    elution = np.concatenate([random.random(3000), [0.2, 0.8]])
    error = np.where(elution < 0.5, 0.0, 0.4) + random.normal(0, 0.02, 3002)
    error[2000:3000], error[3000:] = random.uniform(-1, 1, 1000), 0.4
    early, late = error_log_odds(error, elution, np.arange(2000), np.arange(2000, 3000))[3000:]
    assert early < -1 < 2 < late


def test_retention_follows_composition():
    random = np.random.default_rng(0)
    peptidoforms = random.choice(np.array(list(b"GKLS"), np.uint8), (600, 12))
    greasiness = (peptidoforms == ord("L")).sum(axis=1) + random.normal(0, 0.2, 600)
    elution = greasiness.argsort().argsort() / 600
    elution[500:], elution[0] = random.random(100), np.nan
    surprise = retention_surprise(
        retention_features(peptidoforms, np.full(600, 10)), elution, np.arange(400)
    )
    assert surprise[500:].mean() > surprise[400:500].mean() + 1
    assert surprise[0] == 0


def test_ten_peptides_suffice_to_judge_retention():
    random = np.random.default_rng(0)
    peptidoforms = random.choice(np.array(list(b"AEFGHIKLSW"), np.uint8), (400, 12))
    features = retention_features(peptidoforms, np.full(400, 10))
    late, early = (np.isin(peptidoforms[:, 1:11], list(each)).sum(1) for each in (b"FILW", b"HK"))
    elution = (late - early / 2 + random.normal(0, 0.3, 400)).argsort().argsort() / 400
    elution[200:] = random.random(200)
    surprise = retention_surprise(features, elution, np.arange(10))
    assert surprise[200:].mean() > surprise[10:200].mean() + 0.4


def test_few_rows_hardly_move_a_discriminant_from_its_prior():
    random = np.random.default_rng(0)
    features = random.normal(size=(20_000, 2))
    prior, truth = 2 * features[:, 0], 2 * features[:, 1]
    is_right = random.random(20_000) < 1 / (1 + np.exp(-truth))

    def distances(rows):
        own = (np.flatnonzero(each[:rows]) for each in (is_right, ~is_right))
        learned = discriminate(features, *own, prior)
        return np.abs(learned - prior).mean(), np.abs(learned - truth).mean()

    from_prior, from_truth = zip(*map(distances, (0, 10, 100, 20_000)), strict=True)
    assert from_prior[0] == 0
    assert list(from_prior) == sorted(from_prior)
    assert from_prior[1] < from_truth[1] / 2
    assert from_truth[-1] < 0.1


def test_discriminant_recovers_the_log_odds():
    random = np.random.default_rng(0)
    features = np.column_stack([random.normal(size=(20_000, 2)) * [1, 50], np.ones(20_000)])
    truth = 1.5 * features[:, 0] - 0.02 * features[:, 1] + 0.5
    is_right = random.random(20_000) < 1 / (1 + np.exp(-truth))
    learned = discriminate(features, np.flatnonzero(is_right), np.flatnonzero(~is_right))
    assert np.abs(learned - truth).mean() < 0.05


def noise_top_candidates(count, good):
    """Only the E-value tells the first `good` from the rest; all other features are noise."""
    random = np.random.default_rng(1)
    scores = np.zeros(count, MATCH)
    for name in MATCH.names:
        scores[name] = random.uniform(2, 30, count)
    scores["search_class"] = scores["shift_prior"] = 0
    scores["is_decoy"] = (np.arange(count) >= good) & (random.random(count) < 0.5)
    scores["calculated_mass"], scores["denovo_score"] = random.uniform(800, 3000, count), 40
    observed = scores["calculated_mass"] * (1 + random.uniform(-2e-5, 2e-5, count))
    evalue = random.random(count) * np.where(np.arange(count) < good, 1e-3, 1)
    peptidoforms = random.integers(65, 85, (count, 42)).astype(np.uint8)
    queries = Queries(np.arange(count), np.full(count, 2), observed)
    matches = Matches(queries, scores, evalue, peptidoforms, np.full(count, None))
    errors = errors_of(matches)
    return rescoring.TopCandidates(
        matches, errors, -np.log10(evalue), np.zeros(count, int), random.random(count)
    )


def test_no_match_is_scored_by_a_model_trained_on_its_label():
    top_candidates = noise_top_candidates(12_000, 2000)
    before, fold = rescoring.rescore(top_candidates), rescoring.folds(top_candidates, 0) == 0
    top_candidates.matches.scores["is_decoy"][fold & (np.arange(12_000) >= 2000)] ^= True
    after = rescoring.rescore(top_candidates)
    assert after[fold].tolist() == before[fold].tolist()
    assert after[~fold].tolist() != before[~fold].tolist()


def test_a_folds_labels_do_not_switch_its_own_cap():
    candidates = noise_top_candidates(12_000, 4000)
    scores, fold = candidates.matches.scores, rescoring.folds(candidates, 0) == 0
    # Only this fold has good matches with a negative delta score, and enough to switch the cap off.
    scores["rival_likelihood"] = np.where(fold, 100, -100)
    as_targets = rescoring.rescore(candidates)
    scores["is_decoy"][fold] = True
    assert as_targets[fold].max() < 0
    assert rescoring.rescore(candidates)[fold].tolist() == as_targets[fold].tolist()


def test_the_spectra_of_one_peptide_share_their_folds():
    top_candidates = noise_top_candidates(1000, 0)
    hashes = top_candidates.matches.scores["peptide_hash"]
    for cut in range(2):
        fold = rescoring.folds(top_candidates, cut)
        assert len(set(zip(hashes, fold, strict=True))) == len(set(hashes))
        assert set(fold) == set(range(rescoring.FOLDS))


@pytest.mark.parametrize("count", [0, 1, 2, 7, 60])
def test_a_run_of_any_size_is_rescored(count):
    score = rescoring.rescore(noise_top_candidates(count, count // 2))
    assert len(score) == count
    assert np.isfinite(score).all()


@pytest.mark.parametrize("sureness", [1, 30, -30])
def test_a_guess_changes_nothing(sureness):
    features = np.random.default_rng(2).normal(size=(3000, 4))
    features[:2000] += 0.5
    right, wrong = np.arange(2000), np.arange(2000, 3000)
    plain = discriminate(features, right, wrong)
    guessed = discriminate(features, right, wrong, guess=plain * sureness)
    assert guessed == pytest.approx(plain, abs=1e-3)
