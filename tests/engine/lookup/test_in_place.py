"""Scoring in place, and unstored blocks, give what the plain generator and the band give."""

from dataclasses import replace

import numpy as np
import pytest

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.lookup.in_place import Subsequences, score_in_place
from pepspan_engine.precursors.queries import make_windows
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.scoring.band import make_band, sweep
from pepspan_engine.scoring.shortlist import EMPTY, empty_shortlist
from pepspan_engine.scoring.vectors import empty_vectors
from pepspan_engine.search_space.allowance import make_allowance
from pepspan_engine.search_space.budget import Origin, Penalties
from pepspan_engine.search_space.generated import wanted_masses
from pepspan_engine.search_space.unstored import unstored_blocks
from pepspan_engine.spectra.queries import Queries
from pepspan_indexer.building.estimates import estimate_peptides
from pepspan_indexer.digest import make_rules
from pepspan_indexer.genome.substitutions import any_substitutions
from pepspan_indexer.lookup.derived import Derivation
from pepspan_indexer.settings import IndexSettings

FIXED = ["Carbamidomethyl@C", "+28.03@N-term", "+14.02@Protein-C-term"]
VARIABLE = parse_modifications(
    ["Oxidation@M", "Acetyl@Protein-N-term", "-18.01@S,C-term", "-17.03@N-term:Q", "+1@C-term:L"]
)
ANYTHING = wanted_masses(np.zeros(1), np.full(1, 3000.0))


def packed(*proteins):
    return np.frombuffer("\n".join(["", *proteins, ""]).encode(), np.uint8)


def random_residues(random):
    """Return over two stretches of short proteins, with stops and unknown residues."""
    letters = list("GASMCKRPQILD" * 5 + "X*")
    return packed(*("".join(random.choice(letters, random.integers(1, 60))) for _ in range(80)))


def settings_of(enzyme):
    given = {"enzyme": enzyme, "fixed_mods": FIXED, "length": "4-11", "missed_cleavages": 1}
    return resolve(IndexSettings, given)


def entries(shortlist):
    used = np.argwhere(shortlist.score != EMPTY)
    return shortlist.candidates.tolist(), sorted(
        (
            query,
            shortlist.score[query, place],
            bytes(shortlist.peptidoform[query, place, : shortlist.length[query, place] + 2]),
            shortlist.is_decoy[query, place],
        )
        for query, place in used.tolist()
    )


@pytest.mark.parametrize("origin", [Origin.PROTEIN, Origin.GENOME])
@pytest.mark.parametrize(
    ("enzyme", "termini", "any_missed", "budget"),
    [
        ("trypsin", 1, False, 9),
        ("trypsin", 1, False, 0.6),
        ("asp-n", 2, False, 9),
        ("trypsin", 2, True, 0.3),
        ("none", 0, False, 9),
    ],
)
def test_the_shortlist_is_that_of_the_band(origin, enzyme, termini, any_missed, budget):
    random, settings = np.random.default_rng(termini), settings_of(enzyme)
    rules, residues = make_rules(settings, origin), random_residues(random)
    derivation = Derivation(residues, rules, termini, False, any_substitutions(), any_missed)
    alphabet = Chemistry(settings.enzyme, settings.fixed_mods, VARIABLE, 2).alphabet
    allowance = make_allowance(budget, Penalties(), rules.digestion.misses & (not any_missed), 1, 2)
    (block,) = derivation.blocks(0, ANYTHING)
    masses = random.choice(block.neutral_mass, 70) + random.choice(alphabet.combination_shift, 70)
    queries = Queries(np.arange(70), np.full(70, 2), np.sort(masses))
    windows = make_windows(queries, parse_tolerance("40ppm"), (0, 1))
    vectors = empty_vectors(queries, windows, 11)
    for vector in (vectors.prefix, vectors.suffix):
        vector[:] = random.integers(-9, 10, len(vector))
    plain, fast = (empty_shortlist(70, 4, 11) for _ in range(2))
    sweep(make_band(windows, vectors), block, alphabet, allowance, plain)
    peptides = Subsequences(residues, rules, termini, any_missed)
    score_in_place(peptides, alphabet, allowance, windows, vectors, fast)
    assert plain.candidates.sum() > 1000
    assert entries(fast) == entries(plain)


def peptides_in(blocks, low, high):
    return sorted(
        (mass, bytes(block.residues[at : at + int(length)]), flags)
        for block in blocks
        for mass, at, length, flags in zip(*block[:4], strict=True)
        if np.any((low <= mass) & (mass <= high))
    )


def test_unstored_blocks_hold_every_peptide_of_the_masses(monkeypatch):
    monkeypatch.setattr("pepspan_engine.search_space.generated._ROWS", 256)
    rules = make_rules(settings_of("none"), Origin.PROTEIN)
    residues = random_residues(np.random.default_rng(3))
    ranges = np.array([500.0, 700.3, 990.0]), np.array([520.0, 700.4, 1100.0])
    plain = Derivation(residues, rules, 0, False, any_substitutions()).blocks(0, ANYTHING)
    blocks = list(unstored_blocks(residues, rules, *ranges))
    assert len(blocks) > 1
    assert peptides_in(blocks, *ranges) == peptides_in(plain, *ranges)


def test_the_estimate_sees_repeats_and_reversed_proteins(monkeypatch):
    monkeypatch.setattr("pepspan_indexer.building.estimates._SAMPLE_ROWS", 2000)
    settings = settings_of("none")
    rules = make_rules(replace(settings, length=settings.length._replace(shortest=9)), "protein")
    one, other = ("".join(np.random.default_rng(n).choice(list("ADEFGHK"), 9000)) for n in (1, 2))
    count, composition = estimate_peptides(packed(one, one, other, other[::-1]), rules)
    assert count == pytest.approx(3 * 3 * 9000, rel=0.05)
    assert composition.with_decoy / sum(composition.first.values()) == pytest.approx(1 / 3, rel=0.2)
    assert estimate_peptides(packed("ADEFGHK"), rules) is None
