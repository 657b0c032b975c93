"""Curves and windows from simulated mass errors."""

import numpy as np

from pepspan_engine.precursors.calibration.curves import learn_calibration
from pepspan_engine.precursors.calibration.observations import MassErrors
from pepspan_engine.precursors.calibration.windows import crowded_edges, share_inside, window_for

TIME = np.linspace(0, 1, 1000)


def observed(error_at, count=1000):
    random = np.random.default_rng(0)
    mz = random.uniform(400, 1200, count)
    return MassErrors(np.arange(count), mz, error_at(mz) + random.normal(0, 1, count))


def test_a_jump_in_time_and_a_slope_in_mz_are_followed():
    errors = observed(lambda mz: 11 * (TIME > 0.6) + (mz - 800) / 100)
    curve = learn_calibration(errors, TIME, True)
    assert np.median(np.abs(errors.error - curve.error(errors.mz, TIME))) < 0.9
    assert str(curve).endswith("ppm, by m/z and time")


def test_no_more_is_learned_than_the_errors_support():
    assert learn_calibration(observed(np.zeros_like), TIME, True) is None
    assert learn_calibration(observed(lambda mz: 5, count=10), TIME, True) is None
    for time in (TIME, TIME * np.nan):
        assert str(learn_calibration(observed(lambda mz: 5), time, True)) in (
            "+4.9 ppm",
            "+5.0 ppm",
        )


def test_a_window_holds_both_clusters_and_no_stray_matches():
    errors = observed(lambda mz: 11 * (TIME > 0.6)).error
    window = window_for(np.append(errors, [-90, 60, 95]), True)
    assert share_inside(errors, window) == 1
    assert -10 < window.lower < 0 < 15 < window.upper < 22


def test_only_a_truncated_distribution_has_a_crowded_edge():
    errors = observed(lambda mz: 11 * (TIME > 0.7)).error
    assert crowded_edges(errors / 30) == (False, False)
    assert crowded_edges(errors[errors < 10.5] / 10.5) == (False, True)
    assert crowded_edges(np.linspace(-1, 1, 12)) == (True, True)
    assert crowded_edges(np.zeros(0)) == (False, False)
