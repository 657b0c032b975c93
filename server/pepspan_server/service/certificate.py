"""A server's TLS certificate, for gRPC and the status page. It may be renewed at any time."""

import logging
import ssl
import threading
from contextlib import suppress
from pathlib import Path

import grpc

from pepspan_engine.runtime.errors import InputError

_log = logging.getLogger("pepspan.server")


class Certificate:
    """The latest chain and key that could be loaded. Each new connection looks for newer ones."""

    def __init__(self, chain: Path, key: Path) -> None:
        self._chain, self._key, self._lock = chain, key, threading.Lock()
        self._stamp = self._current_stamp()
        self._loaded = self._load()

    def context(self) -> ssl.SSLContext:
        """Return the TLS context for a new HTTP connection."""
        return self._current()[0]

    def credentials(self) -> grpc.ServerCredentials:
        """Return the credentials of a gRPC port."""
        return grpc.dynamic_ssl_server_credentials(self._loaded[1], lambda: self._current()[1])

    def _current(self) -> tuple[ssl.SSLContext, grpc.ServerCertificateConfiguration]:
        with self._lock:
            if (stamp := self._current_stamp()) != self._stamp:
                self._stamp = stamp
                try:
                    self._loaded = self._load()
                except InputError as error:
                    _log.warning("the server keeps its old certificate: %s", error)
            return self._loaded

    def _current_stamp(self) -> list[tuple[int, ...]]:
        """Return values that change whenever either file does."""
        with suppress(OSError):
            statuses = (self._chain.stat(), self._key.stat())
            return [(each.st_ino, each.st_size, each.st_ctime_ns) for each in statuses]
        return []

    def _load(self) -> tuple[ssl.SSLContext, grpc.ServerCertificateConfiguration]:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            # This checks the files too: of bad ones, gRPC would only say that it cannot bind.
            # Without a password, OpenSSL would ask the terminal for that of an encrypted key.
            context.load_cert_chain(self._chain, self._key, "")
            pair = (self._key.read_bytes(), self._chain.read_bytes())
        except OSError as error:
            raise InputError(
                f"{self._chain} and {self._key} are not a certificate and an unencrypted key in "
                f"PEM: {error.strerror}."
            ) from None
        return context, grpc.ssl_server_certificate_configuration([pair])
