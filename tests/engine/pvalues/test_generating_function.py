import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepspan_engine.pvalues.generating_function import (
    empty_graph,
    quick_distribution,
    score_distribution,
)
from pepspan_engine.pvalues.random_peptides import PathSteps, RandomPeptides, total_probabilities
from pepspan_engine.scoring.hypergeometric import hypergeometric_score, log_probability


def steps(masses, probabilities):
    return PathSteps(np.array(masses), np.array(masses, float), np.array(probabilities, float))


def enumerate_scores(graph, peptides):
    """Walk every path, and return the summed probability of each score."""
    first, inner, last = peptides
    scores = Counter()

    def walk(mass, score, probability):
        if mass >= graph.parent_mass:
            return
        score += graph.node[graph.margin + mass]
        for step, width in enumerate(last.nominal_mass):
            if mass + width == graph.parent_mass:
                scores[score + graph.last_edge[step]] += probability * last.probability[step]
        for step, width in enumerate(inner.nominal_mass):
            edge = graph.inner_edge[step, graph.margin + mass + width]
            walk(mass + width, score + edge, probability * inner.probability[step])

    for step, width in enumerate(first.nominal_mass):
        walk(width, graph.first_edge[step], first.probability[step])
    return scores


@given(
    seed=st.integers(0, 10**6),
    lightest=st.sampled_from([2, 9, 31, 57]),
    spread=st.sampled_from([1, 6, 40]),
    energy=st.sampled_from([0, 1, 7, 15, 16, 31, 32, 33, 48, 64, 90, 700]),
)
def test_equals_enumeration(seed, lightest, spread, energy):
    random = np.random.default_rng(seed)

    def some_steps(heaviest):
        masses = np.sort(random.integers(lightest, heaviest + 1, random.integers(2, 5)))
        return steps(masses, random.uniform(0.05, 0.4, len(masses)))

    peptides = RandomPeptides(*(some_steps(factor * lightest) for factor in (4, 2, 5)))
    path = [peptides.first, *[peptides.inner] * random.integers(0, 3), peptides.last]
    parent_mass = int(sum(random.choice(each.nominal_mass) for each in path))
    graph = empty_graph(parent_mass, peptides)
    inside = slice(graph.margin + 1, graph.margin + parent_mass)
    for scores in (
        graph.node[inside],
        graph.inner_edge[:, inside],
        graph.first_edge,
        graph.last_edge,
    ):
        scores[:] = random.integers(-spread, spread + 1, scores.shape)

    expected = enumerate_scores(graph, peptides)
    best, distribution = score_distribution(graph, peptides, max(expected) - energy)
    assert best == max(expected)
    assert distribution == pytest.approx([expected[best - e] for e in range(energy + 1)], rel=1e-9)
    assert quick_distribution(graph, peptides, best - energy)[1] == pytest.approx(
        distribution, abs=0, rel=1e-6
    )
    assert total_probabilities(peptides, parent_mass + 1)[-1] == pytest.approx(expected.total())


def test_kim_figure_4_4():
    """Residues of 2 and 3 Da: 3222 and 2322 match 3 peaks, 2232 matches 2, 2223 and 333 match 1."""
    counting = steps([2, 3], [1, 1])
    peptides = RandomPeptides(counting, counting, counting)
    graph = empty_graph(9, peptides)
    graph.node[graph.margin + np.array([2, 3, 5, 7])] = 1
    best, counts = score_distribution(graph, peptides, 1)
    assert (best, counts.tolist()) == (3, [2, 1, 2])
    assert score_distribution(graph, peptides, 2)[1].sum() == 3


def test_nothing_above_the_best_or_at_an_unreachable_mass():
    even = steps([2, 4], [0.5, 0.5])
    peptides = RandomPeptides(even, even, even)
    assert len(score_distribution(empty_graph(8, peptides), peptides, 1)[1]) == 0
    assert len(score_distribution(empty_graph(9, peptides), peptides, -5)[1]) == 0


@pytest.mark.parametrize("distribution_of", [score_distribution, quick_distribution])
@pytest.mark.parametrize("length", [27, 28, 36, 100])
def test_long_peptides_do_not_underflow(distribution_of, length):
    rare = steps([57, 71], [0.01, 0.99])
    peptides = RandomPeptides(rare, rare, rare)
    graph = empty_graph(57 * length, peptides)
    graph.node[graph.margin + 57 : graph.margin + 57 * length : 57] = 1
    best, distribution = distribution_of(graph, peptides, length - 1)
    assert (best, math.log10(distribution[0])) == (length - 1, pytest.approx(-2 * length))


def test_hypergeometric_example_of_roos():
    """The thesis prints -45.35; exact integer arithmetic gives -45.43."""
    exact = math.comb(200, 26) * math.comb(1800, 8) / math.comb(2000, 34)
    assert log_probability(2000, 200, 34, 26) == pytest.approx(math.log(exact))
    assert round(log_probability(2000, 200, 34, 26), 2) == -45.43
    assert hypergeometric_score(2000, 200, 18, 26) == pytest.approx(-math.log10(exact))


def test_hypergeometric_gives_nothing_for_too_few_hits():
    assert hypergeometric_score(2000, 200, 18, 0) == 0
