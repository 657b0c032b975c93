"""A server's TLS certificate, which may be renewed while the server runs."""

import logging
import ssl
from contextlib import suppress
from pathlib import Path

import grpc

from pepspan_engine.runtime.errors import InputError

_log = logging.getLogger("pepspan.server")


class Certificate:
    """The files of a certificate chain and of its key."""

    def __init__(self, chain: Path, key: Path) -> None:
        self._chain, self._key = chain, key
        self._stamp = self._current_stamp()

    def credentials(self) -> grpc.ServerCredentials:
        """Return credentials with which each new connection gets the files as they are by then."""
        return grpc.dynamic_ssl_server_credentials(self._read(), self._renewed)  # type: ignore[arg-type]

    def _renewed(self) -> grpc.ServerCertificateConfiguration | None:
        """Return the files if they have changed and fit each other, or None to keep the old."""
        if (stamp := self._current_stamp()) != self._stamp:
            self._stamp = stamp
            try:
                return self._read()
            except InputError as error:
                _log.warning("the earlier certificate stays: %s", error)
        return None

    def _current_stamp(self) -> list[tuple[int, int]]:
        with suppress(OSError):
            return [(s.st_ino, s.st_mtime_ns) for s in (self._chain.stat(), self._key.stat())]
        return []

    def _read(self) -> grpc.ServerCertificateConfiguration:
        try:
            # Check the files first: of bad ones, gRPC would only say that it cannot bind.
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self._chain, self._key, "")
            pair = (self._key.read_bytes(), self._chain.read_bytes())
        except OSError as error:
            raise InputError(
                f"{self._chain} and {self._key} are not a certificate and an unencrypted key in "
                f"PEM: {error.strerror}."
            ) from None
        return grpc.ssl_server_certificate_configuration([pair])
