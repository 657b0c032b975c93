"""The sum over a peptide's edited sequences, against a plain enumeration."""

from itertools import combinations, product

import numpy as np
import pytest

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, RESIDUE_MASSES
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.precursors.queries import make_queries
from pepspan_engine.scoring.alternatives import _likelihood
from pepspan_engine.scoring.annotations import NO_PARTNERS, make_annotations
from pepspan_engine.scoring.edits import EditCosts, MassGap, Parent, edited_likelihood
from pepspan_engine.scoring.model import shipped_model
from pepspan_engine.spectra.peaks import peaks_of, prepare_peaks
from tests.builders import from_simulated, ideal_spectrum

LETTERS, COSTS, TERMINI = "ACDEFGHKLMNPQRSTVWY", EditCosts(2.0, 3.0, 0.5), (42.01, -0.98)
PPM = parse_tolerance("20ppm")
MASSES = np.array([RESIDUE_MASSES.get(chr(code), np.nan) for code in range(256)])


def codes(sequence):
    return np.array(list(sequence.encode()), np.uint8)


def edited_sequences(parent, hit):
    """Return each edited sequence with its cost."""
    found, sites = {}, range(len(parent))
    for site, new in product(range(len(parent) + 1), LETTERS):
        found[parent[:site] + new + parent[site:]] = COSTS.indel
    for site, new in product(sites, ["", *LETTERS]):
        found[parent[:site] + new + parent[site + 1 :]] = COSTS.substitution if new else COSTS.indel
    for (i, j), one, other in product(combinations(sites, 2), LETTERS, LETTERS):
        encloses = len(hit) == len(parent) and parent[i : j + 1] != hit[i : j + 1]
        if encloses and one != parent[i] and other != parent[j]:
            sequence = parent[:i] + one + parent[i + 1 : j] + other + parent[j + 1 :]
            found[sequence] = 2 * COSTS.substitution
    return {sequence: cost for sequence, cost in found.items() if sequence not in (parent, hit)}


@pytest.mark.parametrize("seed", range(12))
def test_the_sum_equals_a_plain_enumeration(seed):
    """The spectrum is of another peptide, so that no one sequence outweighs the rest."""
    random, model = np.random.default_rng(seed), shipped_model("hcd")
    parent, site = "".join(random.choice(list("AGNQDSLK"), 7)), random.integers(7)
    new = ["V", "", "G" + parent[site]][seed % 3]
    hit, isotope_error = parent[:site] + new + parent[site + 1 :], seed % 2
    spectra = from_simulated([ideal_spectrum("WYFHMCPR")])
    peaks = prepare_peaks(spectra, make_queries(spectra, [2])[0], model.cleaning(PPM))
    annotations = make_annotations(peaks_of(peaks, 0), 2, model.tables(PPM), NO_PARTNERS, 0, 8)
    parent_mass = MASSES[codes(parent)].sum()
    missing = MASSES[codes(hit)].sum() + isotope_error * ISOTOPE_STEP - parent_mass
    width = 0.05 if seed < 6 else 15.5
    gap, terms = MassGap(missing - width, missing + width, isotope_error), []

    for sequence, cost in edited_sequences(parent, hit).items():
        masses = MASSES[codes(sequence)]
        gain = masses.sum() - parent_mass
        masses[[0, -1]] += TERMINI
        for isotopes in (isotope_error, 1 - isotope_error):
            if gap.least <= gain + isotopes * ISOTOPE_STEP <= gap.most:
                likelihood = _likelihood(codes(sequence), masses, 0, 0.0, annotations)
                terms.append(likelihood - cost - COSTS.isotope * (isotopes - isotope_error))
                break
    canonical = Parent(codes(parent), MASSES[codes(parent)], TERMINI)
    found = edited_likelihood(codes(hit), canonical, gap, COSTS, MASSES, annotations)
    assert found == pytest.approx(np.logaddexp.reduce(terms), abs=1e-9)
