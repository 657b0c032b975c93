"""The call `Upload`: receiving files in chunks, and following the search of them."""

import hashlib
import logging
import os
import shutil
import time
from collections.abc import Iterator
from functools import partial

from pepspan_engine.runtime.errors import InputError, OutputError, PepspanError, SettingError
from pepspan_indexer.support.atomic import writing
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service import wire, wire_settings
from pepspan_server.service.calls.call import POLL_SECONDS, Call
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.searches.journal import Journal
from pepspan_server.service.searches.open_search import Attempt, OpenSearch
from pepspan_server.service.searches.open_searches import OpenSearches, follow
from pepspan_server.service.searches.uploaded_runs import (
    analyse_files,
    bytes_received,
    file_name,
    run_names,
    stored_path,
)
from pepspan_server.service.settings import ServerSettings
from pepspan_server.store.hit_store import FINISHED
from pepspan_server.task import Task

_SILENT_SECONDS = 60
"""How long a client may send nothing before another may replace its files."""

_log = logging.getLogger("pepspan.server")


def check_upload(upload: pb.OpenUpload, limits: ServerSettings) -> None:
    """Refuse an upload that is malformed, or too large for this server."""
    if wire_settings.task_of(upload.search.task) is Task.RESCORE:
        raise SettingError("another engine's PSMs are sent with their spectra, by the call Search.")
    if not 0 < len(upload.files) <= wire.MOST_RUNS:
        raise InputError(f"an upload has 1 to {wire.MOST_RUNS:,} files.")
    for file in upload.files:
        if not file_name(file) or len(file.source) > wire.MOST_PATH:
            raise InputError(f"a file needs a source of 1 to {wire.MOST_PATH} characters.")
        if len(file.sha256) != hashlib.sha256().digest_size:
            raise InputError(f"{file_name(file)} needs the 32 bytes of its SHA-256 digest.")
        if len(file.error) > wire.MOST_PATH:
            raise InputError(f"a file's error has at most {wire.MOST_PATH} characters.")
    run_names(upload.files)
    if (size := sum(file.size for file in upload.files)) > limits.max_upload_gb * 10**9:
        raise Refusal(
            Code.OUT_OF_RANGE,
            f"these files have {size / 1e9:,.1f} GB, and this server admits "
            f"{limits.max_upload_gb:g} GB in one search.",
        )


class Upload:
    """One connection to a search of whole files. Several may send the same files at once."""

    def __init__(
        self, search: OpenSearch, upload: pb.OpenUpload, call: Call, limits: ServerSettings
    ) -> None:
        self._search, self._journal, self._call = search, search.journal, call
        self._upload, self._limits = upload, limits
        self._file = 0
        """The files before this one are whole."""

    def answers(self, requests: Iterator[pb.UploadRequest]) -> Iterator[pb.UploadResponse]:
        """Yield `Opened`, what is wanted after each chunk, and news until the search is over."""
        journal, is_finished = self._journal, self._begin()
        yield pb.UploadResponse(
            opened=pb.Opened(search_id=journal.search_id, is_finished=is_finished)
        )
        step = self._step(None)
        while isinstance(step, pb.Wanted):
            yield pb.UploadResponse(wanted=step)
            if (request := next(requests, None)) is None:
                raise Refusal(
                    Code.FAILED_PRECONDITION,
                    f"the upload ended early; {journal.search_id} stays unfinished.",
                )
            self._call.require_active()
            step = self._step(request.chunk)
        tracker, notices_sent, shown = self._search.tracker, 0, pb.Progress()
        for _ in follow(self._search, step, self._call) if step else [None]:
            for notice in tracker.notices[notices_sent:]:
                notices_sent += 1
                yield pb.UploadResponse(notice=notice)
            if (progress := tracker.progress) != shown:
                yield pb.UploadResponse(progress=(shown := progress))

    def _begin(self) -> bool:
        """Check that the search is of these files, and return whether it is finished."""
        with (journal := self._journal).lock:
            if (known := journal.upload) is None:
                raise Refusal(
                    Code.ALREADY_EXISTS,
                    f"this key belongs to {journal.search_id}, a search of streamed spectra.",
                )
            if list(map(_identity, known.files)) != list(map(_identity, self._upload.files)):
                raise Refusal(
                    Code.FAILED_PRECONDITION,
                    f"this key belongs to {journal.search_id}, which has other spectra: "
                    f"{', '.join(map(file_name, known.files[:3]))}.",
                )
            if journal.status == FINISHED:
                return True
            missing = sum(file.size for file in known.files) - bytes_received(journal, known)
            if missing > shutil.disk_usage(journal.folder).free:
                raise OutputError(f"the store's disk has no room for {missing / 1e6:,.0f} MB.")
            return False

    def _step(self, chunk: pb.Chunk | None) -> pb.Wanted | Attempt | None:
        """Store a chunk. Return the next one wanted, or else the attempt to finish, if need be."""
        journal, search = self._journal, self._search
        while True:
            with journal.lock, writing("the store"):
                if journal.status == FINISHED:
                    return None
                journal.require_unfinished()
                if search.is_finishing:
                    return search.attempt
                if self._may_send():
                    search.sender, journal.heard_at = self._call, time.time()
                    if chunk is not None:
                        self._append(chunk)
                    return self._wanted() or _finish(search, self._call.client, self._limits)
            with self._call.waiting():
                time.sleep(POLL_SECONDS)
            self._call.require_active()

    def _may_send(self) -> bool:
        """Return whether the search takes this call's bytes, after making it so if need be.

        Two conversions of the same data differ. One is replaced only if its client is gone.
        """
        journal, sender = self._journal, self._search.sender
        if _contents(journal.upload) != _contents(self._upload):
            is_recent = time.time() - journal.heard_at < _SILENT_SECONDS
            if sender and sender.context.is_active() and is_recent:
                return False
            journal.put_upload(self._upload)
            self._file = 0
        return True

    def _append(self, chunk: pb.Chunk) -> None:
        """Add to a file durably. A chunk out of turn is ignored: another call was first."""
        files = self._upload.files
        if not (
            chunk.file < len(files) and 0 < len(chunk.data) <= files[chunk.file].size - chunk.offset
        ):
            raise InputError("after OpenUpload come chunks, each with a part of one of its files.")
        with stored_path(self._journal, chunk.file, files[chunk.file]).open("ab") as file:
            if file.tell() == chunk.offset:
                file.write(chunk.data)
                file.flush()
                os.fsync(file.fileno())

    def _wanted(self) -> pb.Wanted | None:
        """Return where the first file that is not whole goes on."""
        for number in range(self._file, len(self._upload.files)):
            self._file, file = number, self._upload.files[number]
            if not (path := stored_path(self._journal, number, file)).exists():
                self._journal.put(f"{path.parent.name}/{path.name}", b"")
            if (size := path.stat().st_size) < file.size:
                return pb.Wanted(file=number, offset=size)
        return None


def resume_uploads(searches: OpenSearches, limits: ServerSettings) -> None:
    """Search the files that had all arrived when the server stopped.

    Each search is taken up unasked only once, for it may be what made the server stop.
    """
    for journal in searches.journals.unfinished():
        try:
            if _is_complete(journal) and not (journal.folder / "resumed").exists():
                with journal.lock:
                    search = searches.resume(journal)
                    journal.put("resumed", b"")
                    _finish(search, journal.owner, limits)
        except PepspanError as error:
            _log.warning("search %s: not resumed: %s", journal.search_id, error)


def _is_complete(journal: Journal) -> bool:
    if (upload := journal.upload) is None:
        return False
    return bytes_received(journal, upload) == sum(file.size for file in upload.files)


def _finish(search: OpenSearch, client: str, limits: ServerSettings) -> Attempt:
    return search.finish(client, partial(analyse_files, search.journal, limits))


def _contents(upload: pb.OpenUpload | None) -> list[tuple[int, bytes]]:
    return [(file.size, file.sha256) for file in upload.files] if upload else []


def _identity(file: pb.UploadedFile) -> tuple[str, bytes]:
    return file_name(file), file.converted_from or file.sha256
