"""The typed client of a pepspan server."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pepspan.api import PathLike, Paths, as_paths
from pepspan.failures import result_or_raise
from pepspan.progress import LOGGED, reporter
from pepspan.remote.connection import Connection
from pepspan.remote.messages import Hit, IndexInfo, ServerError, Spectrum, hit_of, spectrum_message
from pepspan.remote.rows import table_of
from pepspan.remote.stream import SearchStream
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.spectra.activation import SHIPPED_MODELS
from pepspan_indexer.support.text_files import decode, read_chunks
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service import wire, wire_settings
from pepspan_server.store.summary import SearchInfo
from pepspan_server.task import Task

if TYPE_CHECKING:
    import pyarrow as pa


TRANSIENT_CODES = ("UNAVAILABLE", "RESOURCE_EXHAUSTED")
"""The gRPC statuses after which the same call may succeed later."""


class Client:
    """A connection to `pepspan serve`, which threads may share. Failed calls raise `ServerError`.

    `tls` trusts the usual public certificate authorities, and `tls_ca` the one in that PEM file.
    The token may also come from `PEPSPAN_TOKEN`. A stream waits `patience_s` seconds for a server
    that has gone away; every other call has the deadline `timeout_s`. In every method, `settings`
    are those of `pepspan.search` that do not belong to the index.
    """

    def __init__(
        self,
        address: str = "127.0.0.1:50051",
        *,
        tls: bool = False,
        tls_ca: PathLike | None = None,
        token: str | None = None,
        patience_s: float = 600.0,
        timeout_s: float = 120.0,
    ) -> None:
        self._connection = Connection(address, tls, None if tls_ca is None else Path(tls_ca), token)
        self._patience_s, self._timeout_s = patience_s, timeout_s
        self._last_settings: tuple[str, pb.Settings] = ("", pb.Settings())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection."""
        self._connection.channel.close()

    def identify(
        self, spectrum: Spectrum, *, index: str, timeout_s: float | None = None, **settings: object
    ) -> Hit | None:
        """Return the best match of one spectrum, or None if it has none. Nothing is stored."""
        cached = self._last_settings
        if cached[0] != repr(settings):
            cached = self._last_settings = (repr(settings), settings_message(settings))
        request = pb.IdentifyRequest(
            index=index, settings=cached[1], spectrum=spectrum_message(spectrum)
        )
        response = self._call("Identify", request, timeout_s)
        return hit_of(response.hit) if response.HasField("hit") else None

    def stream(self, *, index: str, key: str | None = None, **settings: object) -> SearchStream:
        """Open a search to send spectra to, or resume the one with that `key`."""
        return self._stream(Task.SEARCH, index, key, settings, LOGGED)

    def search(
        self,
        spectra: Paths,
        *,
        index: str,
        key: str | None = None,
        progress: bool = False,
        **settings: object,
    ) -> SearchInfo:
        """Search spectrum files into the server's store, and return the search's summary.

        With the `key` of an earlier call, that search is resumed.
        """
        return self._send_files(Task.SEARCH, spectra, index, key, progress, settings)

    def denovo(
        self, spectra: Paths, *, key: str | None = None, progress: bool = False, **settings: object
    ) -> SearchInfo:
        """Run `pepspan.denovo` on the server, into its store, and return the summary."""
        return self._send_files(Task.DENOVO, spectra, "", key, progress, settings)

    def dictionary(
        self, spectra: Paths, *, key: str | None = None, progress: bool = False, **settings: object
    ) -> SearchInfo:
        """Run `pepspan.dictionary` on the server, into its store, and return the summary."""
        return self._send_files(Task.DICTIONARY, spectra, "", key, progress, settings)

    def rescore(
        self,
        psms: PathLike,
        spectra: Paths,
        *,
        key: str | None = None,
        progress: bool = False,
        **settings: object,
    ) -> SearchInfo:
        """Run `pepspan.rescore` on the server, into its store, and return the summary."""
        return self._send_files(Task.RESCORE, spectra, "", key, progress, settings, Path(psms))

    def _send_files(
        self,
        task: Task,
        spectra: Paths,
        index: str,
        key: str | None,
        progress: bool,
        settings: Mapping[str, object],
        psms: Path | None = None,
    ) -> SearchInfo:
        """Stream whole files to a task on the server, and return its summary.

        If a call without a `key` fails, its search is deleted, unless the error is transient.
        """
        from pepspan_server.readers.run_files import Runs

        stream_key = key or uuid.uuid4().hex
        with reporter(progress) as report, ExitStack() as stack:
            runs = iter(files := Runs(as_paths(spectra), report))
            if psms is not None:
                from pepspan_server.readers.psms.runs import runs_to_rescore

                runs, settings = runs_to_rescore(psms, files, settings, report)
            stream = stack.enter_context(self._stream(task, index, stream_key, settings, report))
            try:
                if other_runs := set(stream.stored) - set(files.paths):
                    raise InputError(
                        f"this key belongs to {stream.search_id}, a search of {min(other_runs)}."
                    )
                for run in runs:
                    report.stage(f"Sending {run.name}", len(run.spectra))
                    stream._send_run(run)
                report.stage("Waiting for the final hits")
                info = stream.finish()
            except BaseException as error:
                is_transient = isinstance(error, ServerError) and error.code in TRANSIENT_CODES
                if key is None and (is_transient or not self._discard(stream.search_id)):
                    report.warn(f"{stream.search_id} stays unfinished; its key is {stream_key}.")
                raise
        return result_or_raise(info, files.failures)

    def _discard(self, search_id: str) -> bool:
        """Cancel and delete a search, and return whether that worked."""
        try:
            self.cancel(search_id)
            self.delete(search_id)
        except ServerError:
            return False
        return True

    def sql(self, query: str, *, timeout_s: float | None = None) -> pa.Table:
        """Return the result of one SELECT over the server's store.

        Without pyarrow it is a plain table, which has `to_pylist`, `to_pydict` and named columns.
        """
        with self._connection.calling():
            parts = self._call("Sql", pb.SqlRequest(query=query), timeout_s)
            return table_of(part.arrow_stream for part in parts)

    def indexes(self) -> list[IndexInfo]:
        """Return the indexes that the server serves."""
        return [
            IndexInfo(
                i.name,
                json.loads(i.settings_json),
                i.protein_peptides,
                i.genome_peptides,
                i.junction_halves,
            )
            for i in self._call("ListIndexes", pb.ListIndexesRequest()).indexes
        ]

    def searches(self) -> list[SearchInfo]:
        """Return all searches, oldest first, without their counts."""
        with self._connection.calling():
            return [
                wire.info_of(each) for each in self._call("ListSearches", pb.ListSearchesRequest())
            ]

    def get(self, search_id: str) -> SearchInfo:
        """Return the summary of one search, with its counts if it is finished."""
        return wire.info_of(self._call("GetSearch", pb.SearchId(search_id=search_id)))

    def cancel(self, search_id: str) -> SearchInfo:
        """End an unfinished search, so that it cannot be resumed, and return its summary."""
        return wire.info_of(self._call("CancelSearch", pb.SearchId(search_id=search_id)))

    def delete(self, search_id: str) -> None:
        """Remove a search and its hits. An unfinished one must be cancelled first."""
        self._call("DeleteSearch", pb.SearchId(search_id=search_id))

    def _stream(
        self,
        task: Task,
        index: str,
        key: str | None,
        settings: Mapping[str, object],
        progress: Progress,
    ) -> SearchStream:
        request = pb.Open(
            index=index,
            settings=settings_message(settings, task),
            key=key or uuid.uuid4().hex,
            task=wire_settings.task_message(task),
        )
        return SearchStream(self._connection, request, self._patience_s, progress)

    def _call(self, method: str, request: object, timeout_s: float | None = None) -> Any:
        connection = self._connection
        with connection.calling():
            return getattr(connection.stub, method)(
                request, timeout=timeout_s or self._timeout_s, metadata=connection.metadata
            )


def settings_message(settings: Mapping[str, Any], task: Task = Task.SEARCH) -> pb.Settings:
    """Return checked settings as a message, with the content of the model's file if it has one."""
    message = wire_settings.settings_message(
        {name: value for name, value in settings.items() if name != "model"}, task
    )
    if (model := settings.get("model")) is not None:
        message.model = os.fspath(model)
        if message.model.lower() not in SHIPPED_MODELS:
            message.model_json = decode(b"".join(read_chunks(Path(model))))
    return message
