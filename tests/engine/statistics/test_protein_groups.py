import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pepspan_engine.statistics.parsimony import parsimonious_groups
from pepspan_engine.statistics.picked import picked_groups, protein_numbers
from pepspan_server.fdr.rates import protein_rates


def pairs(peptides_of):
    rows = [(protein, each) for protein, own in peptides_of.items() for each in own]
    return np.array(rows, np.int64).reshape(-1, 2).T


def plain(lists):
    return [lists.row(number) for number in range(len(lists.offsets) - 1)]


def slow_groups(peptides_of):
    sets = list(dict.fromkeys(frozenset(peptides_of[p]) for p in sorted(peptides_of)))

    def only_in(own, among):
        return own.difference(*(other for other in among if other != own))

    chosen = [own for own in sets if only_in(own, sets)]
    while left := set().union(*sets).difference(*chosen):
        chosen.append(max(sets, key=lambda own: (len(own & left), len(own))))
    for own in chosen[::-1]:
        if not only_in(own, chosen):
            chosen.remove(own)
    return sorted(
        (
            [p for p in sorted(peptides_of) if set(peptides_of[p]) == own],
            [p for p in sorted(peptides_of) if set(peptides_of[p]) < own],
            sorted(own),
            sorted(only_in(own, chosen)),
        )
        for own in chosen
    )


@given(st.integers(0, 2**32))
def test_parsimony_agrees_with_its_slow_twin(seed):
    random = np.random.default_rng(seed)
    peptides_of = {
        protein: random.integers(0, 25, random.integers(1, 7)).tolist()
        for protein in random.permutation(random.integers(0, 40)).tolist()
    }
    groups = parsimonious_groups(*pairs(peptides_of))
    assert list(zip(*map(plain, groups), strict=True)) == slow_groups(peptides_of)


def pick(peptides_of, pep):
    """Even proteins are targets, and each is followed by its decoy."""
    return picked_groups(*pairs(peptides_of), np.array(pep), np.array(pep), 0.01)


def test_a_group_loses_to_the_counterpart_of_any_member_but_not_to_a_loser():
    picked = pick({0: [0], 2: [0], 3: [1], 5: [1], 4: [2]}, [1e-5, 1e-4, 1e-3])
    assert plain(picked.groups.members) == [[0, 2], [4]]


def test_a_shared_peptide_lends_no_score():
    picked = pick({0: [0, 1], 2: [0, 2]}, [1e-9, 1e-5, 1e-3])
    np.testing.assert_allclose(picked.score, [5, 3])


def test_weak_peptides_split_no_group_and_pass_none():
    strong = {2 * n: [n] for n in range(3, 300)}
    picked = pick({0: [0, 1], 2: [0], 4: [2], **strong}, [1e-5, 0.5, 0.02, *[1e-4] * 297])
    assert plain(picked.groups.members)[::298] == [[0, 2], [4]]
    q_value = protein_rates(picked, np.array([1e-5, 0.5, 0.02, *[1e-4] * 297]), 0.01).q_value
    assert q_value[-2] < 0.01 < q_value[-1]


def test_no_peptides_give_no_groups():
    assert plain(pick({}, []).groups.members) == []


def test_ties_favour_neither_kind():
    picked = pick({number: [number] for number in range(2000)}, [1.0] * 2000)
    assert len(picked.score) == 1000
    assert 450 < picked.is_decoy.sum() < 550


def test_the_false_share_is_as_promised():
    """Half of the proteins are present, and chance matches fall on any protein or decoy."""
    random, false, accepted = np.random.default_rng(1), 0, 0
    for _ in range(10):
        entry = np.append(random.integers(0, 1000, 4000), random.integers(0, 2000, 2000))
        is_decoy = np.append(np.zeros(4000, bool), random.random(2000) < 0.5)
        pep = np.append(random.random(4000) ** 8, random.random(2000))
        protein = protein_numbers(entry, is_decoy)
        picked = picked_groups(protein, np.arange(6000), pep, pep, 0.2)
        first = picked.groups.members.firsts()
        q_value = protein_rates(picked, pep[~is_decoy], 0.2).q_value
        passed = first[(q_value <= 0.05) & ~picked.is_decoy]
        false, accepted = false + np.sum(~np.isin(passed, protein[:4000])), accepted + len(passed)
    assert 0.04 < false / accepted < 0.06
