import numpy as np
import pytest

from pepspan_engine.precursors.isolated_ions import SurveyPeaks, elution_of, isolated_ions
from tests.engine.precursors.test_coisolation import surveyed


def ions_of(*rows, low=599.0, high=603.0):
    peaks = SurveyPeaks(surveyed(*(((600.0, 2), *row) for row in rows)).surveys)
    return isolated_ions(peaks, np.full(len(rows), low), np.full(len(rows), high)), peaks


def test_overlapping_and_weak_envelopes_are_found_if_they_reach_into_the_window():
    inside = [(600.0, 2, 100), (600.1, 3, 5), (598.7, 2, 50)]
    ions, _ = ions_of([*inside, (603.2, 2, 100), (596.2, 2, 100)])
    best = ions.take(ions.fit > 0.99)
    assert sorted(zip(best.mz, best.charge, strict=True)) == sorted(ion[:2] for ion in inside)
    assert best.share.sum() == pytest.approx(1, abs=0.02)


def test_elution_counts_the_other_scans_that_cover_an_ion():
    edges = [(597.1, 1, 1), (604.0, 2, 1)]
    own, later = ([(600.0, 2, height), *edges] for height in (100, 60))
    ions, peaks = ions_of(own, own, later, edges, [(800.0, 2, 9)])
    ion = ions.take((ions.spectrum == 0) & (ions.mz == 600) & (ions.charge == 2))
    assert [each.tolist() for each in elution_of(ion, peaks)] == [[1], [1]]
