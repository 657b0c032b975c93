"""The pilot search for mass errors: wide windows, and as many spectra as it takes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.precursors.calibration.observations import precursor_observations
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.acquisition import DEFAULT_TOLERANCES
from pepspan_engine.spectra.batch import Resolution, Spectra
from pepspan_engine.statistics.confidence import CONFIDENT_EVALUE, confident_by_evalue
from pepspan_engine.statistics.ranking import winners
from pepspan_server.match_settings import USUAL_ISOTOPE_ERRORS, Numbers, When
from pepspan_server.scorers import Group
from pepspan_server.search.group_search import GroupSearch
from pepspan_server.search.searcher import Searcher
from pepspan_server.tolerances import ANALYSERS, WIDEST_AUTO, RunTolerances
from pepspan_server.workers import Workers

SAMPLE = 2500
"""The most spectra of each acquisition that are searched. A calibration takes them all."""
FEWEST_FOR_A_WINDOW = 3
WIDEST_FRAGMENTS = DEFAULT_TOLERANCES | {Resolution.HIGH: Tolerance(-40.0, 40.0, is_ppm=True)}

_ACCURATE = Tolerance(-100.0, 100.0, is_ppm=True)
PILOT_ISOTOPE_ERRORS = Numbers(range(-1, 4))
_FIRST_TRY, _SURELY_INSIDE_PPM = Tolerance(-25.0, 25.0, is_ppm=True), 15.0
_STAGES, _ENOUGH_MATCHES, _SMALL_RUN = 6, 150, 500
_FEWEST_TO_TELL, _PPM_PER_MATCH = 10, 2.5
_WIDEST_SPREAD_PPM = 40.0
"""Even an ion trap's errors are somewhat denser near 0, so a wider spread needs a second look."""


class Pilot(NamedTuple):
    """The window of a pilot search, and what it found."""

    window: Tolerance
    found: list[tuple[Group, Matches]]
    """Each group's confident matches."""
    spectra: int
    """The number that were searched."""

    @property
    def peptide_rows(self) -> Ints:
        """Each peptide's best row of `matches`. Repeated spectra would vouch for each other."""
        if not self.size:
            return np.zeros(0, np.int64)
        peptide = self.matches.scores["peptide_hash"]
        return winners(np.unique(peptide, return_inverse=True)[1], -self.matches.evalue, peptide)

    @property
    def is_beyond_chance(self) -> bool:
        """Whether it found clearly more peptides than chance gives, as targets and as decoys."""
        return len(self.peptide_rows) >= FEWEST_FOR_A_WINDOW + 2 * (
            2 * CONFIDENT_EVALUE * self.spectra
        )

    @property
    def size(self) -> int:
        return sum(len(matches.evalue) for _, matches in self.found)

    @property
    def matches(self) -> Matches:
        return Matches.concatenate([matches for _, matches in self.found])


def run_pilot(spectra: Spectra, searcher: Searcher, workers: Workers) -> Pilot:
    """Return a pilot search in ppm if the precursors are accurate, and else one in daltons."""
    if searcher.settings.correct_precursors is When.ALWAYS:
        return _search(spectra, searcher, WIDEST_AUTO, workers)
    if searcher.spaces[0].in_place:
        # Without an enzyme the usual window holds a million candidates, and most runs need less.
        first = _search(spectra, searcher, _FIRST_TRY, workers, USUAL_ISOTOPE_ERRORS)
        if _is_concentrated(first) and np.abs(_central_errors(first)).max() < _SURELY_INSIDE_PPM:
            return first
    narrow, given = _search(spectra, searcher, _ACCURATE, workers), searcher.settings.precursor_tol
    # A few accurate precursors do not show that an ion trap's others are, and a look costs little.
    is_trap = any(group.acquisition.may_drift for group, _ in narrow.found)
    is_settled = _is_concentrated(narrow) and not (is_trap and len(spectra) <= _SMALL_RUN)
    if is_settled or (given and given.width_da(1000.0) <= _ACCURATE.width_da(1000.0)):
        return narrow
    wide = _search(spectra, searcher, WIDEST_AUTO, workers)
    return wide if _is_scattered(wide) else narrow


def _central_errors(pilot: Pilot) -> Floats:
    """Return the errors in ppm between which four in five peptides lie."""
    errors = precursor_observations(pilot.matches, True).error
    return np.quantile(errors[pilot.peptide_rows], [0.1, 0.9])


def _is_concentrated(pilot: Pilot) -> bool:
    """Return whether most errors in ppm lie closer together than chance would put so many."""
    if len(rows := pilot.peptide_rows) < _FEWEST_TO_TELL:
        return False
    low, high = _central_errors(pilot)
    return bool(high - low < min(_PPM_PER_MATCH * len(rows), _WIDEST_SPREAD_PPM))


def _is_scattered(pilot: Pilot) -> bool:
    """Return whether most errors in daltons are far from any whole number of isotopes."""
    if not pilot.is_beyond_chance:
        return False
    scores = pilot.matches.scores[pilot.peptide_rows]
    error, mass = (scores[name] for name in ("precursor_error", "calculated_mass"))
    beside = np.abs(error - np.round(error / ISOTOPE_STEP) * ISOTOPE_STEP) / mass * 1e6
    return bool(np.mean(beside > _ACCURATE.upper / 2) > 1 / 3)


def _search(
    spectra: Spectra,
    searcher: Searcher,
    window: Tolerance,
    workers: Workers,
    isotopes: Numbers = PILOT_ISOTOPE_ERRORS,
) -> Pilot:
    """Search a sample in the base class alone, which is quick and has the fewest false matches."""
    settings = searcher.settings
    wide = {} if settings.fragment_tol else {a: WIDEST_FRAGMENTS[a[1]] for a in ANALYSERS}
    isotopes = settings.isotope_errors or (isotopes if window.is_ppm else Numbers([0]))
    # Checking the charges is slow, and enough of the stated ones are right.
    if settings.correct_precursors is When.AUTO:
        settings = replace(settings, correct_precursors=When.OFF)
    scorers = searcher.scorers.for_run(RunTolerances(window, wide, isotopes), settings)
    groups = scorers.groups(spectra, workers.pool.map, SAMPLE)[0]
    found = [_confident(GroupSearch("", group, searcher, workers), spectra) for group in groups]
    by_group = [(group, matches) for group, (matches, _) in zip(groups, found, strict=True)]
    return Pilot(window, by_group, sum(searched for _, searched in found))


def _confident(search: GroupSearch, spectra: Spectra) -> tuple[Matches, int]:
    """Return a group's confident matches, and how many spectra it took until they were enough."""
    queries, searcher, parts = search.group.queries, search.searcher, list[Matches]()
    place = np.unique(queries.spectrum, return_inverse=True)[1]
    stages = 1 if searcher.settings.calibrate else max((place.max() + 1) * _STAGES // SAMPLE, 1)
    for stage in range(stages):
        own = queries.take(np.flatnonzero(place % stages == stage))
        parts.append(confident_by_evalue(search.match(spectra, own, searcher.stored_spaces[:1])))
        if sum(len(part.evalue) for part in parts) >= _ENOUGH_MATCHES:
            break
    return Matches.concatenate(parts), int(place.max() + 1) * len(parts) // stages
