"""One connection's part in a streamed search: storing its batches, and finishing the search."""

import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any

from pepspan_engine.runtime.errors import DamageError, InputError, PepspanError
from pepspan_engine.spectra.batch import Spectra
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.analysis import GivenRun
from pepspan_server.given_matches import GivenMatch
from pepspan_server.plan import Plan
from pepspan_server.service import wire, wire_batches, wire_settings, wire_spectra
from pepspan_server.service.journal import Journal
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.scheduling import (
    LIVE_WORK,
    InlineExecutor,
    in_background,
    pausing_slices,
)
from pepspan_server.service.settings import ServerSettings
from pepspan_server.store.hit_store import FAILED, FINISHED, UNFINISHED, Hits
from pepspan_server.store.schema import make_table
from pepspan_server.task import Task
from pepspan_server.tolerances import with_usual_window
from pepspan_server.workers import Workers

LIVE_SPECTRA = 32
"""The size up to which a batch counts as an instrument's, and does not wait for batch work."""

_MOST_RUNS = 10_000
_FLUSH_SECONDS, _FLUSH_SHARE = 1.0, 0.01
"""How long provisional hits are gathered. It grows with a stream's age, so that hours of streaming
make hundreds of files and not thousands.
"""

_log = logging.getLogger("pepspan.server")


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


class Stream:
    """One connection to a streamed search.

    Its previews live as long as it does. Whatever has none is matched when the search closes.
    """

    def __init__(
        self, journal: Journal, plan: Plan, workers: Workers, limits: ServerSettings
    ) -> None:
        self._journal, self._plan, self._workers, self._limits = journal, plan, workers, limits
        self._opened_at = time.monotonic()
        self._analysis = plan.begin(workers)
        self._unflushed: defaultdict[str, list[Any]] = defaultdict(list)

    def opened(self, request: pb.Open) -> pb.Opened:
        """Return what the search has received so far, if the request continues it."""
        journal = self._journal
        with journal.lock:
            begun = journal.request
            index_key = self._plan.describe().get("index_key")
            if not _continues(begun, request) or journal.settings.get("index_key") != index_key:
                raise Refusal(
                    Code.FAILED_PRECONDITION,
                    f"this key belongs to the search {journal.search_id}, "
                    "which has another index or other settings.",
                )
            if journal.status != FINISHED:
                self._require_unfinished()
            return copy(journal.received)

    def add(self, batch: pb.Batch) -> pb.Stored:
        """Store a batch durably, and return its acknowledgement with any provisional hits."""
        if len(batch.spectra) <= LIVE_SPECTRA:
            with LIVE_WORK:
                return self._add(batch, self._workers._replace(pool=InlineExecutor()))
        return in_background(lambda: self._add(batch, self._workers))

    def _add(self, batch: pb.Batch, workers: Workers) -> pb.Stored:
        journal, spectra = self._journal, checked_spectra(batch.spectra, self._limits)
        if not 0 < len(batch.run.encode()) <= wire.MOST_TEXT // 2 or len(batch.source) > 4096:
            raise InputError(f"a batch needs a run's name of 1 to {wire.MOST_TEXT // 2} bytes.")
        with journal.lock:
            self._require_unfinished()
            if batch.number < journal.received.next_batch and journal.holds(batch):
                return pb.Stored(number=batch.number)
            self._require_count(batch.number, "this batch is new, and comes after")
            sizes = {run.run: run.spectra for run in journal.received.runs}
            total, runs = sum(sizes.values()) + len(spectra), len({*sizes, batch.run})
            if total > self._limits.max_spectra or runs > _MOST_RUNS:
                limit = f"{self._limits.max_spectra:,} spectra and {_MOST_RUNS:,} runs"
                raise Refusal(Code.OUT_OF_RANGE, f"a search on this server may hold {limit}.")
            first = sizes.get(batch.run, 0)
            journal.append(batch)

        stored = pb.Stored(number=batch.number)
        for columns in self._analysis.provisional_hits(batch.run, spectra, first, workers):
            self._show_in_sql(columns)
            stored.hits.extend(wire.hit_messages(columns))
            if len(spectra) > LIVE_SPECTRA:
                LIVE_WORK.wait_until_idle()
        return stored

    def close(self, batches: int) -> None:
        """Finish the search, unless it is finished."""
        journal = self._journal
        with journal.lock:
            self._require_count(batches, "Close counts")
            if journal.status == FINISHED:
                return
            self._require_unfinished()
            try:
                hits = self._analyse()
            except InputError as error:
                if not isinstance(error, DamageError):
                    journal.end(FAILED)
                raise
            # The index goes by its served name, as while the search was open.
            journal.finish(
                replace(hits, settings=hits.settings | {"index": journal.settings["index"]})
            )

    def _analyse(self) -> Hits:
        for run in _runs(self._journal):
            self._analysis.add_run(run)
        return self._analysis.finish()

    def final_hits(self) -> Iterator[pb.FinalHits]:
        """Yield the PSMs of the finished search, a few at a time."""
        psms = self._journal.store.read(
            self._journal.search_id, "psms", list(pb.Hit.DESCRIPTOR.fields_by_name)
        )
        for part in pausing_slices(len(psms)):
            yield pb.FinalHits(hits=wire.hit_messages(psms[part].to_pydict()))

    def _require_unfinished(self) -> None:
        if (status := self._journal.status) != UNFINISHED:
            raise Refusal(
                Code.FAILED_PRECONDITION, f"the search {self._journal.search_id} is {status}."
            )

    def _require_count(self, batches: int, what: str) -> None:
        if batches != (stored := self._journal.received.next_batch):
            raise Refusal(
                Code.FAILED_PRECONDITION, f"{what} {batches} batches, but the server has {stored}."
            )

    def _show_in_sql(self, columns: dict[str, list[Any]]) -> None:
        """Queue hits for `provisional_psms`. Written at once, each spectrum would make a file."""
        with self._journal.lock:
            if not self._unflushed:
                age = time.monotonic() - self._opened_at
                timer = threading.Timer(_FLUSH_SECONDS + age * _FLUSH_SHARE, self.flush)
                timer.daemon = True
                timer.start()
            for name, values in columns.items():
                self._unflushed[name] += values

    def flush(self) -> None:
        """Write the queued provisional hits, unless the search has ended."""
        with self._journal.lock:
            columns, self._unflushed = self._unflushed, defaultdict(list)
            try:
                if columns and self._journal.status == UNFINISHED:
                    self._journal.add_provisional(make_table("provisional_psms", columns))
            except PepspanError as error:
                _log.warning(
                    "search %s: provisional hits not shown: %s", self._journal.search_id, error
                )


def _runs(journal: Journal) -> Iterator[GivenRun]:
    """Yield each run as soon as its last batch has been read."""
    sizes = {run.run: run.spectra for run in journal.received.runs}
    waiting, sources = [run for run, size in sizes.items() if size], dict[str, str]()
    parts, given, read = defaultdict(list), defaultdict[str, list[GivenMatch]](list), Counter[str]()
    has_matches = journal.task is Task.RESCORE
    for batch in journal.batches():
        sources.setdefault(batch.run, batch.source)
        parts[batch.run].append(_spectra_of(batch.spectra))
        given[batch.run] += wire_spectra.given_of(
            batch.spectra if has_matches else (), read[batch.run]
        )
        read[batch.run] += len(batch.spectra)
        while waiting and read[waiting[0]] == sizes[waiting[0]]:
            run = waiting.pop(0)
            yield GivenRun(run, sources[run], Spectra.concatenate(parts.pop(run)), given.pop(run))
