"""The unfinished searches of a server: opening and resuming, cancelling and expiring them."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from pepspan_engine.runtime.errors import InputError, PepspanError
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service import wire_settings
from pepspan_server.service.calls.call import POLL_SECONDS, Call
from pepspan_server.service.catalog import Catalog, plan_of
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.searches.journal import Journal
from pepspan_server.service.searches.journals import Journals
from pepspan_server.service.searches.open_search import Attempt, Capacity, OpenSearch
from pepspan_server.service.settings import ServerSettings
from pepspan_server.service.tracker import Tracker
from pepspan_server.store.hit_store import CANCELLED, FAILED, FINISHED, UNFINISHED
from pepspan_server.task import Task
from pepspan_server.tolerances import with_usual_window

_MOST_KEY_LENGTH = 500
_SECONDS_TO_STOP = 2
_SECONDS_TO_RETURN = 3600
"""How long after a start nothing expires: clients could not come while the server was down."""

_log = logging.getLogger("pepspan.server")


class OpenSearches:
    """The `OpenSearch` of each unfinished search that was asked for since the server started."""

    def __init__(
        self, journals: Journals, catalog: Catalog, capacity: Capacity, limits: ServerSettings
    ) -> None:
        self.journals, self._catalog = journals, catalog
        self._capacity, self._limits = capacity, limits
        self._lock, self._open = threading.Lock(), dict[Journal, OpenSearch]()
        self._started_at = time.time()

    def get(self, journal: Journal) -> OpenSearch | None:
        """Return the search of this journal, if it is open and has been asked for."""
        return self._open.get(journal)

    def open(self, request: pb.Open, call: Call, upload: pb.OpenUpload | None = None) -> OpenSearch:
        """Return the search that a request begins or continues. It may be finished already."""
        if len(request.key) > _MOST_KEY_LENGTH:
            raise InputError(f"a key has at most {_MOST_KEY_LENGTH} characters.")
        if (journal := self.journals.of_key(request, call.caller, upload is not None)) is None:
            served = self._catalog.index_for(request)
            settings = plan_of(request, served)[0].describe() | {"index": request.index}
            journal = self.journals.open(request, call.caller, settings, upload)
        if not _continues(journal.request, request):
            raise Refusal(
                Code.FAILED_PRECONDITION,
                f"this key belongs to the search {journal.search_id}, "
                "which has another index or other settings.",
            )
        if not upload:
            journal.heard_at = time.time()
        _log.info("search %s: opened by %s", journal.search_id, call)
        return self.resume(journal)

    def resume(self, journal: Journal) -> OpenSearch:
        """Return a journal's search, with the index that it began with if that is still open."""
        tracker = Tracker(self._catalog.redact)
        with journal.lock:
            if journal.status == FINISHED:
                return OpenSearch(journal, None, self._capacity, tracker)
            journal.require_unfinished()
            search = self._open.get(journal)
            if search and not (search.served and search.served.is_damaged):
                return search
            served = self._catalog.index_for(journal.request)
            search = OpenSearch(journal, served, self._capacity, tracker)
            if search.plan().describe().get("index_key") != journal.settings.get("index_key"):
                tracker.warn(
                    "the index that this search began with is gone from the server; all its "
                    "spectra are searched with the one that has replaced it."
                )
            if served and served.warning:
                tracker.warn(served.warning)
            with self._lock:
                self._open[journal] = search
        return search

    def cancel(self, journal: Journal) -> None:
        """End an unfinished search for good. One that has ended otherwise stays as it is."""
        with journal.lock:
            if (status := journal.status) == FINISHED:
                raise Refusal(
                    Code.FAILED_PRECONDITION, f"the search {journal.search_id} is finished."
                )
            if status == UNFINISHED:
                self._end(journal, CANCELLED)

    def tend(self) -> None:
        """Let abandoned searches expire, and free the memory of those that are over or idle."""
        now, hours = time.time(), self._limits.expire_hours
        unfinished = self.journals.unfinished()
        if now - self._started_at > min(hours * 3600, _SECONDS_TO_RETURN):
            for journal in (each for each in unfinished if now - each.heard_at > hours * 3600):
                self._expire(journal)
        with self._lock:
            for journal in self._open.keys() - set(self.journals.unfinished()):
                del self._open[journal]
            latest_first = sorted(self._open.values(), key=lambda each: -each.journal.heard_at)
        for search in latest_first[self._limits.max_streams :]:
            search.forget_previews()

    def stop(self) -> None:
        """End the work on all searches, in a way that their clients will resume."""
        with self._lock:
            searches = list(self._open.values())
        for search in searches:
            search.stop()
        # This gives each the time to end its converter or reader.
        deadline = time.monotonic() + _SECONDS_TO_STOP
        for attempt in filter(None, (search.attempt for search in searches)):
            attempt.has_ended.wait(max(deadline - time.monotonic(), 0))

    def _expire(self, journal: Journal) -> None:
        hours = self._limits.expire_hours
        with journal.lock, suppress(PepspanError):
            search = self._open.get(journal)
            if journal.status == UNFINISHED and not (search and search.is_finishing):
                self._end(journal, FAILED, f"it expired, for nothing was sent in {hours:g} hours.")
                _log.warning("search %s: expired", journal.search_id)

    def _end(self, journal: Journal, status: str, failure: str = "") -> None:
        journal.end(status, failure)
        if search := self._open.get(journal):
            search.stop()


def follow(search: OpenSearch, attempt: Attempt, call: Call) -> Iterator[None]:
    """Yield now and then while an attempt runs, and once after it. Then raise its error, if any."""
    with call.waiting():
        while not attempt.has_ended.wait(POLL_SECONDS):
            call.require_active()
            if search.journal.status == CANCELLED:
                search.journal.require_unfinished()
            yield
    yield
    if attempt.error:
        raise attempt.error


def _continues(begun: pb.Open, request: pb.Open) -> bool:
    """Return whether a request has the task, index and resolved settings of the one that began.

    Clients of two releases send the same settings with more or fewer defaults spelled out, and the
    earlier ones spell out the usual window where later ones ask for `auto`.
    """
    facts = [(r.task, r.index, r.settings.model, r.settings.model_json) for r in (begun, request)]
    if facts[0] != facts[1]:
        return False
    task = wire_settings.task_of(request.task)
    before, now = (wire_settings.settings_of(each.settings, task) for each in (begun, request))
    return bool(before == now or (task is Task.SEARCH and before == with_usual_window(now)))
