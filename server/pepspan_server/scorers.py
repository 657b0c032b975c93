"""Which model and matcher each spectrum of a run gets. Every kind of analysis begins here."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.acquisition import Acquisition, find_acquisitions
from pepspan_engine.alphabet import Chemistry
from pepspan_engine.errors import InputError
from pepspan_engine.finalists import Scoring
from pepspan_engine.matching import Matcher
from pepspan_engine.model import Model, shipped_model
from pepspan_engine.progress import Progress
from pepspan_engine.queries import Queries, Unusable, make_queries
from pepspan_engine.spectra import SHIPPED_MODELS, Spectra
from pepspan_server.match_settings import MatchSettings
from pepspan_server.runs import Run, SpectrumFacts

_MODEL_NAMES = {activation: name for name, activation in SHIPPED_MODELS.items()}


class Group(NamedTuple):
    """Queries that are scored alike."""

    acquisition: Acquisition
    queries: Queries
    model: Model
    matcher: Matcher


class Scorers:
    """Safe to share between threads."""

    def __init__(
        self,
        chemistry: Chemistry,
        settings: MatchSettings,
        model: Model | None,
        longest: int,
        ranks_by_hypergeometric: bool = False,
    ) -> None:
        self._chemistry, self._settings, self._model = chemistry, settings, model
        self._longest, self._ranks_by_hypergeometric = longest, ranks_by_hypergeometric
        self._matchers: dict[object, Matcher] = {}

    def admit(
        self, name: str, source: str, spectra: Spectra, earlier: Sequence[Run], progress: Progress
    ) -> tuple[Run, list[Group]]:
        """Return the record of a run and its groups, having said how they will be scored."""
        (groups, skipped), fingerprint = self.groups(spectra), spectra.fingerprint()
        for twin in (run.name for run in earlier if run.fingerprint == fingerprint):
            progress.warn(f"{name} has the same spectra as {twin}, so they count twice.")
        for group in groups:
            _announce(name, fingerprint, group, progress)
        scored_as = [(group.acquisition, group.model.name) for group in groups]
        return Run(name, source, fingerprint, SpectrumFacts.of(spectra), scored_as, skipped), groups

    def groups(self, spectra: Spectra) -> tuple[list[Group], dict[str, int]]:
        """Also return how many spectra are in no group, by reason."""
        settings, groups = self._settings, []
        queries, unusable = make_queries(spectra, settings.charges)
        for acquisition in find_acquisitions(spectra, settings.activation, settings.fragment_tol):
            is_own = np.zeros(len(spectra), dtype=bool)
            is_own[acquisition.rows] = True
            own = queries.take(np.flatnonzero(is_own[queries.spectrum]))
            if (model := self._model_for(acquisition)) is None:
                unusable[own.spectrum] = Unusable.NO_MODEL_FOR_ACTIVATION
            elif len(own.spectrum):
                groups.append(Group(acquisition, own, model, self._matcher(acquisition, model)))
        return groups, dict(Counter(str(Unusable(why)) for why in unusable[unusable > 0].tolist()))

    def _model_for(self, acquisition: Acquisition) -> Model | None:
        model = self._model
        if model is None and acquisition.activation in _MODEL_NAMES:
            model = shipped_model(_MODEL_NAMES[acquisition.activation])
        return model and model.at_resolution(acquisition.resolution)

    def _matcher(self, acquisition: Acquisition, model: Model) -> Matcher:
        settings, tolerance = self._settings, acquisition.tolerance
        if acquisition.kind not in self._matchers:
            self._matchers[acquisition.kind] = Matcher(
                scoring=Scoring(
                    self._chemistry.alphabet, model.tables(tolerance), self._ranks_by_hypergeometric
                ),
                cleaning=model.cleaning(tolerance),
                precursor_tolerance=settings.precursor_tol,
                isotope_errors=settings.isotope_errors,
                longest=self._longest,
            )
        return self._matchers[acquisition.kind]


def require_usable(runs: Sequence[Run]) -> None:
    if not any(run.scored_as for run in runs):
        reasons = [
            f"{run.name}: {n:,} with {why}" for run in runs for why, n in run.skipped.items()
        ]
        raise InputError(f"no spectrum can be searched ({'; '.join(reasons) or 'there is none'}).")


def _announce(run: str, fingerprint: str, group: Group, progress: Progress) -> None:
    acquisition, model = group.acquisition, group.model
    progress.note(f"{run}: {len(acquisition.rows):,} spectra, {acquisition}, model {model.name}")
    if fingerprint in model.fingerprints:
        progress.warn(f"the model {model.name} was trained on {run}, so its q-values are too low.")
    if acquisition.is_finer_than_measured:
        progress.warn(
            f"{run} seems to have low-resolution fragments, which {acquisition.tolerance} "
            "will mostly miss; leave --fragment-tol out, or give 0.5Da."
        )
