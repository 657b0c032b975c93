from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.precursors.coisolation import are_coisolated, with_coisolated
from pepspan_engine.precursors.queries import make_queries
from pepspan_engine.runtime.arrays import offsets_of
from pepspan_engine.spectra.batch import Spectra, Surveys
from tests.builders import make_spectra


def envelope(mz, charge, height):
    mean = (mz - PROTON) * charge / 1800
    return [(mz + n * ISOTOPE_STEP / charge, height * mean**n / factorial(n)) for n in range(5)]


def surveyed(*rows):
    """Each row is a stated m/z and charge, and then the ions of its MS1 scan."""
    spectra = make_spectra(*(([row[0]], np.arange(200, 206), np.ones(6)) for row in rows))
    scans = [sorted(peak for ion in row[1:] for peak in envelope(*ion)) for row in rows]
    mz, height = np.reshape([peak for scan in scans for peak in scan], (-1, 2)).T
    offsets = offsets_of([len(scan) for scan in scans])
    return replace(spectra, surveys=Surveys(offsets, mz.copy(), height.astype(np.float32)))


def added(spectra, isotope_errors=(0, 1), most=2):
    queries = with_coisolated(spectra, make_queries(spectra, [2])[0], isotope_errors, most)
    assert (np.diff(queries.neutral_mass) >= 0).all()
    new = queries.take(np.flatnonzero(are_coisolated(spectra, queries, parse_tolerance("10ppm"))))
    mz = np.round(new.neutral_mass / new.charge + PROTON, 4)
    return sorted(zip(new.spectrum.tolist(), mz.tolist(), new.charge.tolist(), strict=True))


@given(st.floats(400, 1200), st.integers(2, 4), st.integers(2, 4), st.sampled_from([-0.87, 0.13]))
def test_a_neighbour_is_found_at_its_monoisotopic_peak(mz, charge, its_charge, gap):
    spectra = surveyed(((mz, charge), (mz, charge, 100), (mz + gap, its_charge, 60)))
    assert added(spectra) == [(0, round(mz + gap, 4), its_charge)]


def test_what_the_isotope_errors_cover_is_not_added():
    ion = (900.0, 3, 100)
    spectra = surveyed(*(((900 + n * ISOTOPE_STEP / 3, 3), ion) for n in range(3)))
    assert added(spectra) == [(2, 900.0, 3)]
    assert added(spectra, (0,)) == [(1, 900.0, 3), (2, 900.0, 3)]


def test_weak_distant_and_singly_charged_ions_are_left_out():
    own = (600.0, 2, 100)
    others = [(600.2, 2, 5), (603.0, 2, 500), (600.2, 1, 500)]
    assert added(surveyed(*(((600.0, 2), own, other) for other in others))) == []


def test_the_strongest_come_first_and_the_stated_window_counts():
    spectra = surveyed(((600.0, 2), (600.0, 2, 90), (599.1, 2, 60), (599.3, 3, 70)))
    assert added(spectra, most=1) == [(0, 599.3, 3)]
    assert added(spectra, most=0) == []
    for low, high, count in ((599, 601, 2), (599.99, 600.05, 0), (580, 620, 0)):
        window = {
            "isolation_low": np.array([low], float),
            "isolation_high": np.array([high], float),
        }
        assert len(added(replace(spectra, **window))) == count


def test_surveys_follow_their_spectra():
    both = surveyed(((600.0, 2), (600.2, 3, 9)), ((700.0, 2), (700.2, 3, 9)))
    joined = Spectra.concatenate([replace(both, surveys=None), both.take(np.array([1, 0]))])
    assert added(joined) == [(2, 700.2, 3), (3, 600.2, 3)]
    assert joined.surveys.mz[0] == pytest.approx(700.2)
