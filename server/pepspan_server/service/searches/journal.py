"""The journal that makes an open search durable: what it has received, and its status for SQL.

    journal/ID/open.pb                the request, kept for as long as the search
    journal/ID/upload.pb              the list of its files, if it is of uploaded files
    journal/ID/file-N/                those files, until it is finished, cancelled or has failed
    journal/ID/batch-N.pb             or else its spectra, for as long
    journal/ID/closed.pb, digests     what it had received, once it is finished
    streams/ID/status-N.parquet       its row in `searches` until it is finished
    streams/ID/provisional-N.parquet  its rows in `provisional_psms`

Every file but an upload is written atomically, and a search finishes by the rename of its own
folder. So after a crash at any moment, the files say what the state is.
"""

import hashlib
import json
import shutil
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from google.protobuf.message import DecodeError

from pepspan_engine.runtime.errors import DamageError, PepspanError
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service import wire_batches, wire_settings
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.store.hit_store import (
    FAILED,
    FINISHED,
    OWNER,
    UNFINISHED,
    Hits,
    Store,
    search_row,
)
from pepspan_server.store.stored_search import Row
from pepspan_server.store.verification import has_lost_results
from pepspan_server.store.view_files import parquet_bytes, with_id
from pepspan_server.task import Task

_DIGEST_BYTES = 16


class Journal:
    """The files of one search. Callers hold `lock` while they change them, and not for long.

    A search that was not sent to a server has a journal without files.
    """

    def __init__(self, store: Store, search_id: str) -> None:
        self.store, self.search_id, self.lock = store, search_id, threading.RLock()
        self.folder = store.directory / "journal" / search_id
        self._status_folder = store.directory / "streams" / search_id
        self._record: Row | None = None
        self._received: pb.Opened | None = None
        self.heard_at = time.time()
        """When a client last sent something for it."""

    @property
    def _results(self) -> Path:
        return self.store.folder_of(self.search_id)

    @property
    def record(self) -> Row:
        """Its row of `searches` as of its last status file, or else that of the finished search."""
        if self._record is None:
            if paths := sorted(self._status_folder.glob("status-*.parquet")):
                try:
                    self._record = pq.ParquetFile(paths[-1]).read(use_threads=False).to_pylist()[0]
                except (OSError, IndexError, pa.ArrowException):
                    if not self._results.exists():
                        raise self._damaged(paths[-1]) from None
            if self._record is None:
                self._require_present()
                self._record = self.store.read(self.search_id, "searches").to_pylist()[0]
        assert self._record is not None
        return self._record

    @property
    def status(self) -> str:
        """The search's status: unfinished, finished, cancelled or failed."""
        if self._results.exists():
            return FINISHED
        self._require_present()
        return self.record["status"]

    @property
    def owner(self) -> str:
        """The name of the token that sent it; empty if there was none, or if that is lost."""
        with suppress(DamageError, Refusal):
            return self.record.get("owner") or ""
        with suppress(OSError, ValueError):
            return (self._results / OWNER).read_text(encoding="utf-8")
        return ""

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that the search was opened with."""
        return json.loads(self.record["settings"])

    @property
    def task(self) -> Task:
        """The task that the search was opened for."""
        return Task(self.record.get("task") or Task.SEARCH)

    @property
    def is_present(self) -> bool:
        """Whether the search is still in the store. `pepspan verify` may have set it aside."""
        return self._results.exists() or self._status_folder.exists()

    @property
    def was_sent(self) -> bool:
        """Whether a client sent the search to a server."""
        return (self.folder / "open.pb").exists()

    @property
    def request(self) -> pb.Open:
        """The request that first opened the search."""
        return self._read(self.folder / "open.pb", pb.Open())

    @property
    def upload(self) -> pb.OpenUpload | None:
        """The list of its files, or None if its spectra are streamed."""
        path = self.folder / "upload.pb"
        return self._read(path, pb.OpenUpload()) if path.exists() else None

    @property
    def received(self) -> pb.Opened:
        """The number of stored batches, and each run's spectra and checksum, in arrival order."""
        if self.status == FINISHED:
            return self._read(self.folder / "closed.pb", pb.Opened())
        if self._received is None:
            received = pb.Opened(search_id=self.search_id)
            for batch in self.batches():
                _count_batch(received, batch)
            self._received = received
        return self._received

    @property
    def known_runs(self) -> list[pb.StoredRun]:
        """The runs of `received`, if that costs no reading of batches."""
        return list(self._received.runs) if self._received else []

    def begin(
        self, request: pb.Open, settings: Row, owner: str, upload: pb.OpenUpload | None
    ) -> None:
        """Record a new, unfinished search."""
        task = wire_settings.task_of(request.task)
        self._put_status(0, search_row(UNFINISHED, task, settings, owner=owner))
        if upload:
            self.put_upload(upload)
        self.put("open.pb", request.SerializeToString())

    def put_upload(self, upload: pb.OpenUpload) -> None:
        """Record the files that are to come, and drop what was received of earlier ones."""
        self.drop_inputs()
        self.put("upload.pb", pb.OpenUpload(files=upload.files).SerializeToString())

    def append(self, batch: pb.Batch) -> None:
        """Store the next batch."""
        received = self.received
        self.put(_file_name(batch), batch.SerializeToString())
        _count_batch(received, batch)

    def holds(self, batch: pb.Batch) -> bool:
        """Return whether the batch of that number had these spectra, also in a finished search."""
        if self.status != FINISHED:
            return _digest(self._read(self.folder / _file_name(batch), pb.Batch())) == _digest(
                batch
            )
        with suppress(OSError):
            digests = (self.folder / "digests").read_bytes()
            return digests.startswith(_digest(batch), batch.number * _DIGEST_BYTES)
        return False

    def batches(self) -> Iterator[pb.Batch]:
        """Yield the stored batches in order."""
        for number, path in enumerate(sorted(self.folder.glob("batch-*.pb"))):
            batch = self._read(path, pb.Batch())
            if batch.number != number:
                raise DamageError(f"batch {number} of the search {self.search_id} is missing.")
            yield batch

    def add_provisional(self, hits: pa.Table) -> None:
        """Add rows to the view `provisional_psms`."""
        name = f"streams/{self.search_id}/provisional-{uuid.uuid4().hex[:12]}.parquet"
        self.store.put(name, parquet_bytes(with_id(hits, self.search_id)))

    def finish(self, hits: Hits, received: pb.Opened) -> None:
        """Commit the results to the store, and drop the spectra that they came from."""
        closed = pb.Opened(is_finished=True)
        closed.MergeFrom(received)
        self.put("closed.pb", closed.SerializeToString())
        if digests := b"".join(map(_digest, self.batches())):
            self.put("digests", digests)
        # The index goes by its served name, as while the search was open.
        settings = hits.settings | {"index": self.settings["index"]}
        self.store.commit(replace(hits, settings=settings, owner=self.owner), self.search_id)
        self.drop_inputs()

    def end(self, status: str, failure: str = "") -> None:
        """Record that the search was cancelled or has failed, and drop its spectra."""
        self._put_status(1, search_row(status, self.task, self.settings, None, self.owner, failure))
        if not has_lost_results(self.store, self.search_id):
            (self.folder / "closed.pb").unlink(missing_ok=True)  # Storing it may have failed.
        self.drop_inputs()

    def drop_inputs(self) -> None:
        """Delete the batches, files and provisional hits of a search that needs them no more."""
        for path in (*self.folder.glob("batch-*"), *self._status_folder.glob("provisional-*")):
            path.unlink(missing_ok=True)
        for folder in self.folder.glob("file-*"):
            shutil.rmtree(folder, ignore_errors=True)

    def note_if_lost(self) -> None:
        """Record a search as failed if it was finished and its results have been taken away."""
        with self.lock, suppress(PepspanError):
            if has_lost_results(self.store, self.search_id) and self.status == UNFINISHED:
                self.end(FAILED, "it was finished, but its folder is no longer in the store.")

    def require_unfinished(self) -> None:
        """Refuse the call unless the search is unfinished."""
        if (status := self.status) != UNFINISHED:
            failure = self.record.get("failure")
            state = f"has failed: {failure}" if failure else f"is {status}."
            raise Refusal(Code.FAILED_PRECONDITION, f"the search {self.search_id} {state}")

    def _require_present(self) -> None:
        if not self.is_present:
            raise Refusal(Code.NOT_FOUND, f"the search {self.search_id} has been deleted.")

    def put(self, name: str, content: bytes) -> None:
        """Write one file of the journal atomically and durably."""
        self.store.put(f"journal/{self.search_id}/{name}", content)

    def _put_status(self, number: int, row: pa.Table) -> None:
        name = f"streams/{self.search_id}/status-{number}.parquet"
        self.store.put(name, parquet_bytes(with_id(row, self.search_id)))
        self._record = row.to_pylist()[0]

    def _read(self, path: Path, message: Any) -> Any:
        try:
            return message.FromString(path.read_bytes())
        except (OSError, DecodeError):
            raise self._damaged(path) from None

    def _damaged(self, path: Path) -> DamageError:
        return DamageError(f"{path.name} of the search {self.search_id} is damaged.")


def _file_name(batch: pb.Batch) -> str:
    return f"batch-{batch.number:09}.pb"


def _digest(batch: pb.Batch) -> bytes:
    """Return a digest of a batch's run and spectra. Two clients may have them from two places."""
    digest = hashlib.sha256(batch.run.encode())
    for spectrum in batch.spectra:
        digest.update(spectrum.SerializeToString(deterministic=True) + b"\0")
    return digest.digest()[:_DIGEST_BYTES]


def _count_batch(received: pb.Opened, batch: pb.Batch) -> None:
    """Add a batch to the counts and checksums in `received`, in place."""
    run = next((run for run in received.runs if run.run == batch.run), None)
    run = received.runs.add(run=batch.run) if run is None else run
    run.spectra += len(batch.spectra)
    run.crc32 = wire_batches.checksum(batch.spectra, run.crc32)
    received.next_batch += 1
