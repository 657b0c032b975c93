"""Accepting the status page's connections, with a bounded number of threads.

Each connection has a thread and one request. When all threads are taken, a connection that waits
for its client gives way to the new one, so idle and slow clients cannot lock others out.
"""

import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pepspan_engine.runtime.errors import SettingError
from pepspan_server.service.certificate import Certificate
from pepspan_server.service.settings import Address

MOST_CONNECTIONS = 64
_REQUEST_SECONDS = 15
"""The time in which a client must complete its handshake and its request."""
_STALL_SECONDS = 60
"""The time in which a client must take the next part of an answer."""
_TICK_SECONDS = 0.1
_STOP_SECONDS = 5

_log = logging.getLogger("pepspan.server")


class Visit:
    """One connection, which other threads may end at any time."""

    def __init__(self, accepted: socket.socket) -> None:
        self.socket = accepted
        """The socket to read and write, which is encrypted if the server has a certificate."""
        # TLS takes the accepted socket over, and may be used by one thread only.
        self._raw = accepted.dup()
        self._raw.setblocking(False)
        accepted.settimeout(_STALL_SECONDS)
        self.waiting_since: float | None = time.monotonic()
        """Since when it has waited for its client; None while the server works for it."""
        self.has_asked = False
        """Whether the server has begun to work on its request."""
        self._lock, self._has_ended = threading.Lock(), False
        self._on_end: list[Callable[[], None]] = []

    @contextmanager
    def working(self) -> Iterator[None]:
        """Mark the time in which the client waits for the server."""
        self.has_asked, self.waiting_since = True, None
        try:
            yield
        finally:
            self.waiting_since = time.monotonic()

    def send(self, data: bytes) -> None:
        """Send a part of the answer."""
        self.waiting_since = time.monotonic()
        self.socket.sendall(data)

    def on_end(self, callback: Callable[[], None]) -> None:
        """Have a function called when the connection ends, or now if it has."""
        with self._lock:
            if not self._has_ended:
                self._on_end.append(callback)
                return
        callback()

    def has_hung_up(self) -> bool:
        """Return whether a client that waits for its answer has gone.

        It has nothing more to say, so whatever arrives is its farewell, in TLS or in TCP.
        """
        try:
            with self._lock:
                self._raw.recv(1, socket.MSG_PEEK)
        except BlockingIOError:
            return False
        except OSError:
            pass
        return True

    def end(self) -> None:
        """Shut the connection down, which wakes its thread, and stop the work that it wanted."""
        with self._lock:
            callbacks, self._on_end, self._has_ended = self._on_end, [], True
            with suppress(OSError), self._raw:
                self._raw.shutdown(socket.SHUT_RDWR)
        for callback in callbacks:
            try:
                callback()
            except Exception:
                _log.exception("the status page could not stop a download")


class Listener:
    """A listening socket, and the threads that give each of its connections to `answer`."""

    def __init__(
        self, address: Address, tls: Certificate | None, answer: Callable[[Visit], object]
    ) -> None:
        self._socket, self._tls, self._answer = _bound(address), tls, answer
        self._socket.settimeout(_TICK_SECONDS)
        self.port: int = self._socket.getsockname()[1]
        self._visits, self._changed = set[Visit](), threading.Condition()
        self._is_closing = threading.Event()
        self._acceptor = threading.Thread(target=self._accept, name="pepspan-status", daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        """Stop listening, and end every connection."""
        self._is_closing.set()
        self._acceptor.join()
        self._socket.close()
        for visit in self._open_visits():
            visit.end()
        with self._changed:
            self._changed.wait_for(lambda: not self._visits, _STOP_SECONDS)

    def _open_visits(self) -> list[Visit]:
        with self._changed:
            return list(self._visits)

    def _accept(self) -> None:
        while not self._is_closing.is_set():
            self._end_forsaken()
            try:
                self._admit(self._socket.accept()[0])
            except TimeoutError:
                pass
            except (OSError, RuntimeError):
                # The process may be out of descriptors or threads for a while.
                self._is_closing.wait(_TICK_SECONDS)

    def _end_forsaken(self) -> None:
        """End the connections whose request is overdue, or whose client has stopped waiting."""
        for visit in self._open_visits():
            if (since := visit.waiting_since) is None:
                if visit.has_hung_up():
                    visit.end()
            elif not visit.has_asked and time.monotonic() - since > _REQUEST_SECONDS:
                visit.end()

    def _admit(self, accepted: socket.socket) -> None:
        """Start a connection's thread, as soon as there is room for it."""
        while len(self._visits) >= MOST_CONNECTIONS and not self._is_closing.is_set():
            self._end_idlest()
            with self._changed:
                self._changed.wait_for(lambda: len(self._visits) < MOST_CONNECTIONS, _TICK_SECONDS)
        visit = Visit(accepted)
        with self._changed:
            threading.Thread(
                target=self._serve, args=[visit], name="pepspan-status-visit", daemon=True
            ).start()
            self._visits.add(visit)

    def _end_idlest(self) -> None:
        """End the connection that has waited longest for its client.

        While many have asked for nothing, it is one of those, so that they cannot cut downloads.
        """
        waiting = {v: since for v in self._open_visits() if (since := v.waiting_since) is not None}
        silent = [visit for visit in waiting if not visit.has_asked]
        if waiting:
            among = silent if len(silent) > MOST_CONNECTIONS // 4 else list(waiting)
            min(among, key=waiting.__getitem__).end()

    def _serve(self, visit: Visit) -> None:
        try:
            if self._tls:
                visit.socket = self._tls.context().wrap_socket(visit.socket, server_side=True)
            self._answer(visit)
        except OSError:
            pass
        except Exception:
            _log.exception("the status page failed")
        finally:
            visit.end()
            visit.socket.close()
            with self._changed:
                self._visits.discard(visit)
                self._changed.notify_all()


def _bound(address: Address) -> socket.socket:
    """Return a socket that listens on the address; on IPv4 if its name has both kinds."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        family, *_, place = min(found, key=lambda each: each[0] != socket.AF_INET)
        is_dual = address.host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(place, family=family, backlog=512, dualstack_ipv6=is_dual)
    except (OSError, UnicodeError):
        raise SettingError(
            f"cannot serve the status page on {address}; is it in use, or not this machine's?"
        ) from None
