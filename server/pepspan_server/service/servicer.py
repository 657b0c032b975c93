"""The calls of `pepspan.v1.Pepspan`: the role that each needs, and who does its work."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from dataclasses import dataclass

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.spectra.batch import Spectra
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.readers.thermo_library import missing_for_thermo
from pepspan_server.search.previews import match_now, needs_tiles
from pepspan_server.search.provisional import provisional_hits
from pepspan_server.search.searcher import Searcher
from pepspan_server.service import wire
from pepspan_server.service.access import Role
from pepspan_server.service.calls.call import Call
from pepspan_server.service.catalog import Catalog
from pepspan_server.service.readouts import Readouts
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.scheduling import LIVE_WORK, InlineExecutor
from pepspan_server.service.searches.journal import Journal
from pepspan_server.service.searches.journals import Journals
from pepspan_server.service.searches.listing import SearchList
from pepspan_server.service.searches.open_search import Capacity
from pepspan_server.service.searches.open_searches import OpenSearches
from pepspan_server.service.searches.streams import Stream, checked_spectra
from pepspan_server.service.searches.uploads import Upload, check_upload
from pepspan_server.service.settings import ServerSettings
from pepspan_server.store.hit_store import FINISHED, UNFINISHED
from pepspan_server.workers import Workers

_log = logging.getLogger("pepspan.server")


@dataclass(eq=False)
class Servicer:
    """The implementation of each call. The .proto file documents them."""

    catalog: Catalog
    journals: Journals
    capacity: Capacity
    limits: ServerSettings
    reload: Callable[[], None]

    def __post_init__(self) -> None:
        self.searches = OpenSearches(self.journals, self.catalog, self.capacity, self.limits)
        self.listing = SearchList(self.searches, self.catalog)
        self.readouts = Readouts(self.journals, self.listing, self.catalog, self.limits)
        self._reads_thermo, self._started_at = not missing_for_thermo(), time.time()

    def Search(
        self, requests: Iterator[pb.SearchRequest], call: Call
    ) -> Iterator[pb.SearchResponse]:
        call.caller.require(Role.SEND)
        if not (first := next(requests, pb.SearchRequest())).HasField("open"):
            raise InputError("a stream begins with Open.")
        search = self.searches.open(first.open, call)
        with self.capacity.metrics.streams.track_inprogress():
            yield from Stream(search, call, self.limits).answers(requests)
        yield pb.SearchResponse(finished=self._summary(search.journal))

    def Upload(
        self, requests: Iterator[pb.UploadRequest], call: Call
    ) -> Iterator[pb.UploadResponse]:
        call.caller.require(Role.SEND)
        if not (first := next(requests, pb.UploadRequest())).HasField("open"):
            raise InputError("an upload begins with OpenUpload.")
        check_upload(first.open, self.limits)
        search = self.searches.open(first.open.search, call, first.open)
        with self.capacity.metrics.streams.track_inprogress():
            yield from Upload(search, first.open, call, self.limits).answers(requests)
        yield pb.UploadResponse(finished=self._summary(search.journal))

    def Identify(self, request: pb.IdentifyRequest, call: Call) -> pb.IdentifyResponse:
        call.caller.require(Role.SEND)
        served = self.catalog.find(request.index)
        searcher = served.configured(request.settings).searcher
        self.capacity.metrics.spectra.labels("Identify").inc()
        spectra = checked_spectra([request.spectrum], self.limits)
        if not needs_tiles(searcher, spectra):
            with LIVE_WORK:
                return self._identify(spectra, searcher, InlineExecutor())
        # A pass over all sequences is batch work, and ends with the call's deadline.
        call.on_end((queue := self.capacity.pool.queue()).shutdown)
        try:
            with call.waiting():
                return self._identify(spectra, searcher, queue)
        except CancelledError:
            raise Refusal(Code.DEADLINE_EXCEEDED, "the call ended first.") from None

    def _identify(
        self, spectra: Spectra, searcher: Searcher, pool: Executor
    ) -> pb.IdentifyResponse:
        workers = Workers(pool, self.capacity.chunk_bytes, SILENT)
        matched = match_now(searcher, spectra, workers, of_all_classes=True)
        hits = wire.hit_messages(next(provisional_hits(matched, spectra, "", 0), {}))
        return pb.IdentifyResponse(hit=hits[0] if hits else None)

    def ListIndexes(self, request: object, call: Call) -> pb.ListIndexesResponse:
        return pb.ListIndexesResponse(
            indexes=self.catalog.describe(),
            reads_thermo=self._reads_thermo,
            has_converter=self.limits.convert is not None,
            started_at=self._started_at,
        )

    def ListSearches(self, request: pb.ListSearchesRequest, call: Call) -> Iterator[pb.SearchInfo]:
        call.caller.require(Role.READ_OWN)
        return self.listing.messages(call.caller, None)

    def ListLatestSearches(
        self, request: pb.LatestSearchesRequest, call: Call
    ) -> Iterator[pb.SearchPage]:
        call.caller.require(Role.READ_OWN)
        pages = wire.in_messages(self.listing.messages(call.caller, request.count))
        return (pb.SearchPage(searches=page) for page in pages)

    def GetSearch(self, request: pb.SearchId, call: Call) -> pb.SearchInfo:
        return self._summary(self.journals.find(request.search_id, call.caller))

    def CancelSearch(self, request: pb.SearchId, call: Call) -> pb.SearchInfo:
        self.searches.cancel(journal := self._to_change(request, call))
        _log.info("search %s: cancelled by %s", journal.search_id, call)
        return self._summary(journal)

    def DeleteSearch(self, request: pb.SearchId, call: Call) -> pb.DeleteSearchResponse:
        with (journal := self._to_change(request, call)).lock:
            if (status := self.listing.brief(journal)[0].status) == FINISHED:
                call.caller.require(Role.READ_OWN)
            elif status == UNFINISHED:
                raise Refusal(
                    Code.FAILED_PRECONDITION,
                    f"the search {journal.search_id} is unfinished; cancel it first.",
                )
            self.journals.delete(journal)
        _log.info("search %s: deleted by %s", journal.search_id, call)
        return pb.DeleteSearchResponse()

    def Sql(self, request: pb.SqlRequest, call: Call) -> Iterator[pb.SqlResponse]:
        return self.readouts.sql(request.query, call)

    def Export(self, request: pb.ExportRequest, call: Call) -> Iterator[pb.FilePart]:
        return self.readouts.file_parts(request, call)

    def Report(self, request: pb.ReportRequest, call: Call) -> Iterator[pb.FilePart]:
        return self.readouts.file_parts(request, call)

    def CopySearch(self, request: pb.SearchId, call: Call) -> Iterator[pb.FilePart]:
        return self.readouts.copy(request.search_id, call)

    def Combine(self, request: pb.CombineRequest, call: Call) -> pb.CombineResponse:
        return self.readouts.combine(request, call)

    def Reload(self, request: pb.ReloadRequest, call: Call) -> pb.ListIndexesResponse:
        call.caller.require(Role.ADMIN)
        _log.info("reload asked for by %s", call)
        self.reload()
        return self.ListIndexes(request, call)

    def _to_change(self, request: pb.SearchId, call: Call) -> Journal:
        """Return a search that the caller may end: one of its own, or any for an administrator."""
        journal = self.journals.find(request.search_id, call.caller)
        call.caller.require(Role.SEND if journal.owner == call.caller.name else Role.ADMIN)
        return journal

    def _summary(self, journal: Journal) -> pb.SearchInfo:
        return wire.info_message(self.listing.summary(journal))
