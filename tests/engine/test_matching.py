"""Matching as a whole, on simulated spectra."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from pepspan.demo.simulation import random_protein, simulate_spectrum
from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.enzymes import parse_enzyme
from pepspan_engine.chemistry.masses import PROTON, WATER, nominal
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.matching import Matcher
from pepspan_engine.precursors.queries import make_queries, make_windows
from pepspan_engine.pvalues.edges import gather_evidence, raw_score
from pepspan_engine.pvalues.random_peptides import random_peptides
from pepspan_engine.scoring.model import shipped_model
from pepspan_engine.scoring.vectors import empty_vectors, fill_rank_vectors
from pepspan_engine.search_space.candidates import Composition
from pepspan_engine.spectra.peaks import peaks_of, prepare_peaks
from pepspan_engine.top_candidates import ScoringSetup
from tests import naive
from tests.builders import from_simulated, make_block, make_spectra, placed_peptidoforms, unlimited

MODELS = [("hcd", "20ppm"), ("trap", "0.5Da")]


def make_matcher(composition, model, fragment_tol, precursor_tol, variable=(), max_mods=0):
    """Return the chemistry, the matcher, and a function that matches spectra against a block."""
    chemistry = Chemistry(parse_enzyme("trypsin"), (), variable, max_mods)
    model, tolerance = shipped_model(model), parse_tolerance(fragment_tol)
    scoring = ScoringSetup(chemistry.alphabet, model.tables(tolerance), False)
    matcher = Matcher(scoring, model.cleaning(tolerance), parse_tolerance(precursor_tol), (0,), 40)

    def match(spectra, block):
        batch = matcher.prepare(spectra, make_queries(spectra, [2])[0])
        shortlist = matcher.shortlist(batch, [block], unlimited())
        return matcher.top_candidates(
            batch, shortlist, random_peptides(chemistry.alphabet, composition), 0
        )

    return chemistry, matcher, match


@pytest.mark.parametrize(("model", "tolerance"), MODELS)
def test_spec_evalue_is_the_probability_of_the_peptidoforms_that_score_as_well(model, tolerance):
    """Every peptidoform of one nominal mass is scored by itself, with modifications and edges."""
    letters, variable = "FKMQW", parse_modifications(["Oxidation@M", "+3.0188@N-term"])
    even = dict.fromkeys(letters, 1)
    composition = Composition(even, even, even, 0, 0)
    chemistry, matcher, match = make_matcher(composition, model, tolerance, "0.4Da", variable, 6)
    spectra = from_simulated([simulate_spectrum(np.random.default_rng(8), "FKFQW")])
    queries, tables = make_queries(spectra, [2])[0], matcher.scoring.tables
    peaks = prepare_peaks(spectra, queries, matcher.cleaning)
    vectors = empty_vectors(queries, make_windows(queries, matcher.precursor_tolerance, [0]), 40)
    fill_rank_vectors(vectors, queries, peaks, tables)
    evidence = gather_evidence(vectors.prefix, vectors.suffix, peaks_of(peaks, 0), tables)

    parent, probability, sequences = nominal(queries.neutral_mass[0] - WATER), Counter(), set()
    for sequence in ("".join(s) for n in (4, 5) for s in product(letters, repeat=n)):
        for peptidoform, _ in placed_peptidoforms(chemistry, sequence, False, False):
            if chemistry.alphabet.nominal_mass[peptidoform].sum() == parent:
                probability[raw_score(peptidoform, chemistry.alphabet, evidence)] += 0.2 ** len(
                    sequence
                )
                sequences.add(sequence)
    assert len(probability) > 15

    for sequence in sorted(sequences)[::5]:
        (found,) = match(spectra, make_block([(sequence, False, False, False)])).scores
        as_good = sum(p for score, p in probability.items() if score >= found["raw_score"])
        assert found["spec_evalue"] == pytest.approx(as_good)
        assert found["denovo_score"] == max(probability)


def test_evalue_predicts_the_hits_in_a_random_database():
    random = np.random.default_rng(5)
    text = "".join(random_protein(random) for _ in range(900)).replace("C", "A")
    pieces = text.replace("K", "K ").replace("R", "R ").split()
    sequences = sorted({piece for piece in pieces if 8 <= len(piece) <= 14})
    sought, database = sequences[::25], [s for i, s in enumerate(sequences) if i % 25]
    parts = (
        [s[0] for s in database],
        "".join(s[1:-1] for s in database),
        [s[-1] for s in database],
    )
    composition = Composition(*map(Counter, parts), 0, 0)
    spectra = from_simulated([simulate_spectrum(random, s) for s in sought for _ in range(3)])
    block = make_block([(sequence, False, False, True) for sequence in database])
    for model, tolerance in MODELS:
        matches = make_matcher(composition, model, tolerance, "3Da")[2](spectra, block)
        best = np.full(len(spectra), np.inf)
        np.minimum.at(best, matches.queries.spectrum, matches.evalue)
        for threshold in (0.05, 0.3):
            # Decoys are as many random peptides again.
            expected = len(spectra) * (1 - np.exp(-2 * threshold))
            assert 0.5 < np.count_nonzero(best <= threshold) / expected < 2


def test_accurate_masses_tell_lysine_from_glutamine():
    even = dict.fromkeys("ADEGKLQRSV", 1)
    chemistry, _, match = make_matcher(Composition(even, even, even, 0, 0), "hcd", "20ppm", "1Da")
    rivals = ["ADKLGSVQER", "ADQLGSVKER"]
    block = make_block([(sequence, False, False, False) for sequence in rivals])
    for true in rivals:
        y_ions = [naive.neutral_mass(true[site:]) + PROTON for site in range(1, len(true))]
        precursor = (naive.neutral_mass(true) / 2 + PROTON, 2)
        matches = match(make_spectra(([precursor], y_ions, [1.0] * 9)), block)
        assert chemistry.sequence(matches.peptidoforms[0, :12].tobytes()) == true
        assert matches.scores["raw_score"][0] == matches.scores["denovo_score"][0]
