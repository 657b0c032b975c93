"""The calls in progress. Each holds a thread, so those that only wait give way to new ones."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import grpc

from pepspan_server.service.access import Caller, Tokens
from pepspan_server.service.refusals import Code, Refusal

MOST_CALLS = 500
"""The number of calls beyond which each new one cancels one that waits."""
POLL_SECONDS = 0.2
"""How often a waiting call looks whether it has ended."""

_log = logging.getLogger("pepspan.server")


class Call:
    """One call: who makes it, and since when it has been waiting."""

    def __init__(
        self, context: grpc.ServicerContext, caller: Caller, is_serving: threading.Event
    ) -> None:
        self.context, self.caller, self._is_serving = context, caller, is_serving
        self.has_spoken = False
        """Whether the client has sent a message."""
        self.waiting_since: float | None = None
        self.patience_s = math.inf
        """How long one wait may last before the call is cancelled."""

    def __str__(self) -> str:
        return f"{self.caller} from {self.context.peer()}"

    @property
    def client(self) -> str:
        """Who takes turns with others: the token's name, or without tokens the host."""
        return self.caller.name or self.context.peer().rpartition(":")[0]

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Mark the block as a wait, in which the call may be cancelled to make room."""
        outer = self.waiting_since
        self.waiting_since = outer or time.monotonic()
        try:
            yield
        finally:
            self.waiting_since = outer

    def wait_for(self, event: threading.Event) -> None:
        """Wait until the event is set, or raise when the call ends first."""
        with self.waiting():
            while not event.wait(POLL_SECONDS):
                self.require_active()

    def require_active(self) -> None:
        """Raise if the call has ended or the server is shutting down."""
        if not self._is_serving.is_set():
            raise Refusal(Code.UNAVAILABLE, "the server is shutting down; try again later.")
        if not self.context.is_active():
            raise Refusal(Code.CANCELLED, "the call ended first.")

    def on_end(self, action: Callable[[], None]) -> None:
        """Run `action` when the call ends, or now if it has."""
        if not self.context.add_callback(action):
            action()


class Calls:
    """All calls in progress, each with the token that it came with."""

    def __init__(self) -> None:
        self._lock, self._tokens = threading.Lock(), dict[Call, str | None]()

    @contextmanager
    def running(self, call: Call, token: str | None) -> Iterator[None]:
        """Count the call during the block, and make room for it. Health checks have no token."""
        with self._lock:
            self._tokens[call] = token
            idlest = self._idlest() if len(self._tokens) > MOST_CALLS else None
        if idlest:
            self._cancel(idlest, "to make room")
        try:
            yield
        finally:
            with self._lock:
                self._tokens.pop(call, None)

    def cancel_stalled(self) -> None:
        """Cancel the calls that have waited for longer than their patience."""
        now = time.monotonic()
        for call in self._snapshot():
            if now - (call.waiting_since or now) > call.patience_s:
                self._cancel(call, "since it does not read its answer")

    def cancel_revoked(self, tokens: Tokens) -> None:
        """Cancel the calls whose token has gone, or has another name or other roles."""
        for call, token in self._snapshot().items():
            if token is not None and tokens.caller(token) != call.caller:
                self._cancel(call, "since its token has changed")

    def _snapshot(self) -> dict[Call, str | None]:
        with self._lock:
            return dict(self._tokens)

    def _idlest(self) -> Call | None:
        """Take out the call that has waited longest, of the client that has the most waiting."""
        waits: dict[str, list[tuple[float, Call]]] = {}
        for call in self._tokens:
            if since := call.waiting_since:
                # Calls that have sent nothing count as one client's: they may have no token.
                waits.setdefault(call.caller.name if call.has_spoken else " ", []).append(
                    (since, call)
                )
        if not waits:
            return None
        most = max(waits.values(), key=len)
        _, idlest = min(most, key=lambda each: each[0])
        del self._tokens[idlest]
        return idlest

    def _cancel(self, call: Call, reason: str) -> None:
        _log.warning("cancelling a call of %s %s", call.caller, reason)
        call.context.cancel()
