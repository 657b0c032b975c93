"""An unfinished search while the server runs, which all calls of its key share."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pepspan_engine.runtime.errors import DamageError, InputError, PepspanError, SettingError
from pepspan_engine.spectra.batch import Spectra
from pepspan_indexer.support.memory import release_memory
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.analysis import Analysis
from pepspan_server.plan import Plan
from pepspan_server.service.calls.call import Call
from pepspan_server.service.calls.slots import Slots, Turn
from pepspan_server.service.catalog import plan_of
from pepspan_server.service.metrics import Metrics
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.scheduling import FairPool, InlineExecutor, become_batch_thread
from pepspan_server.service.searches.journal import Journal
from pepspan_server.service.searches.provisional_rows import ProvisionalRows
from pepspan_server.service.served_index import ServedIndex
from pepspan_server.service.tracker import Tracker
from pepspan_server.store.hit_store import FAILED, Hits
from pepspan_server.workers import Workers

_log = logging.getLogger("pepspan.server")

Analyse = Callable[[Analysis, Workers], tuple[Hits, pb.Opened]]
"""Gives an analysis a search's runs. Returns its results, and the counts of what it was given."""


class Capacity(NamedTuple):
    """What the searches of a server share."""

    pool: FairPool
    slots: Slots
    chunk_bytes: int
    metrics: Metrics


@dataclass
class Attempt:
    """One attempt to finish a search, which runs whether or not a call waits for it."""

    turn: Turn
    has_ended: threading.Event = field(default_factory=threading.Event)
    error: PepspanError | None = None


class OpenSearch:
    """A search's index, progress and previews, and the attempt to finish it.

    Previews only save work: whatever has none is matched when the search is finished.
    """

    def __init__(
        self, journal: Journal, served: ServedIndex | None, capacity: Capacity, tracker: Tracker
    ) -> None:
        self.journal, self.served, self.tracker = journal, served, tracker
        self.attempt: Attempt | None = None
        self.sender: Call | None = None
        """The call that has last sent a part of its files."""
        self.provisional_rows = ProvisionalRows(journal)
        self.capacity, self._queue = capacity, capacity.pool.queue()
        self._workers = Workers(self._queue, capacity.chunk_bytes, tracker)
        self._matching = threading.Lock()
        self._analysis: Analysis | None = None

    @property
    def is_finishing(self) -> bool:
        """Whether an attempt to finish the search is running, or waits its turn."""
        return self.attempt is not None and not self.attempt.has_ended.is_set()

    def plan(self) -> Plan:
        """Return what the search is to do, and note what its clients should know of that."""
        plan, notices = plan_of(self.journal.request, self.served)
        for notice in notices:
            self.tracker.add(notice)
        return plan

    def provisional_hits(
        self, run: str, spectra: Spectra, first: int, is_live: bool
    ) -> Iterator[dict[str, list[Any]]]:
        """Match part of a run now, keep that as a preview, and return columns of its hits."""
        workers = self._workers._replace(pool=InlineExecutor()) if is_live else self._workers
        with self._matching:
            self._analysis = analysis = self._analysis or self.plan().begin(self._workers)
            try:
                return iter(analysis.provisional_hits(run, spectra, first, workers))
            except (CancelledError, DamageError) as error:
                self._require_intact_index()
                raise self._refusal(error) from None

    def forget_previews(self) -> None:
        """Free the memory of the previews."""
        self._analysis = None

    def finish(self, client: str, analyse: Analyse) -> Attempt:
        """Queue an attempt to finish the search, unless there is one. Hold the journal's lock."""
        if self.attempt and self.is_finishing:
            return self.attempt
        if self.tracker.is_stopped:
            raise self._refusal(CancelledError())
        self.journal.require_unfinished()
        thread = threading.Thread(target=lambda: self._run(attempt, analyse), daemon=True)
        self.tracker.stage("Waiting for its turn")
        self.attempt = attempt = Attempt(Turn(client, thread.start))
        self.capacity.slots.join(attempt.turn)
        return attempt

    def stop(self) -> None:
        """End the work on the search, at its next step."""
        self.tracker.is_stopped = True
        self._queue.shutdown()

    def _run(self, attempt: Attempt, analyse: Analyse) -> None:
        become_batch_thread()
        try:
            self._finish(analyse)
        except (CancelledError, PepspanError) as error:
            attempt.error = self._refusal(error)
            _log.warning("search %s: %s", self.journal.search_id, attempt.error)
        except MemoryError:
            _log.exception("search %s: out of memory", self.journal.search_id)
            attempt.error = Refusal(Code.RESOURCE_EXHAUSTED, "the server ran out of memory.")
        except Exception:
            _log.exception("search %s: internal error", self.journal.search_id)
            attempt.error = Refusal(
                Code.INTERNAL, "the server had an internal error; its log has the cause."
            )
        finally:
            self.journal.heard_at = time.time()
            attempt.has_ended.set()
            self.capacity.slots.leave(attempt.turn)
            release_memory()

    def _finish(self, analyse: Analyse) -> None:
        """Analyse and store the search. It fails for good only if its input is at fault."""
        journal = self.journal
        self.tracker.stage("Starting")
        with self._matching:
            analysis, self._analysis = self._analysis or self.plan().begin(self._workers), None
        try:
            hits, received = analyse(analysis, self._workers)
        except PepspanError as error:
            self._require_intact_index()
            if _is_of_the_input(error) and not self.tracker.is_stopped:
                with journal.lock:
                    journal.require_unfinished()
                    journal.end(FAILED, self.tracker.rewrite(str(error)))
            raise
        self._require_intact_index()
        self.tracker.stage("Storing results")
        with journal.lock:
            journal.require_unfinished()
            journal.finish(hits, received)
        spectra = sum(run.spectra for run in received.runs)
        if journal.upload:
            self.capacity.metrics.spectra.labels("Upload").inc(spectra)
        _log.info("search %s: finished, %d spectra", journal.search_id, spectra)

    def _refusal(self, error: CancelledError | PepspanError) -> PepspanError:
        """Return what clients are told of an error in the work on the search."""
        if self.tracker.is_stopped or not isinstance(error, PepspanError):
            try:
                self.journal.require_unfinished()
            except PepspanError as ended:
                return ended
            return Refusal(Code.UNAVAILABLE, "the server is shutting down; resume later.")
        return error

    def _require_intact_index(self) -> None:
        """Refuse to go on if the index's files were overwritten: some are mapped into memory."""
        if self.served:
            self.served.check()
            self.served.require_intact()


def _is_of_the_input(error: PepspanError) -> bool:
    if isinstance(error, Refusal):
        return error.code is Code.OUT_OF_RANGE
    return isinstance(error, InputError | SettingError) and not isinstance(error, DamageError)
