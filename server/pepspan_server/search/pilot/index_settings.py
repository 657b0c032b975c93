"""Choosing the settings of an index that pepspan builds for a search, from that search's runs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

from pepspan_engine.chemistry.isobaric import LABELS
from pepspan_engine.runtime.arrays import Bytes
from pepspan_engine.runtime.settings import as_flags, resolve
from pepspan_engine.scoring.model import Model
from pepspan_engine.search_space.budget import Origin, Termini
from pepspan_indexer.settings import IndexSettings
from pepspan_server.analysis import GivenRun
from pepspan_server.search.pilot.chemistry import FEWEST_PEPTIDES, LEARNABLE, ChemistryPilot
from pepspan_server.search.pilot.trials import Trials, sample_of
from pepspan_server.search.searcher import IndexChoice
from pepspan_server.settings import SearchSettings
from pepspan_server.workers import Workers

_MOST_RUNS = 3
"""The most runs that are tried, and so kept in memory, in case the first are blanks."""


class IndexPilot:
    """Learns the index's settings that are not given, from the first run that shows them."""

    def __init__(
        self,
        runs: Iterator[GivenRun],
        given: Mapping[str, object],
        settings: SearchSettings,
        model: Model | None,
        workers: Workers,
    ) -> None:
        self._runs, self.settings, self._model, self._workers = runs, settings, model, workers
        self._start = resolve(IndexSettings, given)
        self._free = [name for name in LEARNABLE if name not in given]
        self.read_runs: list[GivenRun] = []
        """The runs that have been taken from `runs`, and are still to be searched."""
        self._flags = ""

    @property
    def has_work(self) -> bool:
        return "enzyme" in self._free or "fixed_mods" in self._free

    @property
    def choice(self) -> IndexChoice:
        tried = tuple(run.name for run in self.read_runs)
        is_all_free = {"enzyme", "fixed_mods"} <= set(self._free)
        return IndexChoice(False, self._flags, tried if is_all_free else (), not self.has_work)

    def choose(self, residues: Bytes, origin: Origin) -> IndexSettings:
        """Return the settings for an index of these sequences, and say what was learned."""
        progress, settings = self._workers.progress, self.settings
        trials = Trials(residues, origin, settings, self._model, self._workers.pool.map)
        may_drop_enzyme = settings.termini is not Termini.SEMI
        for run in islice(self._runs, _MOST_RUNS):
            self.read_runs.append(run)
            if len(run.spectra) < FEWEST_PEPTIDES:
                continue
            progress.stage(f"Learning the enzyme and modifications of {run.name}")
            sample = sample_of(run.sample(), settings)
            pilot = ChemistryPilot(sample, trials, self._start, self._free, may_drop_enzyme)
            if learned := pilot.learn():
                chosen = self._without_variable_mods(learned.settings)
                is_length_learned = chosen.length != self._start.length
                names = [name for name in self._free if name != "length" or is_length_learned]
                self._flags = as_flags(chosen, names)
                progress.note(
                    f"Learned from {learned.peptides} peptides of {run.name}: {self._flags}"
                    if learned.peptides
                    else f"Too few matches to learn from, but {run.name} has reporter ions, so "
                    f"taking {self._flags}"
                )
                return chosen
        names = [name for name in self._free if name != "length"]
        chosen = self._with_label_of_kit(trials)
        progress.note(f"Too few matches to learn from, so taking {as_flags(chosen, names)}")
        return chosen

    def _with_label_of_kit(self, trials: Trials) -> IndexSettings:
        """Return the default settings, with the label of the kit if `--quant` names one."""
        label = next((each.name for each in LABELS if self.settings.quant in each.plexes), "")
        run = next((each for each in self.read_runs if len(each.spectra)), None)
        if not (label and run and "fixed_mods" in self._free):
            return self._start
        sample = sample_of(run.sample(), self.settings)
        pilot = ChemistryPilot(sample, trials, self._start, self._free)
        return self._without_variable_mods(pilot.with_label(label))

    def _without_variable_mods(self, learned: IndexSettings) -> IndexSettings:
        """Return the settings without a learned modification that the user has made variable."""
        if "fixed_mods" not in self._free:
            return learned
        variable = {(round(m.mass, 3), site) for m in self.settings.var_mods for site in m.sites}
        fixed = (
            replace(m, sites=tuple(s for s in m.sites if (round(m.mass, 3), s) not in variable))
            for m in learned.fixed_mods
        )
        return replace(learned, fixed_mods=tuple(each for each in fixed if each.sites))
