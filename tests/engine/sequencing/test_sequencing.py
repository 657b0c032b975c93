"""Dictionaries, profiles and terminal tags against walking every path, on small alphabets."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.enzymes import ENZYMES
from pepspan_engine.chemistry.masses import WATER
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.pvalues.edges import Evidence
from pepspan_engine.pvalues.random_peptides import Option
from pepspan_engine.search_space.tag_keys import END_LETTERS, KEY_LETTERS
from pepspan_engine.sequencing.dictionary import Dictionary, SequencingQuery
from pepspan_engine.sequencing.enumeration import PathConstraints
from pepspan_engine.sequencing.gapped import gapped_peptide
from pepspan_engine.sequencing.spelling import de_novo_spelling, spelling_of
from pepspan_engine.sequencing.terminal_tags import TagRules, gapped_dictionary
from pepspan_engine.sequencing.thresholds import admitted_masses
from pepspan_engine.spectra.queries import Windows

ANY_MASS = PathConstraints(np.zeros(1), np.full(1, np.inf), 99)


class Walked(NamedTuple):
    residues: bytes
    sites: tuple
    parent_mass: int
    score: int
    probability: float
    mass: float


def make_query(prefix, masses, accurate=None):
    accurate = np.full((2, len(prefix)), np.nan) if accurate is None else accurate
    edge_points = np.array([[3, 1, 0, -2]] * 2)
    scores = np.array(prefix, np.int8)
    evidence = Evidence(scores, 0 * scores, accurate, edge_points, Tolerance(-0.02, 0.02, False))
    return SequencingQuery(0, 2, None, None, evidence, np.array(masses), *ANY_MASS[:2])


def walk(options, query):
    """Yield every peptide of the admitted masses. Edges score as prefixes alone."""
    first, inner, last = options
    prefix, accurate = query.evidence.prefix, query.evidence.accurate[0]

    def described(path):
        ends = np.cumsum([option.nominal_mass for option in path]).tolist()
        score = int(prefix[ends[:-1]].sum())
        for option, start, end in zip(path, [0, *ends], ends, strict=False):
            if not np.isnan(error := abs(accurate[end] - accurate[start] - option.mass) / 0.02):
                score += [3, 1, 0, -2][sum(error >= edge for edge in (0.25, 0.5, 1))]
        _, residues, _, masses, probabilities = zip(*path, strict=True)
        return Walked(
            bytes(residues), tuple(ends[:-1]), ends[-1], score, np.prod(probabilities), sum(masses)
        )

    def grow(path, mass):
        if mass < query.nominal_masses.max():
            for option in last:
                if mass + option.nominal_mass in query.nominal_masses:
                    yield described([*path, option])
            for option in inner:
                yield from grow([*path, option], mass + option.nominal_mass)

    return [each for option in first for each in grow([option], option.nominal_mass)]


def random_case(seed, probability):
    random = np.random.default_rng(seed)

    def options(terminus):
        letters = random.choice(KEY_LETTERS, random.integers(2, 5), replace=False).tolist()
        widths = np.sort(random.integers(5, 12, len(letters))).tolist()
        return [
            Option(
                terminus,
                letter,
                width,
                width + random.uniform(-0.02, 0.02),
                random.uniform(0.1, 0.3),
            )
            for letter, width in zip(letters, widths, strict=True)
        ]

    kinds, parent_mass = [options(1), options(0), options(2)], int(random.integers(25, 44))
    accurate = np.full((2, 50), np.nan)
    accurate[0] = np.where(
        random.random(50) < 0.5, np.arange(50) + random.normal(0, 0.01, 50), np.nan
    )
    query = make_query(
        random.integers(-6, 7, 50), range(parent_mass, parent_mass + seed % 3 + 1), accurate
    )
    spelling, everything = spelling_of(kinds), walk(kinds, query)
    return query, spelling, everything, Dictionary.of(query, spelling, probability)


def listed(paths):
    return [
        peptidoform[1 : length + 1].tobytes()
        for peptidoform, length in zip(*paths[:2], strict=True)
    ]


CASES = {
    "seed": st.integers(0, 10**6),
    "probability": st.sampled_from([1e-9, 1e-4, 3e-3, 0.03, 1.0]),
}


@given(**CASES)
def test_dictionary_count_and_profile_equal_brute_force(seed, probability):
    _, _, everything, dictionary = random_case(seed, probability)
    if not everything:
        assert dictionary is None
        return
    inside = [each for each in everything if each.score >= dictionary.threshold]
    above = sum(each.probability for each in inside if each.score > dictionary.threshold)
    total = sum(each.probability for each in inside)
    assert above < probability
    assert total >= probability or len(inside) == len(everything)
    assert dictionary.best == max(each.score for each in everything)
    assert dictionary.probabilities().sum() == pytest.approx(total)

    energies = Counter(dictionary.best - each.score for each in inside)
    assert Counter(dict(enumerate(dictionary.counts()))) == energies
    paths, is_complete = dictionary.paths(ANY_MASS, len(inside))
    assert is_complete
    assert list(paths.energy) == sorted(paths.energy)
    scores = (dictionary.best - paths.energy).tolist()
    assert sorted(zip(listed(paths), scores, strict=True)) == sorted(
        (e.residues, e.score) for e in inside
    )

    sites, profile = Counter(site for each in inside for site in each.sites), dictionary.profile()
    assert profile == pytest.approx([sites[mass] / len(inside) for mass in range(len(profile))])


@given(**CASES)
def test_the_accurate_mass_filters_and_the_cap_keeps_the_best(seed, probability):
    _, _, everything, dictionary = random_case(seed, probability)
    if inside := [each for each in everything if each.score >= dictionary.threshold]:
        centre = inside[seed % len(inside)].mass
        constraints = PathConstraints(np.array([centre - 0.01]), np.array([centre + 0.01]), 9)
        fitting = [each for each in inside if abs(each.mass - centre) <= 0.01]
        paths, is_complete = dictionary.paths(constraints, 5)
        assert is_complete == (len(fitting) <= 5)
        assert set(listed(paths)) <= {each.residues for each in fitting}
        best = sorted((each.score for each in fitting), reverse=True)[:5]
        assert list(dictionary.best - paths.energy) == best


@given(seed=CASES["seed"])
def test_site_probabilities_are_the_posterior(seed):
    _, _, everything, dictionary = random_case(seed, 1.0)
    if everything:
        parent_mass, sums = everything[0].parent_mass, Counter()
        for each in (each for each in everything if each.parent_mass == parent_mass):
            for site in (*each.sites, "all"):
                sums[site] += each.probability * np.exp(each.score / 2)
        found = dictionary.site_probabilities(parent_mass)
        assert found == pytest.approx([sums[mass] / sums["all"] for mass in range(len(found))])


@given(**CASES, margins=st.sampled_from([(0, 0), (0, 1), (1, 0)]))
def test_the_gapped_dictionary_holds_the_dictionarys_terminal_tags(seed, probability, margins):
    query, spelling, everything, dictionary = random_case(seed, probability)
    rules = TagRules(2, margins, np.arange(256, dtype=np.uint8), 999)
    keys = gapped_dictionary(query.evidence, query.nominal_masses, spelling, probability, rules)
    tags = {
        each.residues[::-1][margins[1] :][:2]
        for each in everything
        if each.score >= dictionary.threshold and len(each.residues) > margins[1] + 2
    }
    assert {KEY_LETTERS[list(divmod(key, END_LETTERS))].tobytes() for key in keys} == tags


def test_kim_figure_4_4():
    kinds = [[Option(end, ord(str(m)), m, float(m), 0.5) for m in (2, 3)] for end in (1, 0, 2)]
    query = make_query([0, 0, 1, 1, 0, 1, 0, 1, 0, 0], [9])
    dictionary = Dictionary.of(query, spelling_of(kinds), 3 / 16)
    assert (dictionary.threshold, dictionary.counts().sum()) == (2, 3)
    assert sorted(listed(dictionary.paths(ANY_MASS, 9)[0])) == [b"2232", b"2322", b"3222"]
    # Every peptide ends at the parent mass, which a stored profile leaves out.
    assert [*dictionary.profile()[1:], 1] == pytest.approx(
        [0, 2 / 3, 1 / 3, 1 / 3, 2 / 3, 0, 1, 0, 1]
    )


@given(seed=CASES["seed"])
def test_no_peptides_nominal_mass_is_left_out(seed):
    mods = parse_modifications(["Phospho@S,T", "TMT6plex@N-term"])
    alphabet, random = Chemistry(ENZYMES["none"], (), mods, 3).alphabet, np.random.default_rng(seed)
    peptides = de_novo_spelling(alphabet, ENZYMES["none"]).peptides
    favourite = random.integers(len(peptides.inner.mass))
    path = [(ends, random.integers(len(ends.mass))) for ends in (peptides.first, peptides.last)]
    path += [(peptides.inner, favourite)] * random.integers(40)
    mass = np.array([sum(steps.mass[step] for steps, step in path) + WATER])
    admitted = admitted_masses(Windows(np.zeros(1, int), mass, mass), np.array([20_000]), peptides)
    assert sum(steps.nominal_mass[step] for steps, step in path) in admitted.nominal_mass


@pytest.mark.parametrize(
    ("dropped", "text"),
    [
        ([], "[Acetyl]-STVC[Carbamidomethyl]K"),
        ([1], "[Acetyl]-S[200]C[Carbamidomethyl]K"),
        ([0, 3], "[230]V[288]"),
    ],
)
def test_gaps_are_nominal_masses(dropped, text):
    fixed = parse_modifications(["Carbamidomethyl@C", "Acetyl@N-term"])
    peptidoform, is_kept = np.array([1, *b"STVCK", 2], np.uint8), ~np.isin(np.arange(4), dropped)
    assert gapped_peptide(peptidoform, is_kept, Chemistry(ENZYMES["trypsin"], fixed, (), 0)) == text
