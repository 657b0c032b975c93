"""The journal that makes a streamed search durable: its batches on disk, and its status for SQL.

    journal/ID/open.pb                the request, kept for as long as the search
    journal/ID/closed.pb              the counts of what it received, once it is finished
    journal/ID/batch-N.pb             its spectra, until it is finished, cancelled or has failed
    streams/ID/status-N.parquet       its row in `searches` until it is finished
    streams/ID/provisional-N.parquet  its rows in `provisional_psms`

Every file is written atomically, and a search finishes by the rename of its own folder. So after a
crash at any moment, the files say what the state is.
"""

import json
import logging
import threading
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from google.protobuf.message import DecodeError

from pepspan_engine.runtime.errors import DamageError
from pepspan_indexer.support.atomic import staging_folder, writing
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.wire_batches import checksum
from pepspan_server.service.wire_settings import task_of
from pepspan_server.store.hit_store import (
    FINISHED,
    UNFINISHED,
    Hits,
    Store,
    new_search_id,
    search_row,
)
from pepspan_server.store.summary import SearchInfo, summarise
from pepspan_server.store.view_files import parquet_bytes, with_id
from pepspan_server.task import Task

_log = logging.getLogger("pepspan.server")


class Journal:
    """The files of one streamed search. Callers hold `lock` while they call its methods."""

    def __init__(self, store: Store, search_id: str) -> None:
        self.store, self.search_id, self.lock = store, search_id, threading.RLock()
        self._folder = store.directory / "journal" / search_id
        self._received: pb.Opened | None = None

    @property
    def status(self) -> str:
        """The search's status: unfinished, finished, cancelled or failed."""
        if self.store.folder_of(self.search_id).exists():
            return FINISHED
        if (row := self._status_row()) is None:
            raise Refusal(Code.NOT_FOUND, f"the search {self.search_id} has been deleted.")
        return row["status"]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that the search was opened with; empty if it was not streamed."""
        return json.loads((self._status_row() or {"settings": "{}"})["settings"])

    @property
    def task(self) -> Task:
        """The task that the search was opened for."""
        return Task((self._status_row() or {}).get("task") or Task.SEARCH)

    @property
    def request(self) -> pb.Open:
        """The request that first opened the search."""
        return self._read(self._folder / "open.pb", pb.Open())

    @property
    def received(self) -> pb.Opened:
        """The number of stored batches, and each run's spectra and checksum, in arrival order."""
        if self.status == FINISHED:
            return self._read(self._folder / "closed.pb", pb.Opened())
        if self._received is None:
            received = pb.Opened(search_id=self.search_id)
            for batch in self.batches():
                _count_batch(received, batch)
            self._received = received
        return self._received

    def begin(self, request: pb.Open, settings: dict[str, Any]) -> None:
        """Record a new, unfinished search."""
        self._put_status(0, UNFINISHED, task_of(request.task), settings)
        self.store.put(f"journal/{self.search_id}/open.pb", request.SerializeToString())

    def append(self, batch: pb.Batch) -> None:
        """Store the next batch."""
        received = self.received
        self.store.put(f"journal/{self.search_id}/{_file_name(batch)}", batch.SerializeToString())
        _count_batch(received, batch)

    def holds(self, batch: pb.Batch) -> bool:
        """Return whether the stored batch of that number equals this one."""
        return bool(self._read(self._folder / _file_name(batch), pb.Batch()) == batch)

    def finish(self, hits: Hits) -> None:
        """Commit the results to the store, and drop the batches."""
        closed = pb.Opened(is_finished=True)
        closed.MergeFrom(self.received)
        self.store.put(f"journal/{self.search_id}/closed.pb", closed.SerializeToString())
        self.store.commit(hits, self.search_id)
        self.drop_batches()

    def batches(self) -> Iterator[pb.Batch]:
        """Yield the stored batches in order."""
        for number, path in enumerate(sorted(self._folder.glob("batch-*.pb"))):
            batch = self._read(path, pb.Batch())
            if batch.number != number:
                raise DamageError(f"batch {number} of the search {self.search_id} is missing.")
            yield batch

    def add_provisional(self, hits: pa.Table) -> None:
        """Add rows to the view `provisional_psms`."""
        name = f"streams/{self.search_id}/provisional-{uuid.uuid4().hex[:12]}.parquet"
        self.store.put(name, parquet_bytes(with_id(hits, self.search_id)))

    def end(self, status: str) -> None:
        """Record that the search was cancelled or has failed, and drop its batches."""
        self._put_status(1, status, self.task, self.settings)
        self.drop_batches()

    def drop_batches(self) -> None:
        """Delete the batches and provisional hits of a search that has ended."""
        stream = self.store.directory / "streams" / self.search_id
        for path in (*self._folder.glob("batch-*"), *stream.glob("provisional-*")):
            path.unlink(missing_ok=True)

    def _status_row(self) -> dict[str, Any] | None:
        paths = sorted(self.store.directory.glob(f"streams/{self.search_id}/status-*.parquet"))
        return pq.ParquetFile(paths[-1]).read(use_threads=False).to_pylist()[0] if paths else None

    def _put_status(self, number: int, status: str, task: Task, settings: dict[str, Any]) -> None:
        row = with_id(search_row(status, task, settings), self.search_id)
        self.store.put(f"streams/{self.search_id}/status-{number}.parquet", parquet_bytes(row))

    def _read(self, path: Path, message: Any) -> Any:
        try:
            return message.FromString(path.read_bytes())
        except (OSError, DecodeError):
            raise DamageError(f"{path.name} of the search {self.search_id} is damaged.") from None


def _file_name(batch: pb.Batch) -> str:
    return f"batch-{batch.number:09}.pb"


def _count_batch(received: pb.Opened, batch: pb.Batch) -> None:
    """Add a batch to the counts and checksums in `received`, in place."""
    run = next((run for run in received.runs if run.run == batch.run), None)
    run = received.runs.add(run=batch.run) if run is None else run
    run.spectra, run.crc32 = run.spectra + len(batch.spectra), checksum(batch.spectra, run.crc32)
    received.next_batch += 1


class Journals:
    """The journals of all searches of a store, by id and by key.

    No text from a client reaches a path: a key is only looked up in a dictionary, and an id is used
    only once it has been found among the store's own.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._by_id: dict[str, Journal] = {}
        self._by_key: dict[str, Journal] = {}
        for folder in store.directory.glob("streams/[0-9]*"):
            journal = Journal(store, folder.name)
            if not (store.directory / "journal" / folder.name / "open.pb").exists():
                # A crash came before the client had any answer.
                self._remove("streams", folder.name)
                continue
            self._by_id[folder.name] = journal
            try:
                self._by_key[journal.request.key] = journal
                if journal.status != UNFINISHED:
                    journal.drop_batches()
            except (DamageError, pa.ArrowException) as error:
                _log.warning("search %s: cannot be resumed: %s", folder.name, error)

    def open(self, request: pb.Open, settings: dict[str, Any]) -> Journal:
        """Return the journal of the request's key, or begin a new one if there is none."""
        with self._lock:
            known = self._by_key.get(request.key) if request.key else None
            if request.search_id not in ("", known and known.search_id):
                raise Refusal(Code.NOT_FOUND, "the search of this key has been deleted.")
            if known:
                return known
            journal = Journal(self._store, new_search_id())
            journal.begin(request, settings)
            self._by_id[journal.search_id] = self._by_key[request.key] = journal
            return journal

    def ids(self) -> list[str]:
        """Return the ids of all searches, streamed or not, oldest first."""
        with self._lock:
            return sorted({*self._by_id, *(folder.name for folder in self._store.search_folders())})

    def find(self, search_id: str) -> Journal:
        """Return the journal of a search, or refuse the call with NOT_FOUND."""
        if search_id not in self.ids():
            raise Refusal(Code.NOT_FOUND, f'the server has no search "{search_id[:60]}".')
        return self._journal(search_id)

    def _journal(self, search_id: str) -> Journal:
        """Return a search's journal, which has no batches if the search was not streamed."""
        return self._by_id.get(search_id) or Journal(self._store, search_id)

    def briefs(self) -> Iterator[SearchInfo]:
        """Yield the summary of each search, without its counts."""
        for search_id in self.ids():
            with suppress(Refusal, FileNotFoundError):
                yield self.info(self._journal(search_id), False)

    def info(self, journal: Journal, with_counts: bool = True) -> SearchInfo:
        """Return a search's summary. Only a finished search has counts."""
        if (status := journal.status) != FINISHED:
            return SearchInfo(journal.search_id, status, journal.settings, task=journal.task)
        if with_counts:
            return summarise(self._store, journal.search_id)
        settings = self._store.read(journal.search_id, "searches")["settings"][0].as_py()
        task = self._store.task_of(journal.search_id)
        return SearchInfo(journal.search_id, status, json.loads(settings), task=task)

    def delete(self, journal: Journal) -> None:
        """Remove a search's results and its journal."""
        with self._lock:
            # In this order a crash cannot make a finished search look unfinished.
            for kind in ("streams", "searches", "journal"):
                self._remove(kind, journal.search_id)
            self._by_id.pop(journal.search_id, None)
            self._by_key = {key: each for key, each in self._by_key.items() if each is not journal}

    def _remove(self, kind: str, search_id: str) -> None:
        if (folder := self._store.directory / kind / search_id).exists():
            with writing("the store"), staging_folder(self._store.directory, "deleting") as trash:
                folder.rename(trash / search_id)
