"""Error rates of small sets, on simulated scores whose false targets are known."""

import numpy as np
import pytest

from pepspan_engine.statistics.fdr import posterior_errors, q_values
from pepspan_server.fdr.rates import ClassSize, Competitors, FdrMethod, error_rates

CHANCE, LOOK_ALIKE = FdrMethod.DECOY_TAIL_AND_EVALUE, FdrMethod.DECOY_TAIL


def simulated(seed, right, spectra):
    """Each spectrum has a chance target and a decoy, and the first `right` a true match too."""
    random = np.random.default_rng(seed)
    evalues = random.exponential(size=(3, spectra))
    evalues[0] = np.where(np.arange(spectra) < right, 10 ** random.normal(-5, 2.5, spectra), np.inf)
    evalue, kind = evalues.min(axis=0), evalues.argmin(axis=0)
    none = np.zeros(spectra, int)
    return Competitors(-np.log(evalue), evalue, kind == 2, none > 0, none), kind == 1


def accepted(rows, method=CHANCE, fdr=0.01):
    return (error_rates(rows, [method]).q_value <= fdr) & ~rows.is_decoy


@pytest.mark.parametrize(("right", "spectra"), [(5, 20), (20, 20), (50, 1000), (300, 600)])
@pytest.mark.parametrize("fdr", [0.01, 0.05])
def test_the_rate_is_true_and_most_true_matches_pass(right, spectra, fdr):
    shares, found = [], []
    for seed in range(300):
        rows, is_false = simulated(seed, right, spectra)
        passed = accepted(rows, fdr=fdr)
        shares.append(is_false[passed].sum() / max(passed.sum(), 1))
        found.append((passed & ~is_false).sum() / right)
    assert np.mean(shares) <= 1.3 * fdr
    assert np.mean(found) > 0.7


@pytest.mark.parametrize("spectra", [1, 5, 30, 1000])
@pytest.mark.parametrize("method", [CHANCE, LOOK_ALIKE])
def test_chance_alone_is_hardly_ever_accepted(spectra, method):
    assert sum(accepted(simulated(seed, 0, spectra)[0], method).any() for seed in range(400)) <= 8


def test_one_decoy_does_not_move_the_count_by_a_fifth():
    for seed in range(100):
        rows, _ = simulated(seed, 60, 600)
        more = rows._replace(is_decoy=rows.is_decoy | (rows.score == np.sort(rows.score)[-25]))
        assert accepted(more).sum() >= 0.8 * accepted(rows).sum()


def test_many_good_decoys_overrule_good_evalues():
    rows, _ = simulated(0, 60, 60)
    assert accepted(rows).sum() > 40
    assert accepted(rows._replace(is_decoy=np.arange(60) % 2 == 0)).sum() <= 5


def test_evalues_do_not_vouch_for_look_alikes():
    rows, _ = simulated(0, 30, 30)
    rows = rows._replace(is_decoy=np.zeros(30, bool))
    assert accepted(rows).sum() > 20
    assert set(error_rates(rows, [CHANCE]).fdr_method) == {"e-value"}
    assert not accepted(rows, LOOK_ALIKE).any()
    assert set(error_rates(rows, [LOOK_ALIKE]).fdr_method) == {"target-decoy"}


def test_outcompeted_decoys_vouch_for_look_alikes_only_if_they_lose_clearly():
    none = np.zeros(20, int)
    rows = Competitors(np.linspace(5, 15, 20), np.full(20, 1e-8), none > 0, none > 0, none)
    for best, least, most in ((-3, 0, 0.01), (12, 0.02, 0.05)):
        rates = error_rates(rows, [LOOK_ALIKE], outcompeted={0: (best - np.arange(20)).tolist()})
        assert least < rates.q_value.max() <= most
        assert set(rates.fdr_method) == {"decoy tail"}


def test_distant_or_few_outcompeted_decoys_vouch_for_no_narrow_win():
    none = np.zeros(12, int)
    narrow = Competitors(np.linspace(0.1, 2, 12), np.full(12, 1e-8), none > 0, none > 0, none)
    assert error_rates(narrow, [LOOK_ALIKE], outcompeted={0: [-30.0] * 50}).q_value.min() > 0.01
    clear = narrow._replace(score=narrow.score + 9)
    assert error_rates(clear, [LOOK_ALIKE], outcompeted={0: [-30.0] * 9}).q_value.min() > 0.05
    beside_decoys = clear._replace(is_decoy=np.arange(12) < 2)
    with_losers = error_rates(beside_decoys, [LOOK_ALIKE], outcompeted={0: [-30.0] * 50})
    assert with_losers.q_value.tolist() == error_rates(beside_decoys, [LOOK_ALIKE]).q_value.tolist()


def test_a_large_set_counts_decoys_and_a_small_class_beside_it_does_not():
    large, small = simulated(0, 2000, 4000)[0], simulated(1, 20, 100)[0]
    small = small._replace(fdr_class=small.fdr_class + 1)
    rates = error_rates(Competitors(*map(np.append, large, small)), [CHANCE, CHANCE])
    assert rates.q_value[:4000].tolist() == q_values(large.score, large.is_decoy).tolist()
    assert rates.pep[:4000].tolist() == posterior_errors(large.score, large.is_decoy).tolist()
    assert rates.fdr_method.tolist() == ["target-decoy"] * 4000 + [str(CHANCE)] * 100
    assert (rates.q_value[4000:] <= 0.01).sum() >= 10


def test_rates_fall_with_the_score_and_peps_add_up_to_the_q_value():
    rows, _ = simulated(3, 80, 400)
    rates, order = error_rates(rows, [CHANCE]), np.argsort(-rows.score)
    assert np.all(np.diff(rates.q_value[order]) >= 0)
    assert np.all(np.diff(rates.pep[order]) >= 0)
    assert np.all((rates.pep > 0) & (rates.pep <= 1))
    assert rates.pep[accepted(rows, fdr=0.05)].mean() == pytest.approx(0.05, abs=0.015)


def test_one_sure_match_passes_among_much_chance():
    rows, _ = simulated(0, 0, 2000)
    rows.score[0], rows.evalue[0], rows.is_decoy[0] = rows.score.max() + 1, 1e-10, False
    assert np.flatnonzero(accepted(rows)).tolist() == [0]


def test_a_small_stored_class_has_fewer_look_alikes_and_too_few_decoys_raise_its_rates():
    none = np.zeros(1000, int)
    rows = Competitors(np.full(1000, 20.0), np.full(1000, 1e-12), none > 0, none > 0, none)
    rows.fdr_class[1:] = 1

    def q_value(*size):
        return error_rates(rows, [LOOK_ALIKE] * 2, sizes={0: ClassSize(*size)}).q_value[0]

    assert q_value(500, 500) < 0.01
    assert q_value(10**6, 10**6) == pytest.approx(0.1, rel=0.01)
    assert q_value(10**6, 10**6 // 4) == pytest.approx(0.4, rel=0.01)
