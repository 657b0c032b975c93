"""The call `Search`: storing a stream's batches, and finishing the search when it closes."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial
from typing import Any

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.spectra.batch import Spectra
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.analysis import Analysis, GivenRun
from pepspan_server.given_matches import GivenMatch
from pepspan_server.long_runs import GatheredSpectra
from pepspan_server.service import wire, wire_batches, wire_spectra
from pepspan_server.service.calls.call import Call
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.scheduling import LIVE_WORK, pausing_slices
from pepspan_server.service.searches.journal import Journal
from pepspan_server.service.searches.open_search import OpenSearch
from pepspan_server.service.searches.open_searches import follow
from pepspan_server.service.settings import ServerSettings
from pepspan_server.store.hit_store import FINISHED, Hits
from pepspan_server.task import Task
from pepspan_server.workers import Workers

LIVE_SPECTRA = 32
"""The size up to which a batch counts as an instrument's, and does not wait for batch work."""


def _spectra_of(messages: Any) -> Spectra:
    parts = [wire_spectra.spectra_of(messages[part]) for part in pausing_slices(len(messages))]
    return parts[0] if len(parts) == 1 else Spectra.concatenate(parts)


def checked_spectra(messages: Any, limits: ServerSettings) -> Spectra:
    """Return the spectra of these messages, or refuse them if they exceed the server's limits."""
    if len(messages) > wire_batches.MOST_BATCH_SPECTRA:
        raise Refusal(
            Code.OUT_OF_RANGE,
            f"a batch may hold {wire_batches.MOST_BATCH_SPECTRA:,} spectra; split it.",
        )
    spectra = _spectra_of(messages)
    if (
        peaks := (spectra.peak_offsets[1:] - spectra.peak_offsets[:-1]).max(initial=0)
    ) > limits.max_peaks:
        raise Refusal(
            Code.OUT_OF_RANGE,
            f"a spectrum has {peaks:,} peaks, and this server admits {limits.max_peaks:,}.",
        )
    return spectra


def require_size(spectra: int, runs: int, limits: ServerSettings) -> None:
    """Refuse a search that has grown beyond the server's limits."""
    if spectra > limits.max_spectra or runs > wire.MOST_RUNS:
        limit = f"{limits.max_spectra:,} spectra and {wire.MOST_RUNS:,} runs"
        raise Refusal(Code.OUT_OF_RANGE, f"a search on this server may hold {limit}.")


class Stream:
    """One connection to a streamed search. It holds a slot only while it works on a large batch."""

    def __init__(self, search: OpenSearch, call: Call, limits: ServerSettings) -> None:
        self._search, self._journal = search, search.journal
        self._call, self._limits, self._notices_sent = call, limits, 0

    def answers(self, requests: Iterator[pb.SearchRequest]) -> Iterator[pb.SearchResponse]:
        """Yield `Opened` and the answers to the batches, and after Close the final hits."""
        try:
            yield pb.SearchResponse(opened=self._opened())
            for request in requests:
                self._call.require_active()
                if request.HasField("batch"):
                    stored = self._add(request.batch)
                    yield from self._notices()
                    yield pb.SearchResponse(stored=stored)
                elif request.HasField("close"):
                    yield from self._close(request.close)
                    yield from (pb.SearchResponse(final_hits=hits) for hits in self._final_hits())
                    return
                else:
                    raise InputError("after Open come batches, and then Close.")
        finally:
            self._search.provisional_rows.flush()
        raise Refusal(
            Code.FAILED_PRECONDITION,
            f"the stream ended without Close; {self._journal.search_id} stays unfinished.",
        )

    def _opened(self) -> pb.Opened:
        """Return what the search has received so far."""
        search, journal = self._search, self._journal
        if journal.upload and journal.status != FINISHED:
            if not (search.attempt and search.is_finishing):
                raise Refusal(
                    Code.FAILED_PRECONDITION,
                    f"this key belongs to {journal.search_id}, whose files are being uploaded.",
                )
            for _ in follow(search, search.attempt, self._call):
                pass
        with journal.lock:
            return copy(journal.received)

    def _notices(self) -> Iterator[pb.SearchResponse]:
        for notice in self._search.tracker.notices[self._notices_sent :]:
            self._notices_sent += 1
            yield pb.SearchResponse(notice=notice)

    def _add(self, batch: pb.Batch) -> pb.Stored:
        """Store a batch durably, and return its acknowledgement with any provisional hits."""
        call, is_live = self._call, len(batch.spectra) <= LIVE_SPECTRA
        capacity = self._search.capacity
        capacity.metrics.spectra.labels("Search").inc(len(batch.spectra))
        with LIVE_WORK if is_live else capacity.slots.held(call.client, call.wait_for):
            spectra, stored = checked_spectra(batch.spectra, self._limits), list[pb.Hit]()
            if (first := self._store(batch)) is not None:
                for columns in self._search.provisional_hits(batch.run, spectra, first, is_live):
                    self._search.provisional_rows.add(columns)
                    stored += wire.hit_messages(columns)
                    if not is_live:
                        LIVE_WORK.wait_until_idle()
        return pb.Stored(number=batch.number, hits=next(wire.in_messages(stored), ()))

    def _store(self, batch: pb.Batch) -> int | None:
        """Store a batch, and return how many spectra its run had before, or None for a repeat."""
        if not 0 < len(batch.run) <= wire.MOST_PATH or len(batch.source) > wire.MOST_PATH:
            raise InputError(f"a batch needs a run's name of 1 to {wire.MOST_PATH} characters.")
        with (journal := self._journal).lock:
            journal.heard_at = time.time()
            if journal.status != FINISHED:
                journal.require_unfinished()
            if batch.number < journal.received.next_batch and journal.holds(batch):
                return None
            journal.require_unfinished()
            if self._search.is_finishing:
                raise Refusal(
                    Code.FAILED_PRECONDITION, f"the search {journal.search_id} has been closed."
                )
            self._require_count(batch.number, "this batch is new, and comes after")
            sizes = {run.run: run.spectra for run in journal.received.runs}
            total = sum(sizes.values()) + len(batch.spectra)
            require_size(total, len({*sizes, batch.run}), self._limits)
            journal.append(batch)
            return sizes.get(batch.run, 0)

    def _close(self, close: pb.Close) -> Iterator[pb.SearchResponse]:
        """Finish the search, unless it is finished, and yield its notices meanwhile."""
        with (journal := self._journal).lock:
            if journal.status != FINISHED:
                journal.require_unfinished()
            self._require_count(close.batches, "Close counts")
            if journal.status == FINISHED:
                return
            analyse = partial(_analyse, journal, close.failed_runs)
            attempt = self._search.finish(self._call.client, analyse)
        for _ in follow(self._search, attempt, self._call):
            yield from self._notices()

    def _final_hits(self) -> Iterator[pb.FinalHits]:
        """Yield the PSMs of the finished search, a few at a time."""
        psms = self._journal.store.read(
            self._journal.search_id, "psms", list(pb.Hit.DESCRIPTOR.fields_by_name)
        )
        for part in pausing_slices(len(psms)):
            for hits in wire.in_messages(wire.hit_messages(psms[part].to_pydict())):
                yield pb.FinalHits(hits=hits)

    def _require_count(self, batches: int, what: str) -> None:
        if batches != (stored := self._journal.received.next_batch):
            raise Refusal(
                Code.FAILED_PRECONDITION, f"{what} {batches} batches, but the server has {stored}."
            )


def _analyse(
    journal: Journal, failed: Sequence[pb.FailedRun], analysis: Analysis, _: Workers
) -> tuple[Hits, pb.Opened]:
    received = journal.received
    for run in _runs(journal, received):
        analysis.add_run(run)
        del run  # Free its peaks before the next run is read.
    rows = [{"run": each.run, "source": each.source, "error": each.error} for each in failed]
    return analysis.finish().with_failed_runs(rows), received


def _runs(journal: Journal, received: pb.Opened) -> Iterator[GivenRun]:
    """Yield each run as soon as its last batch has been read."""
    sizes = {run.run: run.spectra for run in received.runs}
    waiting, sources = [run for run, size in sizes.items() if size], dict[str, str]()
    gathered = {run: GatheredSpectra(run) for run in waiting}
    given, read = defaultdict[str, list[GivenMatch]](list), Counter[str]()
    has_matches = journal.task is Task.RESCORE
    for batch in journal.batches():
        sources.setdefault(batch.run, batch.source)
        if batch.spectra:
            gathered[batch.run].add(_spectra_of(batch.spectra))
        given[batch.run] += wire_spectra.given_of(
            batch.spectra if has_matches else (), read[batch.run]
        )
        read[batch.run] += len(batch.spectra)
        while waiting and read[waiting[0]] == sizes[waiting[0]]:
            run = waiting.pop(0)
            yield GivenRun.of(run, sources[run], gathered.pop(run))._replace(matches=given.pop(run))
