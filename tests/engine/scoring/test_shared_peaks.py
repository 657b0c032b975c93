import numpy as np

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.enzymes import parse_enzyme
from pepspan_engine.chemistry.masses import PROTON, WATER
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.scoring.match_record import MATCH
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.model import shipped_model
from pepspan_engine.scoring.shared_peaks import MOST_SHARED, SharedPeaks
from pepspan_engine.spectra.queries import Queries
from tests.builders import make_spectra


def test_a_claimed_peak_is_neither_present_nor_missing():
    alphabet = Chemistry(parse_enzyme("trypsin"), (), (), 0).alphabet
    tokens = np.array([Place.N_TERM, *b"SAMPLEK", Place.C_TERM], np.uint8)
    y_ions = alphabet.mass[tokens[2:-1]][::-1].cumsum() + WATER + PROTON
    # Its y ions are its own, claimed in an earlier round, claimed in a later one, and missing.
    peaks = [y_ions] * 3 + [y_ions + 0.3] * 50
    spectra = make_spectra(*(([(400.0, 1)], mz, np.ones(6)) for mz in peaks))
    claimed_in = np.repeat([9, 1, 2] + [9] * 50, 6)
    scores = np.zeros(4, MATCH)
    scores["length"] = 7
    queries = Queries(np.arange(4), np.ones(4, int), np.zeros(4))
    matches = Matches(queries, scores, np.ones(4), np.tile(tokens, (4, 1)), np.zeros(4, object))
    tables = shipped_model("hcd").tables(parse_tolerance("20ppm"))
    _, own, shared = SharedPeaks(spectra, claimed_in, tables).evidence(
        matches, np.ones(4), alphabet
    )
    assert own[0] == own[2] > own[1] == 0 > own[3]
    assert shared.tolist() == [0, MOST_SHARED, 0, 0]
