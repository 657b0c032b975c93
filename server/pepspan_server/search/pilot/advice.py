"""What a search tells of a run that it fits badly: what it saw, and the flags that would help."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pepspan_engine.chemistry.lookup_tables import token_masses
from pepspan_engine.precursors.calibration.observations import precursor_observations
from pepspan_engine.quality.untrained import share_like_peptides
from pepspan_engine.runtime.settings import as_flags, declared, describe, resolve
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.search_space.budget import Termini
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.isolation import WIDEST_ISOLATION
from pepspan_engine.spectra.reporter_ions import labels_by_reporters
from pepspan_engine.statistics.confidence import confident_by_evalue
from pepspan_indexer.index import Index
from pepspan_indexer.settings import IndexSettings
from pepspan_server.runs import Run
from pepspan_server.search.pilot.chemistry import (
    ENOUGH_PEPTIDES,
    LEARNABLE,
    ChemistryPilot,
    LearnedChemistry,
    is_trypsin,
)
from pepspan_server.search.pilot.chimeras import signs_of_chimeras, wide_windows
from pepspan_server.search.pilot.modifications import undeclared_modifications
from pepspan_server.search.pilot.trials import RankedSpectra, Trials, evenly, sample_of
from pepspan_server.search.searcher import Searcher
from pepspan_server.tolerances import is_open
from pepspan_server.workers import Workers

_MOST_EXAMINED = 4
"""The most runs of a search that get trials. Blanks would otherwise take longer than samples."""
_LEAST_SHARE, _FEWEST_CYSTEINES = 0.01, 2.5
_FEWEST_TO_JUDGE, _LEAST_LIKE_PEPTIDES, _MOST_JUDGED = 50, 0.01, 1000
_SAME_MASS_DA = 0.005
_MOST_MODIFICATIONS, _SPARE_PPM = 4, 3.0


class Advisor:
    """Examines the runs of one search while their peaks are at hand."""

    def __init__(self, searcher: Searcher, workers: Workers) -> None:
        self._searcher, self._workers = searcher, workers
        base = searcher.spaces[0]
        self._trials = Trials(
            base.source.residues,
            base.search_class.source,
            searcher.settings,
            searcher.model,
            workers.pool.map,
        )
        self._choice, self._examined, self._has_surveyed = searcher.index_choice, 0, False
        self._seen: dict[str, list[str]] = {}
        self._chimeric = ""

    def examine(self, run: Run, spectra: Spectra, is_learned: bool) -> None:
        """Warn if other settings fit the run better, and note what else `explain` may need.

        A run that matches well costs no search, unless its tolerances were learned anyway.
        """
        if not run.matches:
            return
        width = spectra.isolation_high - spectra.isolation_low
        finds_second = self._searcher.settings.second_peptides
        if len(wide := width[width > WIDEST_ISOLATION]) and (
            warning := wide_windows(wide, len(spectra), finds_second)
        ):
            self._workers.progress.warn(f"{run.name} {warning}")
        if 2 * len(wide) > len(spectra):
            return
        confident = confident_by_evalue(Matches.concatenate(run.matches))
        if not (finds_second or self._chimeric):
            signs = signs_of_chimeras(run, spectra, confident, self._searcher.chemistry.alphabet)
            self._chimeric = signs and f"{run.name} {signs}"
        is_decoy, hashes = confident.scores["is_decoy"], confident.scores["peptide_hash"]
        rows = np.flatnonzero(~is_decoy)
        targets = confident.take(rows[np.unique(hashes[rows], return_index=True)[1]])
        peptides = len(targets.evalue) - len(np.unique(hashes[is_decoy]))
        is_poor = peptides < max(
            min(ENOUGH_PEPTIDES, len(spectra) / 3), _LEAST_SHARE * len(spectra)
        )
        if self._is_undigested(targets):
            self._workers.progress.warn(
                f"most peptides of {run.name} have no enzymatic terminus. If no enzyme has "
                "digested it, --enzyme none finds more than --termini none, which favours "
                f"the peptides of {self._searcher.index.settings.enzyme}."
            )
            return
        misfit, settings = "", self._searcher.settings
        if is_poor:
            has_tolerances = bool(settings.precursor_tol or settings.fragment_tol)
            is_due = has_tolerances or run.name not in self._choice.tried
        else:
            is_settled = run.name in self._choice.tried or self._choice.is_given
            is_due = not is_settled and self._is_odd(targets, is_learned)
        if is_due and self._examined < _MOST_EXAMINED:
            self._examined += 1
            misfit = self._misfit(spectra, peptides, is_poor)
        if misfit:
            self._workers.progress.warn(f"{run.name} {misfit}")
        elif is_poor:
            self._seen[run.name] = self._observations(spectra)
        elif is_learned and not self._has_surveyed:
            self._has_surveyed = True
            self._survey(run, spectra, confident)

    def explain(self, empty_runs: Sequence[str]) -> None:
        """Say what was seen in these runs, in which nothing is identified, and what would pay."""
        if self._chimeric:
            self._workers.progress.note(self._chimeric)
        for name in empty_runs:
            if seen := self._seen.get(name):
                self._workers.progress.warn(
                    f"{name} has no more matches than chance gives. {' '.join(seen)}"
                )

    def _is_undigested(self, targets: Matches) -> bool:
        """Return whether most of these distinct peptides are in a non-specific class."""
        termini = np.array([each.non_enzymatic_termini for each in self._searcher.classes])
        count = np.count_nonzero(termini[targets.scores["search_class"]] == Termini.NONE)
        return bool(count >= ENOUGH_PEPTIDES and 2 * count > len(targets.evalue))

    def _is_odd(self, targets: Matches, is_learned: bool) -> bool:
        """Return whether these distinct peptides may be only the part that a wrong index holds."""
        index = self._searcher.index
        if (
            is_learned
            and index.settings.enzyme.is_specific
            and not is_trypsin(index.settings.enzyme)
        ):
            return True
        inner = self._searcher.spaces[0].source.composition.inner
        expected = inner.get("C", 0) / max(sum(inner.values()), 1) * targets.scores["length"].sum()
        plain = self._searcher.chemistry.alphabet.plain[targets.peptidoforms]
        inside = np.arange(plain.shape[1]) <= targets.scores["length"][:, None]
        seen = np.count_nonzero((plain == ord("C")) & inside)
        return bool(expected >= _FEWEST_CYSTEINES and seen <= expected / 20)

    def _misfit(self, spectra: Spectra, peptides: int, is_poor: bool) -> str:
        """Return the rest of a sentence on what would fit the run better, if trials find that."""
        index, settings = self._searcher.index, self._searcher.settings
        unset = replace(settings, precursor_tol=None, fragment_tol=None) if is_poor else settings
        trials = replace(self._trials, settings=unset)
        # A run that matches well without an enzyme was doubted only for its cysteines.
        free = LEARNABLE if is_poor or index.settings.enzyme.is_specific else ("fixed_mods",)
        learned = ChemistryPilot(sample_of(spectra, unset), trials, index.settings, free).learn()
        if learned is None:
            return ""
        # A sample that finds no more than the whole run has shown no better enzyme.
        if (
            not is_poor
            and is_trypsin(index.settings.enzyme)
            and not is_trypsin(learned.settings.enzyme)
        ):
            learned = learned._replace(
                settings=replace(learned.settings, enzyme=index.settings.enzyme)
            )
        if changes := _changes(index.settings, learned.settings):
            remedy = (
                f"Search it with this one: {_index_command(index, learned.settings)}"
                if self._choice.is_stored
                else "Search it by itself with those flags, or with none."
            )
            return (
                f"does not fit the index: {_evidence(learned)} "
                f"{as_flags(learned.settings, changes)}, not {as_flags(index.settings, changes)}. "
                f"{remedy}"
            )
        if not (is_poor and learned.peptides >= max(2 * peptides, ENOUGH_PEPTIDES)):
            return ""
        if given := [name for name in ("precursor_tol", "fragment_tol") if getattr(settings, name)]:
            return (
                f"does not fit {as_flags(settings, given)}: with other tolerances a mere sample "
                f"gives {learned.peptides} peptides. Leave them out, and they are learned."
            )
        if index.settings.length != (usual := resolve(IndexSettings, {}).length):
            return (
                f"does not fit --length {index.settings.length}: with {usual} a mere sample gives "
                f"{learned.peptides} peptides."
            )
        return ""

    def _observations(self, spectra: Spectra) -> list[str]:
        """Return sentences on what the spectra of a run show, each with the advice that applies."""
        spectra = spectra.take(evenly(np.arange(len(spectra)), _MOST_JUDGED))
        sample, seen = sample_of(spectra, self._searcher.settings), []
        if _lacks_peptides(sample):
            return ["Hardly any of its spectra show a peptide's fragments; it may be a blank."]
        if len(sample.spectra) >= _FEWEST_TO_JUDGE:
            seen.append("Its spectra do show peptides' fragments.")
        if labels := labels_by_reporters(spectra):
            seen.append(f"It has the reporter ions of {labels[0]}.")
        space = self._searcher.index.manifest.spaces[self._trials.origin]
        names = ", ".join(source.name for source in space.sources)
        if len(spectra) < ENOUGH_PEPTIDES:
            return [*seen, f"It has too few spectra to tell why none matches {names}."]
        return [*seen, f"Too few spectra match {names}; are these the sample's sequences?"]

    def _survey(self, run: Run, spectra: Spectra, confident: Matches) -> None:
        """Name the frequent modifications that the search does not declare."""
        settings, masses = self._searcher.settings, run.scored_as[0][0].masses
        digest = self._searcher.index.settings
        rows = np.setdiff1d(np.arange(len(spectra)), confident.queries.spectrum)
        assert masses
        window = masses.precursor_tolerance
        is_wide = is_open(window) or not digest.enzyme.is_specific
        if is_wide or settings.cascade or not len(rows):
            return
        if window.is_ppm:
            # Only as wide as the run's own errors, or a modification of a like mass would pass.
            errors = precursor_observations(confident, True).error
            low, high = np.quantile(errors, [0.1, 0.9]).tolist()
            window = window._replace(lower=low - _SPARE_PPM, upper=high + _SPARE_PPM)
        found = undeclared_modifications(
            spectra, rows, len(confident.evalue), self._trials, digest, window
        )[:_MOST_MODIFICATIONS]
        if found:
            gains = ", ".join(f"{each} ({gain:.1%})" for each, gain in found)
            with_them = replace(settings, var_mods=(*settings.var_mods, *(e for e, _ in found)))
            self._workers.progress.note(
                f"{run.name} has modifications that were not searched. At least so many more "
                f"spectra would match: {gains}. To add them, give "
                f"{as_flags(with_them, ['var_mods'])}"
            )


def _lacks_peptides(sample: RankedSpectra) -> bool:
    if len(sample.spectra) < _FEWEST_TO_JUDGE:
        return False
    return share_like_peptides(sample.spectra, sample.acquisition.tolerance) < _LEAST_LIKE_PEPTIDES


def _changes(built: IndexSettings, learned: IndexSettings) -> list[str]:
    """Return the names of the settings that differ, by more than a name or the proline rule."""
    shifts = token_masses(built.fixed_mods) - token_masses(learned.fixed_mods)
    cuts = [(set(s.enzyme.cuts_after), set(s.enzyme.cuts_before)) for s in (built, learned)]
    differs = {
        "enzyme": cuts[0] != cuts[1] and built.enzyme.is_specific,
        "fixed_mods": np.nanmax(np.abs(shifts)) > _SAME_MASS_DA,
    }
    return [name for name, is_different in differs.items() if is_different]


def _evidence(learned: LearnedChemistry) -> str:
    return (
        f"{learned.peptides} peptides of a sample need"
        if learned.peptides
        else "its reporter ions need"
    )


def _index_command(index: Index, settings: IndexSettings) -> str:
    """Return the command that builds an index of the same sequences with these settings."""
    manifest, defaults = index.manifest, describe(resolve(IndexSettings, {}))
    flags = {"protein": "--proteins", "genome": "--genome"}
    sources = [
        (flags[o], each.name) for o, space in manifest.spaces.items() for each in space.sources
    ]
    if manifest.annotation:
        # Sequences that came from the annotation are named after it.
        name = manifest.annotation.source.name
        sources = [each for each in sources if not each[1].startswith(f"{name} (")]
        sources.append(("--annotation", name))
    if manifest.graph:
        sources += [(f"--{each.flag}", each.name) for each in manifest.graph.sources]
    own = describe(settings)
    names = [n for n in declared(IndexSettings) if n in LEARNABLE[:2] or own[n] != defaults[n]]
    files = shlex.join(word for source in sources for word in source)
    return f"pepspan index NEW_INDEX {files} {as_flags(settings, names)}"
