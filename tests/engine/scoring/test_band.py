from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.enzymes import parse_enzyme
from pepspan_engine.chemistry.masses import ISOTOPE_STEP, WATER, nominal
from pepspan_engine.chemistry.modifications import parse_fixed_modifications, parse_modifications
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.precursors.queries import make_windows
from pepspan_engine.scoring import wide_band
from pepspan_engine.scoring.band import make_band, sweep
from pepspan_engine.scoring.shifts import parent_masses
from pepspan_engine.scoring.shortlist import EMPTY, empty_shortlist
from pepspan_engine.scoring.vectors import MOST_POINTS, empty_vectors
from pepspan_engine.search_space.allowance import Allowance
from pepspan_engine.spectra.queries import Queries
from tests import naive
from tests.builders import make_block, unlimited

FIXED = parse_fixed_modifications(["Carbamidomethyl@C", "+28.03@N-term"])
VARIABLE = parse_modifications(["Oxidation@M", "Acetyl@Protein-N-term", "-18.01@S,C-term"])
LONGEST = 7
# Sums of the last three leave the range of int8: both ways, upwards and downwards.
POINTS = [(-3, 3), (-MOST_POINTS, MOST_POINTS), (0, MOST_POINTS), (-MOST_POINTS, 0)]


class Case:
    def __init__(self, seed, enzyme, tolerance, isotopes, queries, points=(-3, 3)):
        random = np.random.default_rng(seed)
        self.enzyme, self.tolerance = parse_enzyme(enzyme), parse_tolerance(tolerance)
        self.chemistry, self.isotopes = Chemistry(self.enzyme, FIXED, VARIABLE, 2), isotopes
        sequences = {
            "".join(random.choice(list("GASMCK"), random.integers(4, 8))) for _ in range(40)
        }
        self.peptides = [(s, *map(bool, random.random(3) < 0.6)) for s in sorted(sequences)]
        self.peptidoforms = [
            (text, is_decoy, masses)
            for target, opens, closes, has_decoy in self.peptides
            for is_decoy, sequence in enumerate([target, naive.decoy(target, self.enzyme)])
            for text, masses in naive.peptidoforms(sequence, FIXED, VARIABLE, 2, opens, closes)
            if has_decoy or not is_decoy
        ]
        observed = random.choice(
            [masses.sum() + WATER for *_, masses in self.peptidoforms], queries
        )
        observed += random.integers(0, 2, queries) * ISOTOPE_STEP + random.normal(0, 0.01, queries)
        self.queries = Queries(np.arange(queries), np.full(queries, 2), np.sort(observed))
        self.windows = make_windows(self.queries, self.tolerance, isotopes)
        self.vectors = empty_vectors(self.queries, self.windows, LONGEST)
        for vector in (self.vectors.prefix, self.vectors.suffix):
            vector[:] = random.integers(*points, len(vector), endpoint=True)

    def swept(self, places, *groups):
        band = make_band(self.windows, self.vectors)
        shortlist = empty_shortlist(len(self.queries.charge), places, LONGEST)
        for peptides in groups:
            sweep(
                band, make_block(peptides, FIXED), self.chemistry.alphabet, unlimited(), shortlist
            )
        entries = [
            sorted(
                (score, self.chemistry.proforma(peptidoform[: length + 2].tobytes()), is_decoy)
                for score, peptidoform, length, is_decoy in zip(*columns, strict=True)
                if score != EMPTY
            )
            for columns in zip(
                shortlist.score,
                shortlist.peptidoform,
                shortlist.length,
                shortlist.is_decoy,
                strict=True,
            )
        ]
        return entries, shortlist.candidates.tolist()

    def double_loop(self, query):
        own = slice(*self.vectors.offsets[query : query + 2])
        prefix, suffix = self.vectors.prefix[own].tolist(), self.vectors.suffix[own].tolist()
        lower, upper, is_ppm = self.tolerance
        for text, is_decoy, masses in self.peptidoforms:
            calculated = masses.sum() + WATER
            errors = [
                self.queries.neutral_mass[query] - i * ISOTOPE_STEP - calculated
                for i in self.isotopes
            ]
            if any(lower <= e * (1e6 / calculated if is_ppm else 1) <= upper for e in errors):
                sums = np.cumsum([nominal(mass) for mass in masses])
                score = sum(
                    prefix[prefix_mass] + suffix[sums[-1] - prefix_mass]
                    for prefix_mass in sums[1:-2]
                )
                yield score, text, bool(is_decoy)


cases = st.builds(
    Case,
    seed=st.integers(0, 10**6),
    enzyme=st.sampled_from(["trypsin", "lys-n", "none"]),
    tolerance=st.sampled_from(["20ppm", "-5ppm,40ppm", "0.02Da", "0.6Da", "-1Da,5Da", "60Da"]),
    isotopes=st.sampled_from([(0,), (0, 1), (-1, 0, 2)]),
    queries=st.sampled_from([1, 5, 70]),
    points=st.sampled_from(POINTS),
)


@settings(max_examples=30)
@given(cases)
def test_band_equals_the_double_loop(case):
    expected = [sorted(case.double_loop(query)) for query in range(len(case.queries.charge))]
    entries, candidates = case.swept(max(map(len, expected)) + 1, case.peptides)
    assert candidates == [len(each) for each in expected]
    # A decoy that equals a target is that target.
    expected = [[e for e in each if not (e[2] and (*e[:2], False) in each)] for each in expected]
    assert entries == expected

    best, _ = case.swept(3, case.peptides)
    assert [[e[0] for e in each] for each in best] == [
        [e[0] for e in each[-3:]] for each in expected
    ]


@settings(max_examples=20)
@given(cases)
def test_shortlist_does_not_depend_on_how_candidates_arrive(case):
    def without_kind(result):
        return [[entry[:2] for entry in each] for each in result[0]], result[1]

    thirds = [case.peptides[start::3] for start in (2, 0, 1)]
    assert without_kind(case.swept(3, *thirds)) == without_kind(case.swept(3, case.peptides))


def test_ties_favour_neither_targets_nor_decoys():
    decoys = total = 0
    for seed in range(25):
        case = Case(seed, "trypsin", "0.02Da", (0, 1), 20)
        case.vectors.prefix[:] = case.vectors.suffix[:] = 0
        entries, _ = case.swept(1, [(p[0], False, False, True) for p in case.peptides])
        winners = {each[0] for each in entries if each}
        decoys, total = decoys + sum(winner[2] for winner in winners), total + len(winners)
    assert decoys / total == pytest.approx(0.5, abs=0.08)


def entries_in(shortlist):
    columns = shortlist.score, shortlist.tie_break, shortlist.is_decoy, shortlist.has_decoy_twin
    return [sorted(zip(*own, strict=True)) for own in zip(*columns, strict=True)]


@settings(max_examples=20)
@given(cases, st.sampled_from([7, 16_384]), st.booleans())
def test_the_wide_band_gives_the_same_shortlist(case, listed, is_binding):
    narrow, wide = (empty_shortlist(len(case.queries.charge), 5, LONGEST) for _ in range(2))
    blocks = [make_block(part, FIXED) for part in (case.peptides[::2], case.peptides[1::2])]
    allowance, alphabet = unlimited(), case.chemistry.alphabet
    if is_binding:
        misses = np.zeros((256, 256), bool)
        misses[ord("K")] = True
        allowance = Allowance(2 - np.arange(256), misses, True)
    for block in blocks:
        sweep(make_band(case.windows, case.vectors), block, alphabet, allowance, narrow)
    with patch.object(wide_band, "_LISTED", listed):
        wide_band.sweep_wide(case.windows, case.vectors, blocks, alphabet, allowance, wide)
    assert entries_in(wide) == entries_in(narrow)
    assert wide.candidates.tolist() == narrow.candidates.tolist()


@pytest.mark.parametrize("seed", range(8))
def test_the_wide_band_keeps_a_peptidoform_whose_sum_passes_127_and_falls_again(seed):
    case = Case(seed, "trypsin", "60Da", (0,), 1, (-MOST_POINTS, MOST_POINTS))
    narrow, wide = (empty_shortlist(1, 400, LONGEST) for _ in range(2))
    narrow.threshold[:] = wide.threshold[:] = 100
    block, alphabet = make_block(case.peptides, FIXED), case.chemistry.alphabet
    sweep(make_band(case.windows, case.vectors), block, alphabet, unlimited(), narrow)
    wide_band.sweep_wide(case.windows, case.vectors, [block], alphabet, unlimited(), wide)
    assert entries_in(wide) == entries_in(narrow)
    assert (wide.score != EMPTY).any()


@pytest.mark.parametrize("tolerance", ["-40Da,90Da", "20Da,90Da"])
@pytest.mark.parametrize("points", POINTS)
def test_the_shifted_shortlist_has_each_peptidoform_at_its_best_residue(tolerance, points):
    case = Case(3, "trypsin", tolerance, (0,), 4, points)
    plain, shifted = (empty_shortlist(4, 9, LONGEST) for _ in range(2))
    parents, blocks = parent_masses(case.queries.neutral_mass), [make_block(case.peptides, FIXED)]
    wide_band.sweep_wide(
        case.windows,
        case.vectors,
        blocks,
        case.chemistry.alphabet,
        unlimited(),
        plain,
        (parents, shifted),
    )
    masses_of = {text: masses for text, _, masses in case.peptidoforms}
    for query, parent in enumerate(parents):
        own = slice(*case.vectors.offsets[query : query + 2])
        prefix, suffix = (dict(enumerate(v[own].tolist()[1:], 1)) for v in case.vectors[1:])
        best = {}
        for _, text, _ in case.double_loop(query):
            sums = np.cumsum([nominal(mass) for mass in masses_of[text]])
            ladders = (
                sums[1:-2] + (parent - sums[-1]) * (np.arange(len(sums) - 3) >= residue)
                for residue in range(len(sums) - 2)
            )
            best[text] = max(
                sum(prefix.get(m, 0) + suffix.get(parent - m, 0) for m in each) for each in ladders
            )
        found = [score for score in shifted.score[query] if score != EMPTY]
        assert sorted(found) == sorted(best.values())[-9:]
    assert (shifted.score != EMPTY).any()
