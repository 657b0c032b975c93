"""The status page's TLS, which follows a renewed certificate without a restart."""

import logging
import ssl
import threading
from collections.abc import Callable
from pathlib import Path

from pepspan_engine.runtime.errors import InputError

CertificateFiles = Callable[[], tuple[Path, Path] | None]
"""Returns the files of the certificate and its key, or None for plain HTTP."""

_log = logging.getLogger("pepspan.server")


class RenewedTls:
    """The TLS context of the latest certificate and key that could be loaded."""

    def __init__(self, files: CertificateFiles) -> None:
        self._files, self._lock = files, threading.Lock()
        self._seen = _versions(pair := files())
        assert pair
        self._context = _loaded(*pair)

    def context(self) -> ssl.SSLContext:
        """Return the context for a new connection. The files are read again if they changed."""
        with self._lock:
            pair = self._files()
            if pair and (versions := _versions(pair)) != self._seen:
                self._seen = versions
                try:
                    self._context = _loaded(*pair)
                except InputError as error:
                    _log.warning("the status page keeps its old certificate: %s", error)
            return self._context


def _versions(pair: tuple[Path, Path] | None) -> list[tuple[int, ...]]:
    """Return values that change whenever either file does."""
    try:
        states = [path.stat() for path in pair or ()]
    except OSError:
        return []
    return [(each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in states]


def _loaded(certificate: Path, key: Path) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # Without a password, OpenSSL would ask the terminal for that of an encrypted key.
        context.load_cert_chain(certificate, key, "")
    except OSError as error:
        raise InputError(
            f"{certificate} and {key} are not a certificate and an unencrypted key in PEM: "
            f"{error.strerror}."
        ) from None
    return context
