"""Each task's settings, and the way to begin those that need no index. It loads no kernel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from pepspan_engine.runtime.settings import describe
from pepspan_server.denovo.settings import DenovoSettings, DictionarySettings
from pepspan_server.rescore.settings import RescoreSettings
from pepspan_server.settings import SearchSettings
from pepspan_server.task import GivenRun, Task

if TYPE_CHECKING:
    from pepspan_engine.scoring.model import Model
    from pepspan_server.denovo.analysis import Sequencing
    from pepspan_server.rescore.rescorer import Rescorer
    from pepspan_server.workers import Workers

SETTINGS: dict[Task, type[Any]] = {
    Task.SEARCH: SearchSettings,
    Task.DENOVO: DenovoSettings,
    Task.DICTIONARY: DictionarySettings,
    Task.RESCORE: RescoreSettings,
}
"""Of the tasks that take spectra, which are those that a server can be asked for."""


class Plan(NamedTuple):
    task: Task
    settings: Any
    model: Model | None

    def describe(self) -> dict[str, Any]:
        return describe(self.settings)

    def begin(self, workers: Workers) -> Sequencing | Rescorer:
        from pepspan_server.denovo.analysis import Sequencing
        from pepspan_server.rescore.rescorer import Rescorer

        kind = Rescorer if self.task is Task.RESCORE else Sequencing
        return kind(self.settings, self.model, workers)


def add_run(analysis: Sequencing | Rescorer, run: GivenRun) -> None:
    from pepspan_server.rescore.rescorer import Rescorer

    if isinstance(analysis, Rescorer):
        analysis.add_run(*run)
    else:
        analysis.add_run(run.name, run.source, run.spectra)
