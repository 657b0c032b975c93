"""The calls of `pepspan.v1.Pepspan`."""

import logging
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError, Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from grpc import ServicerContext as Context

from pepspan_engine.runtime.errors import InputError, PepspanError
from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.spectra.batch import Spectra
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.search.previews import match_now, needs_tiles
from pepspan_server.search.provisional import provisional_hits
from pepspan_server.search.searcher import Searcher
from pepspan_server.service import wire
from pepspan_server.service.catalog import Catalog, Notices
from pepspan_server.service.journal import Journal, Journals
from pepspan_server.service.memory import release_memory
from pepspan_server.service.metrics import Metrics
from pepspan_server.service.redaction import redact_message, redact_settings
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.scheduling import (
    LIVE_WORK,
    FairPool,
    InlineExecutor,
    Queue,
    in_background,
)
from pepspan_server.service.settings import ServerSettings
from pepspan_server.service.sql.remote_sql import arrow_streams
from pepspan_server.service.streams import Stream, checked_spectra
from pepspan_server.store.hit_store import CANCELLED, FINISHED, UNFINISHED, Store
from pepspan_server.store.summary import SearchInfo
from pepspan_server.workers import Workers

MOST_QUERIES = 4
_GRACE_SECONDS = 0.5
"""How long a call waits for a slot, since a client may be back before its last call ended."""

_log = logging.getLogger("pepspan.server")


class Servicer:
    """The implementation of each call. The .proto file documents them."""

    def __init__(
        self,
        catalog: Catalog,
        store: Store,
        limits: ServerSettings,
        pool: FairPool,
        chunk_bytes: int,
        metrics: Metrics,
        folder_names: Mapping[Path, str],
    ) -> None:
        """`folder_names` has what notices call the server's folders."""
        self._folder_names = folder_names
        self._catalog, self._store, self._limits = catalog, store, limits
        self._pool, self._chunk_bytes, self._metrics = pool, chunk_bytes, metrics
        self._journals = Journals(store)
        self._streams: dict[object, Context] = {}
        self._slots_changed = threading.Condition()
        self._query_slots = threading.BoundedSemaphore(MOST_QUERIES)
        self._working: dict[Queue, Journal] = {}
        self._is_stopping = False

    def stop(self) -> None:
        """Make every stream end at its next step, in a way that its client will resume."""
        self._is_stopping = True
        for queue in list(self._working):
            queue.shutdown()

    def Search(
        self, requests: Iterator[pb.SearchRequest], context: Context
    ) -> Iterator[pb.SearchResponse]:
        first = next(requests, pb.SearchRequest())
        if not first.HasField("open") or len(first.open.key) > wire.MOST_TEXT:
            raise InputError(
                f"a stream begins with Open, whose key has at most {wire.MOST_TEXT} characters."
            )
        request, notices = first.open, Notices()
        plan, notes = self._catalog.plan(request)
        notices.unsent += notes
        with self._stream_slot(request.key, context), self._metrics.streams.track_inprogress():
            journal = self._journals.open(request, plan.describe() | {"index": request.index})
            with self._queue_for(journal) as queue, ExitStack() as ending:
                stream = Stream(
                    journal, plan, Workers(queue, self._chunk_bytes, notices), self._limits
                )
                ending.callback(release_memory)
                ending.callback(stream.flush)
                opened = stream.opened(request)
                _log.info(
                    "search %s: opened at batch %d from %s",
                    journal.search_id,
                    opened.next_batch,
                    context.peer(),
                )
                yield pb.SearchResponse(opened=opened)
                for response in self._steps(stream, journal, requests):
                    while notices.unsent:
                        yield pb.SearchResponse(notice=self._redacted(notices.unsent.pop(0)))
                    yield response

    @contextmanager
    def _stream_slot(self, key: str, context: Context) -> Iterator[None]:
        """Hold one of the slots for streams.

        An older stream of the same key is cancelled, since a client that reconnects may have left
        it.
        """
        name = key or object()
        with self._slots_changed:
            if older := self._streams.get(name):
                older.cancel()
            elif not self._slots_changed.wait_for(
                lambda: len(self._streams) < self._limits.max_streams, _GRACE_SECONDS
            ):
                raise _busy(f"{self._limits.max_streams} streams")
            self._streams[name] = context
        try:
            yield
        finally:
            with self._slots_changed:
                if self._streams.get(name) is context:
                    del self._streams[name]
                self._slots_changed.notify()

    def _steps(
        self, stream: Stream, journal: Journal, requests: Iterator[pb.SearchRequest]
    ) -> Iterator[pb.SearchResponse]:
        """Yield the answers to a stream's batches, and to its Close."""
        for request in requests:
            if self._is_stopping:
                raise CancelledError
            if request.HasField("batch"):
                stored = stream.add(request.batch)
                self._metrics.spectra.labels("Search").inc(len(request.batch.spectra))
                yield pb.SearchResponse(stored=stored)
            elif request.HasField("close"):
                in_background(partial(stream.close, request.close.batches))
                info = self._journals.info(journal)
                psms = sum(each.psms for each in info.accepted.values())
                _log.info(
                    "search %s: finished, %d spectra, %d PSMs", info.search_id, info.spectra, psms
                )
                yield from (pb.SearchResponse(final_hits=hits) for hits in stream.final_hits())
                yield pb.SearchResponse(finished=self._info_message(info))
                return
            else:
                raise InputError("after Open come batches, and then Close.")
        raise Refusal(
            Code.FAILED_PRECONDITION,
            f"the stream ended without Close; {journal.search_id} stays unfinished.",
        )

    @contextmanager
    def _queue_for(self, journal: Journal) -> Iterator[Queue]:
        """Yield the search's queue on the shared pool, and turn its cancellation into a refusal."""
        self._working[queue := self._pool.queue()] = journal
        try:
            yield queue
        except CancelledError:
            if self._is_stopping:
                raise Refusal(
                    Code.UNAVAILABLE, "the server is shutting down; resume later."
                ) from None
            raise Refusal(
                Code.FAILED_PRECONDITION, f"the search {journal.search_id} is cancelled."
            ) from None
        except PepspanError as error:
            _log.warning("search %s: %s", journal.search_id, error)
            raise
        finally:
            queue.shutdown()
            del self._working[queue]
            _log.info("search %s: stream ended", journal.search_id)

    def Identify(self, request: pb.IdentifyRequest, context: Context) -> pb.IdentifyResponse:
        searcher = self._catalog.configured(request.index, request.settings).searcher
        self._metrics.spectra.labels("Identify").inc()
        spectra = checked_spectra([request.spectrum], self._limits)
        if not needs_tiles(searcher, spectra):
            with LIVE_WORK:
                return self._identify(spectra, searcher, InlineExecutor())
        # A pass over all sequences is batch work, and ends with the call's deadline.
        queue = self._pool.queue()
        if not context.add_callback(queue.shutdown):
            queue.shutdown()
        try:
            return self._identify(spectra, searcher, queue)
        except CancelledError:
            raise Refusal(Code.DEADLINE_EXCEEDED, "the call ended first.") from None

    def _identify(
        self, spectra: Spectra, searcher: Searcher, pool: Executor
    ) -> pb.IdentifyResponse:
        workers = Workers(pool, self._chunk_bytes, SILENT)
        matched = match_now(searcher, spectra, workers, of_all_classes=True)
        hits = wire.hit_messages(next(provisional_hits(matched, spectra, "", 0), {}))
        return pb.IdentifyResponse(hit=hits[0] if hits else None)

    def ListIndexes(
        self, request: pb.ListIndexesRequest, context: Context
    ) -> pb.ListIndexesResponse:
        return pb.ListIndexesResponse(indexes=self._catalog.describe())

    def ListSearches(
        self, request: pb.ListSearchesRequest, context: Context
    ) -> Iterator[pb.SearchInfo]:
        yield from map(self._info_message, self._journals.briefs())

    def GetSearch(self, request: pb.SearchId, context: Context) -> pb.SearchInfo:
        return self._info_message(self._journals.info(self._journals.find(request.search_id)))

    def CancelSearch(self, request: pb.SearchId, context: Context) -> pb.SearchInfo:
        journal = self._journals.find(request.search_id)
        for queue, owner in list(self._working.items()):
            if owner is journal:
                queue.shutdown()
        with journal.lock:
            if (status := journal.status) == FINISHED:
                raise Refusal(
                    Code.FAILED_PRECONDITION, f"the search {journal.search_id} is finished."
                )
            if status == UNFINISHED:
                journal.end(CANCELLED)
                _log.info("search %s: cancelled from %s", journal.search_id, context.peer())
        return self._info_message(self._journals.info(journal))

    def DeleteSearch(self, request: pb.SearchId, context: Context) -> pb.DeleteSearchResponse:
        journal = self._journals.find(request.search_id)
        if journal.status == UNFINISHED:
            raise Refusal(
                Code.FAILED_PRECONDITION,
                f"the search {journal.search_id} is unfinished; cancel it first.",
            )
        with journal.lock:
            self._journals.delete(journal)
        _log.info("search %s: deleted from %s", journal.search_id, context.peer())
        return pb.DeleteSearchResponse()

    def Sql(self, request: pb.SqlRequest, context: Context) -> Iterator[pb.SqlResponse]:
        if not self._query_slots.acquire(timeout=_GRACE_SECONDS):
            raise _busy(f"{MOST_QUERIES} queries")
        try:
            for rows in arrow_streams(
                self._store.directory,
                self._catalog.names_by_key,
                request.query,
                self._limits,
                context.add_callback,
            ):
                yield pb.SqlResponse(arrow_stream=rows)
        except Refusal:
            if self._is_stopping:
                raise Refusal(Code.UNAVAILABLE, "the server is shutting down.") from None
            raise
        finally:
            self._query_slots.release()

    def _redacted(self, notice: pb.Notice) -> pb.Notice:
        text = redact_message(notice.text, self._folder_names)
        return pb.Notice(text=text, is_warning=notice.is_warning)

    def _info_message(self, info: SearchInfo) -> pb.SearchInfo:
        settings = redact_settings(info.settings, self._catalog.names_by_key)
        return wire.info_message(replace(info, settings=settings))


def _busy(what: str) -> Refusal:
    return Refusal(Code.RESOURCE_EXHAUSTED, f"the server already has its {what}; try again later.")
