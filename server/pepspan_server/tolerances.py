"""The tolerances and calibrations of one run, and the warnings about its windows."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.precursors.calibration.windows import crowded_edges
from pepspan_engine.precursors.mass_errors import OPEN_WINDOW_DA
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.acquisition import Acquisition, PrecursorMasses
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_engine.statistics.confidence import Confidence
from pepspan_server.match_settings import USUAL_ISOTOPE_ERRORS, MatchSettings, Numbers, When

Analyser = tuple[Activation, Resolution]
"""The key of the spectra in a run that share their fragments' mass errors."""

ANALYSERS: list[Analyser] = list(product(Activation, (Resolution.HIGH, Resolution.LOW)))
WIDEST_AUTO = Tolerance(-5.0, 5.0, is_ppm=False)
_FEWEST_TO_TELL, _FAR_OFF_CENTRE = 10, 0.5
"""The matches that show a shift of the fragments, and a shift that costs, in half-widths."""

# By whether the fragments are of low resolution: the window where none is given or learned.
# Accurate fragments come with accurate precursors. Others may, but too wide a window loses least.
USUAL_WINDOWS = {
    False: Tolerance(-20.0, 20.0, is_ppm=True),
    True: Tolerance(-3.0, 3.0, is_ppm=False),
}

Settings = TypeVar("Settings", bound=MatchSettings)


def with_usual_window(settings: Settings) -> Settings:
    """Return the settings with 20ppm and the isotope errors 0 and 1 in place of `auto`."""
    is_trap = settings.correct_precursors is When.ALWAYS
    return replace(
        settings,
        precursor_tol=settings.precursor_tol or USUAL_WINDOWS[is_trap],
        isotope_errors=settings.isotope_errors or USUAL_ISOTOPE_ERRORS,
    )


def analyser_of(acquisition: Acquisition) -> Analyser:
    return acquisition.activation, acquisition.resolution


def is_open(window: Tolerance) -> bool:
    """Return whether a window is that of an open search."""
    return window.width_da(1000.0) > OPEN_WINDOW_DA


class RunTolerances(NamedTuple):
    """What has been learned of a run, and takes the place of the settings. By default, nothing."""

    precursor_tol: Tolerance | None = None
    fragment_tols: Mapping[Analyser, Tolerance] = {}
    isotope_errors: Numbers | None = None
    precursor_calibration: str = ""
    fragment_calibrations: Mapping[Analyser, str] = {}
    fingerprint: str = ""
    """The fingerprint of the spectra before their calibration."""

    def applied(self, acquisition: Acquisition, settings: MatchSettings) -> Acquisition:
        """Return the acquisition with its tolerances, and with the corrections that are due."""
        analyser = analyser_of(acquisition)
        is_asked = settings.correct_precursors is When.ALWAYS
        usual = USUAL_WINDOWS[acquisition.may_drift or is_asked]
        window = self.precursor_tol or settings.precursor_tol or usual
        # The weights are those of b and y ions.
        can_correct = not window.is_accurate_mass and acquisition.activation != Activation.ELECTRON
        # Accurate fragments, or a window opened for modifications, speak of a better instrument.
        is_trap = acquisition.may_drift and not is_open(window)
        is_due = settings.correct_precursors is When.AUTO and is_trap
        return acquisition._replace(
            tolerance=self.fragment_tols.get(analyser, acquisition.tolerance),
            masses=PrecursorMasses(
                window,
                is_automatic=settings.precursor_tol is None,
                isotope_errors=self.isotope_errors
                or settings.isotope_errors
                or USUAL_ISOTOPE_ERRORS,
                corrects_charges=can_correct and (is_asked or is_due),
                corrects_masses=can_correct and is_asked,
                precursor_calibration=self.precursor_calibration,
                fragment_calibration=self.fragment_calibrations.get(analyser, ""),
            ),
        )


def warn_of_a_narrow_window(
    run: str, acquisition: Acquisition, matches: Matches, confidence: Confidence, progress: Progress
) -> None:
    """Warn if the confident matches' precursor errors are still dense at an edge of the window."""
    masses = acquisition.masses
    if masses is None or is_open(masses.precursor_tolerance):
        return
    window = masses.precursor_tolerance
    at_lower, at_upper = crowded_edges(matches.scores["error_in_window"][confidence.positives])
    if at_lower or at_upper:
        width = window.upper - window.lower
        wider = window._replace(
            lower=window.lower - width * at_lower, upper=window.upper + width * at_upper
        )
        where = (
            "both ends" if at_lower == at_upper else f"the {'lower' if at_lower else 'upper'} end"
        )
        better = "" if masses.is_automatic else "--precursor-tol auto, or "
        progress.warn(
            f"the precursor errors of {run} are still dense at {where} of the window {window}, "
            f"so matches beyond it are lost; give {better}at least --precursor-tol={wider}."
        )


def warn_of_shifted_fragments(
    run: str, acquisition: Acquisition, matches: Matches, confidence: Confidence, progress: Progress
) -> None:
    """Warn if the confident matches' fragment errors lie near one end of a window in ppm."""
    errors, window = matches.scores["fragment_error"][confidence.positives], acquisition.tolerance
    is_known = window.is_ppm and len(errors) >= _FEWEST_TO_TELL
    if is_known and abs(median := np.median(errors)) > _FAR_OFF_CENTRE:
        progress.warn(
            f"the fragment errors of {run} lie near the {'upper' if median > 0 else 'lower'} end "
            f"of the window {window}, so fragments beyond it are lost; leave --fragment-tol out, "
            "and it is learned, or give a wider one."
        )


def warn_of_differing_windows(windows: Mapping[str, Tolerance], progress: Progress) -> None:
    """Name the runs whose learned precursor windows disagree with that of the typical run."""
    if not windows:
        return
    typical = max(windows.values(), key=lambda own: sum(_agree(own, w) for w in windows.values()))
    if odd := [f"{run} ({own})" for run, own in windows.items() if not _agree(own, typical)]:
        example = next(run for run, own in windows.items() if own == typical)
        progress.warn(
            f"the precursor errors of {', '.join(odd)} differ from those of {example} ({typical}). "
            "Each run is searched with its own window; check the instrument's calibration."
        )


def _agree(one: Tolerance, other: Tolerance) -> bool:
    """Return whether two windows have one unit, and each holds the middle of the other."""
    return one.is_ppm == other.is_ppm and all(
        a.lower <= (b.lower + b.upper) / 2 <= a.upper for a, b in ((one, other), (other, one))
    )
