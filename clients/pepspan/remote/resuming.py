"""A two-way call that is made again, and goes on, when its connection is lost."""

import math
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from pepspan.remote.connection import Connection
from pepspan.remote.messages import ServerError
from pepspan_engine.runtime.progress import Progress
from pepspan_proto.v1 import pepspan_pb2 as pb

Result = TypeVar("Result")

RECONNECT_CODES = ("UNAVAILABLE", "CANCELLED")
_PAUSE_SECONDS = 0.25
_FIRST_CONTACT_SECONDS = 2.0
"""The wait for an address that has never answered: more likely a mistake than an outage."""


class ResumingCall:
    """The call `Search` or `Upload` of one search, over as many connections as it takes."""

    def __init__(
        self,
        connection: Connection,
        first: pb.SearchRequest | pb.UploadRequest,
        patience_s: float,
        progress: Progress,
    ) -> None:
        """`first` opens the search on each connection, with its id once that is known."""
        self._connection, self._first = connection, first
        self._patience_s, self._progress = patience_s, progress
        is_upload = isinstance(first, pb.UploadRequest)
        self._method: Any = connection.stub.Upload if is_upload else connection.stub.Search
        self._open = first.open.search if isinstance(first, pb.UploadRequest) else first.open
        self._outbox: SimpleQueue[Any] = SimpleQueue()
        self._responses: Any = None
        self._shown_notices: set[str] = set()
        self._lost_at: float | None = None
        self.opened = pb.Opened()
        """What the server had of the search when the latest connection was made."""

    @property
    def search_id(self) -> str:
        """The id that the server gave the search; empty until it has answered."""
        return self._open.search_id

    def retrying(self, step: Callable[[], Result]) -> Result:
        """Return the result of `step`, reconnecting and repeating it for up to `patience_s`."""
        self._lost_at = None
        while True:
            try:
                with self._connection.calling():
                    if self._responses is None:
                        self._connect()
                    return step()
            except BaseException as error:
                self.disconnect()
                if not (isinstance(error, ServerError) and self._waits_after(error)):
                    raise
            time.sleep(_PAUSE_SECONDS)

    def _waits_after(self, error: ServerError) -> bool:
        """Return whether to try again after this error."""
        if error.code not in RECONNECT_CODES:
            return False
        # A server that has cancelled the call, to make room for others, is still there.
        if error.code == "CANCELLED" and self._lost_at is None:
            self._lost_at = time.monotonic()
            return True
        is_known = self.search_id or error.was_answered
        if self._lost_at is None and is_known:
            cause = f" ({error})" if error.was_answered else f" at {self._connection.address}"
            self._progress.note(f"Waiting for the server{cause}")
        self._lost_at = self._lost_at or time.monotonic()
        patience = min(self._patience_s, math.inf if is_known else _FIRST_CONTACT_SECONDS)
        return time.monotonic() - self._lost_at < patience

    def send(self, request: pb.SearchRequest | pb.UploadRequest) -> None:
        """Queue a request on the current connection."""
        self._outbox.put(request)

    def receive(self) -> Any:
        """Return the next response that is not a notice. Each distinct notice is shown once."""
        for response in self._responses:
            if not response.HasField("notice"):
                # A long search may meet several outages, and each has the whole patience.
                self._lost_at = self._lost_at if response.HasField("opened") else None
                return response
            if (notice := response.notice).text not in self._shown_notices:
                self._shown_notices.add(notice.text)
                show_notice(notice, self._progress)
        raise ServerError("UNAVAILABLE", "the server ended the stream without an answer.")

    def disconnect(self) -> None:
        """End the current connection's call, if there is one."""
        if self._responses is not None:
            self._responses.cancel()
            self._outbox.put(None)
            self._responses = None

    def _connect(self) -> None:
        """Start the call, and open or resume the search on it."""
        self._outbox = SimpleQueue()
        self.send(self._first)
        requests = iter(self._outbox.get, None)
        self._responses = self._method(requests, metadata=self._connection.metadata)
        self.opened = self.receive().opened
        self._open.search_id = self.opened.search_id


def show_notice(notice: pb.Notice, progress: Progress) -> None:
    """Pass a server's note or warning on to the user."""
    (progress.warn if notice.is_warning else progress.note)(notice.text)
