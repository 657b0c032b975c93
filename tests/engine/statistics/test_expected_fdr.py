"""The FDR from E-values alone, against its definition and against a known truth."""

import numpy as np
import pytest

from pepspan_engine.statistics.expected import expected_fdr


@pytest.mark.parametrize("searched", [0, 200])
def test_agrees_with_the_definition(searched):
    random = np.random.default_rng(1)
    evalue = 10 ** random.integers(-12, 2, 80).astype(float)
    is_decoy = random.random(80) < 0.2

    def rate(threshold):
        false = np.minimum(evalue, threshold).sum() + max(searched - 80, 0) * threshold
        return min(false / max(np.sum((evalue <= threshold) & ~is_decoy), 1), 1)

    slow = [min(rate(t) for t in evalue if t >= own) for own in evalue]
    assert expected_fdr(evalue, is_decoy, searched) == pytest.approx(slow)


@pytest.mark.parametrize("has_decoys", [False, True])
@pytest.mark.parametrize("rate", [0.01, 0.1, 0.4])
def test_the_false_share_is_as_expected(has_decoys, rate):
    random, count = np.random.default_rng(2), 200_000
    right = np.where(random.random(count) < 0.4, 10 ** random.normal(-3, 2, count), np.inf)
    chance, decoy = random.exponential(size=(2, count))
    ranking = np.array([right, chance, decoy if has_decoys else decoy + np.inf])
    winner = ranking.argmin(axis=0)
    accepted = (expected_fdr(ranking.min(axis=0), winner == 2) <= rate) & (winner != 2)
    assert np.mean(winner[accepted] == 1) == pytest.approx(rate, rel=0.1)


def test_no_matches_and_extreme_ones():
    assert len(expected_fdr(np.zeros(0))) == 0
    assert expected_fdr(np.array([0.0, np.inf])).tolist() == [0, 1]
