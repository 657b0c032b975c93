"""What the status page needs of a server."""

from contextlib import AbstractContextManager
from typing import Protocol

from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service.access import Caller
from pepspan_server.service.downloads.making import Download, OnCallEnd
from pepspan_server.store.overview import RunFigures
from pepspan_server.store.summary import SearchInfo


class StatusSource(Protocol):
    """The searches, indexes and files of a server. Several threads may call it at once."""

    def listed(self, caller: Caller, latest: int) -> list[tuple[SearchInfo, list[RunFigures]]]:
        """Return the latest and all unfinished searches that the caller may see, oldest first."""

    def indexes(self) -> list[pb.IndexInfo]:
        """Return the indexes that are served."""

    def download(
        self, caller: Caller, request: pb.ExportRequest | pb.ReportRequest, on_call_end: OnCallEnd
    ) -> AbstractContextManager[Download]:
        """Check the caller's rights, wait for a turn, and make the file."""
