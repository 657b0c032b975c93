"""Each task's settings, and the way to begin it. It loads no kernel until then."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from pepspan_engine.runtime.settings import describe
from pepspan_server.denovo.settings import DenovoSettings, DictionarySettings
from pepspan_server.rescore.settings import RescoreSettings
from pepspan_server.settings import SearchSettings
from pepspan_server.task import Task

if TYPE_CHECKING:
    from pepspan_engine.scoring.model import Model
    from pepspan_server.analysis import Analysis
    from pepspan_server.search.searcher import Searcher
    from pepspan_server.workers import Workers

SETTINGS: dict[Task, type[Any]] = {
    Task.SEARCH: SearchSettings,
    Task.DENOVO: DenovoSettings,
    Task.DICTIONARY: DictionarySettings,
    Task.RESCORE: RescoreSettings,
}
"""The settings class of each task that takes spectra. A server can be asked for these tasks."""


class Plan(NamedTuple):
    """A task with its resolved settings, from which any number of analyses can begin."""

    task: Task
    settings: Any
    model: Model | None = None
    searcher: Searcher | None = None
    """The index under these settings, if the task is a search."""

    def describe(self) -> dict[str, Any]:
        """Return the settings as they are stored."""
        return self.searcher.describe() if self.searcher else describe(self.settings)

    def begin(self, workers: Workers) -> Analysis:
        """Return a new analysis. Only this task's modules are imported."""
        if self.searcher:
            from pepspan_server.search.pipeline import Search

            return Search(self.searcher, workers)
        if self.task is Task.RESCORE:
            from pepspan_server.rescore.rescorer import Rescorer

            return Rescorer(self.settings, self.model, workers)
        from pepspan_server.denovo.analysis import Sequencing

        return Sequencing(self.settings, self.model, workers)
