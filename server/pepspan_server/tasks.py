"""Each task's settings, and the way to begin those that need no index. It loads no kernel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from pepspan_engine.settings import describe
from pepspan_server.sequencing_settings import DenovoSettings, DictionarySettings
from pepspan_server.settings import SearchSettings, Task

if TYPE_CHECKING:
    from pepspan_engine.model import Model
    from pepspan_engine.spectra import Spectra
    from pepspan_server.searcher import Workers
    from pepspan_server.store import Hits

SETTINGS: dict[Task, type[Any]] = {
    Task.SEARCH: SearchSettings,
    Task.DENOVO: DenovoSettings,
    Task.DICTIONARY: DictionarySettings,
}


class Analysis(Protocol):
    def add_run(self, name: str, source: str, spectra: Spectra) -> None: ...

    def finish(self) -> Hits: ...


class Plan(NamedTuple):
    task: Task
    settings: Any
    model: Model | None

    def describe(self) -> dict[str, Any]:
        return describe(self.settings)

    def begin(self, workers: Workers) -> Analysis:
        from pepspan_server.sequencing import Sequencing

        return Sequencing(self.settings, self.model, workers)
