"""Choosing the model and the matcher for each spectrum of a run. Every task begins here."""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.matching import Matcher, SecondSpectra
from pepspan_engine.precursors.coisolation import with_coisolated
from pepspan_engine.precursors.parent_mass.correction import correct_precursors
from pepspan_engine.precursors.queries import Unusable, make_queries
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.parallel import Map
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.scoring.hypergeometric import B_AND_Y, C_AND_Z
from pepspan_engine.scoring.model import Model, shipped_model
from pepspan_engine.spectra.acquisition import Acquisition, find_acquisitions
from pepspan_engine.spectra.activation import SHIPPED_MODELS
from pepspan_engine.spectra.batch import Activation, Spectra
from pepspan_engine.spectra.pairs import pair_up
from pepspan_engine.spectra.peaks import PeakCleaning
from pepspan_engine.spectra.queries import Queries
from pepspan_engine.top_candidates import ScoringSetup
from pepspan_server.analysis import GivenRun
from pepspan_server.match_settings import MatchSettings, Pairs, When
from pepspan_server.runs import Run, SpectrumFacts, joined_run
from pepspan_server.tolerances import RunTolerances, is_open
from pepspan_server.workers import Workers

MODEL_NAMES = {activation: name for name, activation in SHIPPED_MODELS.items()}


class Group(NamedTuple):
    """Queries that are scored alike. Those of pairs name their collision spectrum."""

    acquisition: Acquisition
    queries: Queries
    model: Model
    matcher: Matcher
    partner_model: Model | None = None

    @property
    def scored_as(self) -> list[tuple[Acquisition, Model]]:
        """The acquisition and model of the group's own spectra, and then of their partners."""
        own, pairing = [(self.acquisition, self.model)], self.acquisition.pairing
        if pairing and self.partner_model:
            own.append((pairing.acquisition, self.partner_model))
        return own


class Scorers:
    """Sorts spectra into groups that are scored alike. Threads may share it."""

    def __init__(
        self,
        chemistry: Chemistry,
        settings: MatchSettings,
        model: Model | None,
        longest: int,
        ranks_by_hypergeometric: bool = False,
        coisolated: int = 0,
    ) -> None:
        self._chemistry, self._settings, self._model = chemistry, settings, model
        self._longest, self._ranks_by_hypergeometric = longest, ranks_by_hypergeometric
        self._coisolated = coisolated
        self._matchers: dict[object, Matcher] = {}
        self._tolerances = RunTolerances()

    def for_run(
        self, tolerances: RunTolerances, settings: MatchSettings | None = None
    ) -> "Scorers":
        """Return scorers with one run's tolerances, and if given with other settings.

        Matchers are cached per run, so that they are freed with it.
        """
        scorers = copy(self)
        scorers._tolerances, scorers._matchers = tolerances, {}
        scorers._settings = settings or self._settings
        return scorers

    def admit(
        self,
        name: str,
        source: str,
        spectra: Spectra,
        earlier: Sequence[Run],
        workers: Workers,
        fingerprint: str = "",
    ) -> tuple[Run, list[Group]]:
        """Return the record of a run and its groups, and report how they will be scored.

        A part of a long run is given the `fingerprint` of the whole.
        """
        (groups, skipped), progress = self.groups(spectra, workers.pool.map), workers.progress
        fingerprint = fingerprint or self._tolerances.fingerprint or spectra.fingerprint()
        for twin in (run.name for run in earlier if run.fingerprint == fingerprint):
            progress.warn(f"{name} has the same spectra as {twin}, so they count twice.")
        for group in groups:
            _announce(name, fingerprint, group, progress)
        _warn_of_a_guessed_mix(name, spectra, groups, progress)
        scored_as = [(each, model.name) for group in groups for each, model in group.scored_as]
        return Run(name, source, fingerprint, SpectrumFacts.of(spectra), scored_as, skipped), groups

    def admit_parts(
        self, given: GivenRun, earlier: Sequence[Run], workers: Workers
    ) -> tuple[Run, dict[int, list[Group]]]:
        """Return the record of a run, and the groups of each part by the spectra before it."""
        if not given.long_run:
            run, own = self.admit(given.name, given.source, given.spectra, earlier, workers)
            return run, {0: own}
        name, source, fingerprint = given.name, given.source, given.spectra.fingerprint()
        count, parts, groups = len(given.long_run.bounds()) - 1, [], {}
        workers.progress.note(f"{name}: {len(given.spectra):,} spectra, analysed in {count} parts")
        for first, spectra in given.parts():
            part, groups[first] = self.admit(
                name, source, spectra, () if first else earlier, workers, fingerprint
            )
            parts.append((first, part.without_candidates()))
            del spectra  # Free its peaks before the next part is read.
        return joined_run(given.spectra, parts), groups

    def groups(
        self, spectra: Spectra, each: Map = map, sample: int = 0
    ) -> tuple[list[Group], dict[str, int]]:
        """Return the groups of the spectra, and how many spectra are not searched, by reason.

        A `sample` leaves only so many spectra of each group their queries, evenly spread. It is for
        learning mass errors, which come from the stated precursors only.
        """
        settings, groups, coisolated = self._settings, [], 0 if sample else self._coisolated
        queries, unusable = make_queries(spectra, settings.charges)
        expects_electrons = bool(self._model and self._model.activation == Activation.ELECTRON)
        acquisitions = find_acquisitions(
            spectra, settings.activation, settings.fragment_tol, expects_electrons
        )
        acquisitions = [self._tolerances.applied(one, settings) for one in acquisitions]
        if settings.pairs is Pairs.AUTO:
            acquisitions = pair_up(spectra, acquisitions, unusable == Unusable.NO)
        for acquisition in acquisitions:
            rows, is_own = acquisition.rows, np.zeros(len(spectra), dtype=bool)
            if 0 < sample < len(rows):
                rows = rows[np.linspace(0, len(rows) - 1, sample, dtype=int)]
            is_own[rows] = True
            own = queries.take(np.flatnonzero(is_own[queries.spectrum]))
            if self._model is None and acquisition.activation not in MODEL_NAMES:
                unusable[own.spectrum] = Unusable.NO_MODEL_FOR_ACTIVATION
            elif len(own.spectrum):
                own = self._with_other_precursors(spectra, own, acquisition, coisolated, each)
                groups.append(self._group(acquisition, own, len(spectra)))
        return groups, dict(Counter(str(Unusable(why)) for why in unusable[unusable > 0].tolist()))

    def _with_other_precursors(
        self, spectra: Spectra, queries: Queries, acquisition: Acquisition, most: int, each: Map
    ) -> Queries:
        """Return the queries with corrected or co-isolated precursors added.

        Accurate precursors are checked against their MS1 scan, others against the fragments.
        """
        settings, masses = self._settings, acquisition.masses
        assert masses
        if masses.corrects_charges:
            charges, alphabet = settings.charges * acquisition.may_drift, self._chemistry.alphabet
            return correct_precursors(
                spectra, queries, charges, alphabet, masses.corrects_masses, each
            )
        if not masses.precursor_tolerance.is_accurate_mass:
            return queries
        return with_coisolated(spectra, queries, masses.isotope_errors, most)

    def _group(self, acquisition: Acquisition, queries: Queries, spectra: int) -> Group:
        model = self._model_for(acquisition)
        matcher = self._matcher(acquisition, model)
        if acquisition.pairing is None:
            return Group(acquisition, queries, model, matcher)
        partners, row_of = acquisition.pairing.acquisition, np.full(spectra, -1)
        row_of[acquisition.rows] = partners.rows
        partner_model = self._model_for(partners)
        alone = self._matcher(partners, partner_model)
        second = SecondSpectra(row_of, alone.scoring.tables, alone.cleaning)
        return Group(acquisition, queries, model, replace(matcher, second=second), partner_model)

    def _model_for(self, acquisition: Acquisition) -> Model:
        """Return the given model, or else the shipped one for this activation.

        A given model of collisions leaves electron spectra to `etd`, and vice versa.
        """
        model, activation = self._model, acquisition.activation
        if model is None or (
            activation in MODEL_NAMES
            and (activation == Activation.ELECTRON) != (model.activation == Activation.ELECTRON)
        ):
            model = shipped_model(MODEL_NAMES[activation])
        return model.at_resolution(acquisition.resolution)

    def _matcher(self, acquisition: Acquisition, model: Model) -> Matcher:
        settings, tolerance = self._settings, acquisition.tolerance
        assert acquisition.masses
        if acquisition.kind not in self._matchers:
            cleaning = cleaning_for(model, tolerance, acquisition.may_drift, settings.recalibrate)
            self._matchers[acquisition.kind] = Matcher(
                scoring=ScoringSetup(
                    self._chemistry.alphabet, model.tables(tolerance), self._ranks_by_hypergeometric
                ),
                cleaning=cleaning,
                precursor_tolerance=acquisition.masses.precursor_tolerance,
                isotope_errors=acquisition.masses.isotope_errors,
                longest=self._longest,
                counted_series=C_AND_Z if model.activation == Activation.ELECTRON else B_AND_Y,
                network=model.network,
                is_open=is_open(acquisition.masses.precursor_tolerance),
            )
        return self._matchers[acquisition.kind]


def cleaning_for(
    model: Model, tolerance: Tolerance, may_drift: bool, recalibrate: When
) -> PeakCleaning:
    """Return how peaks are prepared under this model and these settings."""
    return model.cleaning(tolerance)._replace(
        recalibrates=may_drift and recalibrate is not When.OFF,
        only_if_significant=recalibrate is When.AUTO,
    )


def require_usable(runs: Sequence[Run]) -> None:
    """Raise an error that lists the reasons if no spectrum of any run can be searched."""
    if not any(run.scored_as for run in runs):
        reasons = [
            f"{run.name}: {n:,} with {why}" for run in runs for why, n in run.skipped.items()
        ]
        raise InputError(f"no spectrum can be searched ({'; '.join(reasons) or 'there is none'}).")


def _warn_of_a_guessed_mix(
    run: str, spectra: Spectra, groups: Sequence[Group], progress: Progress
) -> None:
    """Warn if only some spectra of unstated activation look like ETD.

    An ETD spectrum whose precursor peaks are weak, or were filtered out, passes for another kind.
    """
    alone = (group.acquisition for group in groups if not group.acquisition.pairing)
    unstated = {each.activation for each in alone if not spectra.activation[each.rows[0]]}
    if Activation.ELECTRON in unstated and len(unstated) > 1:
        progress.warn(
            f"{run} states no activation, and only some of its spectra look like ETD; "
            "if all of them are, give --activation etd."
        )


def _announce(run: str, fingerprint: str, group: Group, progress: Progress) -> None:
    """Say how a group is scored, and warn if its model or tolerance does not suit it."""
    ways = " with ".join(f"{each}, model {model.name}" for each, model in group.scored_as)
    what = "pairs" if group.acquisition.pairing else "spectra"
    progress.note(f"{run}: {len(group.acquisition.rows):,} {what}, {ways}")
    for acquisition, model in group.scored_as:
        if fingerprint in model.fingerprints:
            progress.warn(
                f"the model {model.name} was trained on {run}, so its q-values are too low."
            )
        if acquisition.is_finer_than_measured:
            progress.warn(
                f"{run} seems to have low-resolution fragments, which {acquisition.tolerance} "
                "will mostly miss; leave --fragment-tol out, or give 0.5Da."
            )
