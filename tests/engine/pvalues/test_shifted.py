import numpy as np

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.enzymes import parse_enzyme
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.pvalues.edges import Evidence
from pepspan_engine.pvalues.shifted import without_shift

NOMINAL = Chemistry(parse_enzyme("trypsin"), (), (), 0).alphabet.nominal_mass


def tokens_of(letters):
    return np.array([Place.N_TERM, *letters, Place.C_TERM], np.uint8)


def test_every_peptide_of_the_mass_carries_the_shift_at_the_same_place():
    random, letters = np.random.default_rng(1), list(b"GASPVTWK")
    vectors, accurate = random.integers(-9, 9, (2, 1000), np.int8), random.random((2, 1000))
    evidence = Evidence(*vectors, accurate, np.zeros((2, 4), np.int64), Tolerance(-9.0, 9.0, True))
    sums = NOMINAL[letters].cumsum()
    for position, shift in ((1, 80), (4, -18), (8, 14)):
        parent, middle = sums[-1] + shift, sums[position - 1] - NOMINAL[letters[position - 1]] // 2
        moved = without_shift(evidence, tokens_of(letters), NOMINAL, position, shift + 0.1, parent)
        for _ in range(20):
            own = NOMINAL[random.permutation(letters)].cumsum()[:-1]
            carries = own >= middle
            seen = own + shift * carries
            assert (moved.prefix[own] == evidence.prefix[seen]).all()
            assert (moved.suffix[sums[-1] - own] == evidence.suffix[parent - seen]).all()
            assert np.allclose(moved.accurate[0, own], accurate[0, seen] - (shift + 0.1) * carries)
