"""The served indexes by name, kept warm in one bounded cache, and their reloading."""

import gc
import logging
import weakref
from collections.abc import Mapping
from pathlib import Path

from pepspan_engine.runtime.errors import PepspanError, SettingError, suggestion
from pepspan_indexer.support.block_cache import BlockCache
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.plan import Plan
from pepspan_server.service import wire_settings
from pepspan_server.service.redaction import redact_message
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.served_index import ServedIndex, model_of
from pepspan_server.task import Task

_log = logging.getLogger("pepspan.server")


class Catalog:
    """The indexes that new searches get. A search keeps its own for as long as it is open."""

    def __init__(self, cache_bytes: int, most_candidates: int, folders: Mapping[Path, str]) -> None:
        """`folders` has what clients are told in place of the server's other folders."""
        self.blocks, self._most_candidates = BlockCache(cache_bytes), most_candidates
        self._served: dict[str, ServedIndex] = {}
        self._folder_names, self._warnings = dict(folders), set[str]()
        self.names_by_key: dict[str, str] = {}
        """The name of each index that has been served, by its key."""
        self._released: list[str] = []
        """The names of earlier indexes whose last search has ended, until they are freed."""

    def load(self, folders: Mapping[str, Path]) -> list[PepspanError]:
        """Serve these indexes from now on, and return the errors of those that cannot be read.

        In their place the earlier index of that name is served, if there is one.
        """
        served, errors = dict[str, ServedIndex](), list[PepspanError]()
        for number, (name, folder) in enumerate(folders.items(), start=1):
            self._folder_names = self._folder_names | {folder.resolve(): name}
            try:
                served[name] = self._unchanged(name, folder) or self._open(
                    name, folder, self.blocks.budget_bytes * number // len(folders)
                )
            except PepspanError as error:
                errors.append(error)
                served |= {name: self._served[name]} if name in self._served else {}
        keys = {each.index.manifest.key: name for name, each in served.items()}
        self._served, self.names_by_key = served, self.names_by_key | keys
        return errors

    def _unchanged(self, name: str, folder: Path) -> ServedIndex | None:
        """Return the served index of that name if it is the one in `folder`, and intact."""
        if (known := self._served.get(name)) is None or known.index.directory != folder.resolve():
            return None
        known.check()
        return None if known.warning else known

    def _open(self, name: str, folder: Path, cache_bytes: int) -> ServedIndex:
        served = ServedIndex(name, folder, self.blocks, self._most_candidates)
        served.warm(cache_bytes)
        weakref.finalize(served, self._released.append, name)
        _log.info("index %s: loaded %s, key %s", name, folder, served.index.manifest.key[:12])
        return served

    def check(self) -> bool:
        """Log what has happened to the indexes on disk, and return whether all can be searched."""
        for each in (served := list(self._served.values())):
            each.check()
        warnings = {each.warning for each in served if each.warning}
        for warning in warnings - self._warnings:
            _log.warning(warning)
        self._warnings = warnings
        return not any(each.is_damaged for each in served)

    def release(self) -> None:
        """Free the memory and the files of the indexes that are neither served nor searched."""
        if not (names := [self._released.pop() for _ in range(len(self._released))]):
            return
        indexes = [each.index for each in self._served.values()]
        spaces = {
            s for each in indexes for s in (*each.spaces.values(), *each.graph_spaces.values())
        }
        self.blocks.keep(lambda key: key[0] in spaces)
        gc.unfreeze()
        gc.collect()
        gc.freeze()
        for name in names:
            _log.info("index %s: the earlier one is closed", name)

    def find(self, name: str) -> ServedIndex:
        """Return the index of that name, or refuse the call with NOT_FOUND."""
        if name not in (served := self._served):
            hint = suggestion(name[:100], served) or f" It has {', '.join(served)}."
            raise Refusal(Code.NOT_FOUND, f'the server has no index "{name[:100]}".{hint}')
        return served[name]

    def index_for(self, request: pb.Open) -> ServedIndex | None:
        """Return the index that a request names, or None if its task takes none."""
        if (task := wire_settings.task_of(request.task)) is Task.SEARCH:
            return self.find(request.index)
        if request.index:
            raise SettingError(f"the task {task} takes no index; leave it empty.")
        return None

    def describe(self) -> list[pb.IndexInfo]:
        """Return each index's name, settings and size."""
        return [each.describe() for each in self._served.values()]

    def redact(self, message: str) -> str:
        """Return the message with a name in place of each of the server's folders."""
        return redact_message(message, self._folder_names)


def plan_of(request: pb.Open, served: ServedIndex | None) -> tuple[Plan, tuple[pb.Notice, ...]]:
    """Return what a request asks for, and what its client should be told about that."""
    if served:
        searcher, notices = served.configured(request.settings)
        return Plan(Task.SEARCH, searcher.settings, searcher=searcher), notices
    task = wire_settings.task_of(request.task)
    return Plan(
        task, wire_settings.settings_of(request.settings, task), model_of(request.settings)
    ), ()
