"""The journals of all searches of a store, by id and by key, and who may see which."""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pepspan_engine.runtime.errors import DamageError, PepspanError
from pepspan_indexer.support.atomic import staging_folder, writing
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service.access import Caller, Role
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.searches.journal import Journal
from pepspan_server.store.folders import ID_PATTERN
from pepspan_server.store.hit_store import FAILED, UNFINISHED, Store, new_search_id
from pepspan_server.store.stored_search import Row

_SETTLED_SECONDS = 3
"""How long a folder must have been unchanged before its time is trusted to show the next change."""

_log = logging.getLogger("pepspan.server")


class Journals:
    """The journals of a store. To a caller, a search that it may not see does not exist.

    No text from a client reaches a path: a key is only looked up in a dictionary, and an id is used
    only once it has been found among the store's own.
    """

    def __init__(self, store: Store) -> None:
        self.store, self._lock = store, threading.RLock()
        self._by_id: dict[str, Journal] = {}
        """All searches, oldest first. It is replaced and not changed, so it may be read freely."""
        self._by_key: dict[str, list[Journal]] = {}
        self._unfinished: set[Journal] = set()
        self._listed_at: int | None = None
        self.stored = set(store.search_ids())
        """The ids of the finished searches, as of the latest look."""
        for folder in sorted(store.directory.glob("streams/[0-9]*")):
            if not re.fullmatch(ID_PATTERN, folder.name):
                continue
            if (journal := Journal(store, folder.name)).was_sent:
                self._restore(journal)
            else:
                # A crash came before the client had any answer.
                self._remove(folder)

    def _restore(self, journal: Journal) -> None:
        """Take up a search that was sent before the server started."""
        self._by_id[journal.search_id] = journal
        journal.note_if_lost()
        try:
            if journal.status == UNFINISHED:
                paths = (journal.folder, *journal.folder.iterdir())
                journal.heard_at = max(path.stat().st_mtime for path in paths)
                self._unfinished.add(journal)
            else:
                journal.drop_inputs()
            self._by_key.setdefault(journal.request.key, []).append(journal)
        except DamageError as error:
            _log.warning("search %s: cannot be resumed: %s", journal.search_id, error)

    def of_key(self, request: pb.Open, caller: Caller, is_upload: bool) -> Journal | None:
        """Return the search that a request continues, or None if it is to begin one.

        Each owner has keys of its own, and an administrator also has those of all others.
        """
        known = self._by_key.get(request.key, []) if request.key else []
        known = [each for each in reversed(known) if each.is_present and each.was_sent]
        own = [each for each in known if each.owner == caller.name]
        choices = own + known * (Role.ADMIN in caller.roles)
        if request.search_id:
            if not (choices := [each for each in choices if each.search_id == request.search_id]):
                raise Refusal(Code.NOT_FOUND, "the search of this key has been deleted.")
        elif is_upload and choices and choices[0].status == FAILED:
            # What made it fail may have been mended, and the files can be sent again.
            return None
        return choices[0] if choices else None

    def open(
        self, request: pb.Open, caller: Caller, settings: Row, upload: pb.OpenUpload | None
    ) -> Journal:
        """Return the journal of the request's key, or begin a new one if there is none."""
        with self._lock:
            if known := self.of_key(request, caller, upload is not None):
                return known
            journal = Journal(self.store, new_search_id())
            journal.begin(request, settings, caller.name, upload)
            self._by_id = dict(sorted((self._by_id | {journal.search_id: journal}).items()))
            self._by_key.setdefault(request.key, []).append(journal)
            self._unfinished.add(journal)
            return journal

    def newest_first(self, caller: Caller) -> Iterator[Journal]:
        """Yield the searches that the caller may see, sent to a server or not."""
        journals = reversed(self._current().values())
        if Role.READ_ALL in caller.roles:
            return journals
        return (each for each in journals if each.owner == caller.name)

    def unfinished(self) -> list[Journal]:
        """Return the searches that are still open."""
        with self._lock:
            self._unfinished = set(filter(_is_unfinished, self._unfinished))
            return sorted(self._unfinished, key=lambda each: each.search_id)

    def find(self, search_id: str, caller: Caller) -> Journal:
        """Return the journal of a search, or refuse the call with NOT_FOUND."""
        journal = self._current().get(search_id)
        if journal is None or not caller.sees(journal.owner):
            raise Refusal(Code.NOT_FOUND, f'the server has no search "{search_id[:60]}".')
        return journal

    def _current(self) -> dict[str, Journal]:
        """Return all searches by id, with those that other processes have added by now."""
        gone = list[Journal]()
        with self._lock, writing("the store"):
            changed_at = (self.store.directory / "searches").stat().st_mtime_ns
            if changed_at != self._listed_at:
                is_settled = time.time() - changed_at / 1e9 > _SETTLED_SECONDS
                known, stored = self._by_id, set(self.store.search_ids())
                ids = stored | {name for name in known.keys() - stored if known[name].is_present}
                self._by_id = {n: known.get(n) or Journal(self.store, n) for n in sorted(ids)}
                self._listed_at = changed_at if is_settled else None
                gone = [known[name] for name in (self.stored - stored) & ids]
                self.stored = stored
            current = self._by_id
        for journal in gone:
            journal.note_if_lost()
        return current

    def delete(self, journal: Journal) -> None:
        """Remove a search's results and its journal."""
        for name, of in self.store.listing().copies.items():
            if of == journal.search_id:
                raise Refusal(
                    Code.FAILED_PRECONDITION,
                    f'the copy "{name}" would take its place; move that out of the store first.',
                )
        with self._lock:
            # In this order a crash cannot make a finished search look unfinished.
            streamed = self.store.directory / "streams" / journal.search_id
            for folder in (streamed, self.store.folder_of(journal.search_id), journal.folder):
                self._remove(folder)
            self._by_id = {n: each for n, each in self._by_id.items() if each is not journal}

    def _remove(self, folder: Path) -> None:
        if folder.exists():
            with writing("the store"), staging_folder(self.store.directory, "deleting") as trash:
                folder.rename(trash / folder.name)


def _is_unfinished(journal: Journal) -> bool:
    with suppress(PepspanError):
        return journal.status == UNFINISHED
    return False
