"""The peaks that a match leaves."""

import numpy as np

from pepspan.demo.simulation import Simulation, measure_peaks, residues_of
from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.enzymes import parse_enzyme
from pepspan_engine.chemistry.masses import PROTON, WATER
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.scoring.match_record import MATCH
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.model import shipped_model
from pepspan_engine.scoring.peak_subsets import unexplained_peaks
from pepspan_engine.spectra.queries import Queries
from pepspan_server.readers import read_spectra


def test_a_placed_shift_explains_the_fragments_that_carry_it(tmp_path):
    proforma = "AEFSD[+42.0106]GHLVTK"
    masses = residues_of(proforma)[1]
    prefixes = masses.cumsum()[:-1]
    ions = [(prefixes + PROTON, 8.0), (masses.sum() + WATER - prefixes + PROTON, 9.0)]
    spectrum = measure_peaks(np.random.default_rng(1), proforma, 2, ions)
    spectra = read_spectra(Simulation({}, [spectrum]).write_mgf(tmp_path / "run.mgf"))
    tokens = np.array([[Place.N_TERM, *b"AEFSDGHLVTK", Place.C_TERM]], np.uint8)
    queries = Queries(np.array([0]), np.array([2]), np.array([masses.sum() + WATER]))
    plain = Matches(queries, np.zeros(1, MATCH), np.ones(1), tokens, np.full(1, None, object))
    plain = plain.with_scores(length=11)
    shifted = plain.with_scores(shift_position=5, mass_shift=42.0106)
    alphabet = Chemistry(parse_enzyme("trypsin"), (), (), 0).alphabet
    tables = shipped_model("hcd").tables(Tolerance(-50.0, 50.0, True))
    assert unexplained_peaks(spectra, plain, alphabet, tables).sum() >= 8
    assert not unexplained_peaks(spectra, shifted, alphabet, tables).any()
