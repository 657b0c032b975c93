"""A quick, wide search of a sample of a run, from which its calibration and windows are learned."""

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
from pepspan_engine.statistics.confidence import sure_matches
from pepspan_server.match_settings import When
from pepspan_server.runs import SpectrumFacts
from pepspan_server.scorers import Group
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
    window: Tolerance
    found: list[tuple[Group, Matches]]
    """The sure matches only."""

    @property
    def size(self) -> int:
        return sum(len(matches.evalue) for _, matches in self.found)

    @property
    def matches(self) -> Matches:
        return Matches.concatenate([matches for _, matches in self.found])


def tune(
    run: str, spectra: Spectra, searcher: Searcher, workers: Workers
) -> tuple[Spectra, Searcher]:
    """Return the spectra and the searcher for one run: the given ones, unless asked to learn."""
    settings, progress = searcher.settings, workers.progress
    if settings.precursor_tol and not settings.calibrate:
        return spectra, searcher
    progress.stage(f"Learning the mass errors of {run}")
    pilot = _choose_pilot(spectra, searcher, workers._replace(progress=SILENT))
    if pilot.size < FEWEST_MATCHES:
        outcome = ["its masses stay as they are"] * settings.calibrate
        outcome += [f"it is searched with {FALLBACK}"] * (not settings.precursor_tol)
        progress.warn(
            f"{run} has {pilot.size} sure matches, and learning its mass errors takes "
            f"{FEWEST_MATCHES}; {' and '.join(outcome)}."
        )
        return spectra, searcher

    tolerances, time = (
        RunTolerances(fingerprint=spectra.fingerprint()),
        SpectrumFacts.of(spectra).elution(),
    )
    spectra, tolerances = _tune_precursors(spectra, time, pilot, searcher, tolerances)
    spectra, tolerances = _tune_fragments(spectra, time, pilot, searcher, tolerances)
    progress.note(f"{run}: mass errors learned from {pilot.size:,} sure matches")
    tuned = copy(searcher)
    tuned.settings = replace(
        settings, precursor_tol=settings.precursor_tol or tolerances.precursor_tol
    )
    tuned.scorers = searcher.scorers.tuned(tolerances)
    return spectra, tuned


def _choose_pilot(spectra: Spectra, searcher: Searcher, workers: Workers) -> _Pilot:
    """Take the precursors for accurate if their errors leave most of a wide window in ppm empty."""
    pilot, given = _search(spectra, searcher, _ACCURATE, workers), searcher.settings.precursor_tol
    if pilot.size >= FEWEST_MATCHES:
        needed = window_for(precursor_observations(pilot.matches, True).error, True)
        if needed.width_da(1.0) < _ACCURATE.width_da(1.0):
            return pilot
    if given and given.width_da(1000.0) <= _ACCURATE.width_da(1000.0):
        return pilot
    return _search(spectra, searcher, WIDEST_AUTO, workers)


def _search(spectra: Spectra, searcher: Searcher, window: Tolerance, workers: Workers) -> _Pilot:
    """Only the plainest class is searched, which is quick and has the fewest false matches."""
    wide = {} if searcher.settings.fragment_tol else {a: _FRAGMENTS[a[1]] for a in ANALYSERS}
    scorers, found = searcher.scorers.tuned(RunTolerances(window, wide)), []
    for group in scorers.groups(spectra, workers.pool.map, SAMPLE)[0]:
        matches = searcher.sweep(
            "", spectra, group.queries, group.matcher, searcher.stored_spaces[:1], workers
        )
        found.append((group, sure_matches(matches)))
    return _Pilot(window, found)


def _tune_precursors(
    spectra: Spectra, time: Floats, pilot: _Pilot, searcher: Searcher, tolerances: RunTolerances
) -> tuple[Spectra, RunTolerances]:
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


def _tune_fragments(
    spectra: Spectra, time: Floats, pilot: _Pilot, searcher: Searcher, tolerances: RunTolerances
) -> tuple[Spectra, RunTolerances]:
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
    """Return all the spectra of each, alone or in pairs, and the errors of those that matched."""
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
    """A lopsided window already allows for an error, which must not be taken off twice."""
    if given is None or given.lower == -given.upper:
        return True
    return share_inside(after, given) >= share_inside(before, given)


def _within(window: Tolerance, widest: Tolerance) -> Tolerance:
    lower, upper = max(window.lower, widest.lower), min(window.upper, widest.upper)
    is_comparable = window.is_ppm == widest.is_ppm and lower < upper
    return window._replace(lower=lower, upper=upper) if is_comparable else window
