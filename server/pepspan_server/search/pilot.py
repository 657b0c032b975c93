"""The pilot search: a quick, wide search of a sample, to learn a run's mass errors."""

from collections import defaultdict
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.precursors.calibration.curves import (
    Calibration,
    learn_calibration,
    with_fragments_calibrated,
    with_precursors_calibrated,
)
from pepspan_engine.precursors.calibration.observations import (
    MassErrors,
    fragment_observations,
    precursor_observations,
)
from pepspan_engine.precursors.calibration.windows import (
    OF_IONS,
    at_least,
    share_inside,
    window_for,
)
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.acquisition import DEFAULT_TOLERANCES
from pepspan_engine.spectra.batch import Resolution, Spectra
from pepspan_engine.statistics.confidence import confident_by_evalue
from pepspan_server.match_settings import When
from pepspan_server.runs import SpectrumFacts
from pepspan_server.scorers import Group
from pepspan_server.search.group_search import GroupSearch
from pepspan_server.search.searcher import Searcher
from pepspan_server.tolerances import (
    ANALYSERS,
    FALLBACK,
    WIDEST_AUTO,
    Analyser,
    RunTolerances,
    analyser_of,
)
from pepspan_server.workers import Workers

SAMPLE, FEWEST_MATCHES = 2500, 40

_ACCURATE = Tolerance(-100.0, 100.0, is_ppm=True)
_FRAGMENTS = DEFAULT_TOLERANCES | {Resolution.HIGH: Tolerance(-40.0, 40.0, is_ppm=True)}


class _Pilot(NamedTuple):
    """The window of a pilot search, and what it found."""

    window: Tolerance
    found: list[tuple[Group, Matches]]
    """Each group's confident matches."""

    @property
    def size(self) -> int:
        return sum(len(matches.evalue) for _, matches in self.found)

    @property
    def matches(self) -> Matches:
        return Matches.concatenate([matches for _, matches in self.found])


def learn_mass_errors(
    run: str, spectra: Spectra, searcher: Searcher, workers: Workers
) -> tuple[Spectra, Searcher]:
    """Return the run's calibrated spectra, and a searcher with its learned tolerances.

    Unless the settings ask for either, or if too few matches are confident, both are returned as
    given.
    """
    settings, progress = searcher.settings, workers.progress
    if settings.precursor_tol and not settings.calibrate:
        return spectra, searcher
    progress.stage(f"Learning the mass errors of {run}")
    pilot = _choose_pilot(spectra, searcher, workers._replace(progress=SILENT))
    if pilot.size < FEWEST_MATCHES:
        outcome = ["its masses stay as they are"] * settings.calibrate
        outcome += [f"it is searched with {FALLBACK}"] * (not settings.precursor_tol)
        progress.warn(
            f"{run} has {pilot.size} confident matches, and learning its mass errors takes "
            f"{FEWEST_MATCHES}; {' and '.join(outcome)}."
        )
        return spectra, searcher

    tolerances, time = (
        RunTolerances(fingerprint=spectra.fingerprint()),
        SpectrumFacts.of(spectra).elution(),
    )
    spectra, tolerances = _learn_precursors(spectra, time, pilot, searcher, tolerances)
    spectra, tolerances = _learn_fragments(spectra, time, pilot, searcher, tolerances)
    progress.note(f"{run}: mass errors learned from {pilot.size:,} confident matches")
    for_run = copy(searcher)
    for_run.settings = replace(
        settings, precursor_tol=settings.precursor_tol or tolerances.precursor_tol
    )
    for_run.scorers = searcher.scorers.for_run(tolerances)
    return spectra, for_run


def _choose_pilot(spectra: Spectra, searcher: Searcher, workers: Workers) -> _Pilot:
    """Return a pilot search in ppm if the precursors are accurate, and else one in daltons.

    They count as accurate if their errors leave most of a wide window in ppm empty.
    """
    pilot, given = _search(spectra, searcher, _ACCURATE, workers), searcher.settings.precursor_tol
    if pilot.size >= FEWEST_MATCHES:
        needed = window_for(precursor_observations(pilot.matches, True).error, True)
        if needed.width_da(1.0) < _ACCURATE.width_da(1.0):
            return pilot
    if given and given.width_da(1000.0) <= _ACCURATE.width_da(1000.0):
        return pilot
    return _search(spectra, searcher, WIDEST_AUTO, workers)


def _search(spectra: Spectra, searcher: Searcher, window: Tolerance, workers: Workers) -> _Pilot:
    """Search a sample in the base class alone, which is quick and has the fewest false matches."""
    wide = {} if searcher.settings.fragment_tol else {a: _FRAGMENTS[a[1]] for a in ANALYSERS}
    scorers, found = searcher.scorers.for_run(RunTolerances(window, wide)), []
    for group in scorers.groups(spectra, workers.pool.map, SAMPLE)[0]:
        search = GroupSearch("", group, searcher, workers)
        matches = search.match(spectra, group.queries, searcher.stored_spaces[:1])
        found.append((group, confident_by_evalue(matches)))
    return _Pilot(window, found)


def _learn_precursors(
    spectra: Spectra, time: Floats, pilot: _Pilot, searcher: Searcher, tolerances: RunTolerances
) -> tuple[Spectra, RunTolerances]:
    """Return the spectra with calibrated precursors, and the tolerances with their window."""
    settings, matches, is_ppm = searcher.settings, pilot.matches, pilot.window.is_ppm
    seen, daltons = precursor_observations(matches, is_ppm), matches.scores["precursor_error"]
    ppm = matches.scores["calculated_mass"] * 1e-6
    given = settings.precursor_tol
    # A corrected mass comes from the fragments, and says nothing of how precursors were measured.
    is_corrected = settings.correct_precursors is When.ALWAYS and not is_ppm
    # In daltons, a drift could part the two spectra of a pair, which must share their m/z.
    time = time if is_ppm else np.full(len(time), np.nan)
    if settings.calibrate and not is_corrected and (curve := learn_calibration(seen, time, is_ppm)):
        shift = curve.error(seen.mz, time[seen.spectrum])
        left = daltons - shift * (ppm if is_ppm else matches.queries.charge)
        unit = ppm if given and given.is_ppm else 1.0
        if _still_fits(daltons / unit, left / unit, given):
            spectra, daltons = with_precursors_calibrated(spectra, time, curve), left
            tolerances = tolerances._replace(precursor_calibration=str(curve))
    learned = _within(window_for(daltons / ppm if is_ppm else daltons, is_ppm), WIDEST_AUTO)
    return spectra, tolerances._replace(precursor_tol=given or learned)


def _learn_fragments(
    spectra: Spectra, time: Floats, pilot: _Pilot, searcher: Searcher, tolerances: RunTolerances
) -> tuple[Spectra, RunTolerances]:
    """Return the spectra with calibrated fragments, and the tolerances with their windows."""
    given, windows, calibrations = searcher.settings.fragment_tol, {}, {}
    for analyser, (rows, seen) in _fragments_by_analyser(spectra, pilot, searcher).items():
        widest, errors = given or _FRAGMENTS[analyser[1]], seen.error
        if len(np.unique(seen.spectrum)) < FEWEST_MATCHES:
            continue
        curve: Calibration | None = None
        if searcher.settings.calibrate and (curve := learn_calibration(seen, time, widest.is_ppm)):
            left = errors - curve.error(seen.mz, time[seen.spectrum])
            if _still_fits(errors, left, given):
                spectra, errors = with_fragments_calibrated(spectra, rows, time, curve), left
                calibrations[analyser] = str(curve)
        if not given:
            # A model's error density shrinks with the window, and real runs lose by that.
            needed = _within(window_for(errors, widest.is_ppm, OF_IONS), widest)
            windows[analyser] = at_least(needed, DEFAULT_TOLERANCES[analyser[1]])
    return spectra, tolerances._replace(fragment_tols=windows, fragment_calibrations=calibrations)


def _fragments_by_analyser(
    spectra: Spectra, pilot: _Pilot, searcher: Searcher
) -> dict[Analyser, tuple[Ints, MassErrors]]:
    """Return each analyser's spectra, alone or in pairs, and the errors of those that matched."""
    rows, seen, alphabet = defaultdict(list), defaultdict(list), searcher.chemistry.alphabet
    for group, matches in pilot.found:
        place = np.searchsorted(group.acquisition.rows, matches.queries.spectrum)
        for each, _ in group.scored_as:
            own = matches._replace(queries=matches.queries._replace(spectrum=each.rows[place]))
            rows[analyser_of(each)].append(each.rows)
            seen[analyser_of(each)].append(
                fragment_observations(spectra, own, alphabet, each.activation, each.tolerance)
            )
    return {
        each: (
            np.concatenate(rows[each]),
            MassErrors(*map(np.concatenate, zip(*parts, strict=True))),
        )
        for each, parts in seen.items()
    }


def _still_fits(before: Floats, after: Floats, given: Tolerance | None) -> bool:
    """Return whether calibration keeps the errors inside a given window.

    An asymmetric window already allows for an error, which must not be taken off twice.
    """
    if given is None or given.lower == -given.upper:
        return True
    return share_inside(after, given) >= share_inside(before, given)


def _within(window: Tolerance, widest: Tolerance) -> Tolerance:
    """Return the window cut down to `widest`, if the two are comparable."""
    lower, upper = max(window.lower, widest.lower), min(window.upper, widest.upper)
    is_comparable = window.is_ppm == widest.is_ppm and lower < upper
    return window._replace(lower=lower, upper=upper) if is_comparable else window
