"""The gRPC channel to a server, with its credentials and the translation of its errors."""

import math
import os
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import grpc

from pepspan.remote.messages import ServerError
from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_proto.v1.pepspan_pb2_grpc import PepspanStub
from pepspan_server.service.settings import parse_address
from pepspan_server.service.wire import REFUSAL_MARK

_PAUSE_SECONDS = 0.25
_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 2000),
    # Pings detect a server that vanished while this end was waiting for an answer.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
)


class Connection:
    """A channel to one server, with the stub and the metadata (the token) for its calls."""

    def __init__(self, address: str, tls: bool, tls_ca: Path | None, token: str | None) -> None:
        self.address = parse_address(address)
        token = (token or os.environ.get("PEPSPAN_TOKEN", "")).strip()
        if not (token.isascii() and token.isprintable()):
            raise SettingError("a token is made of printable ASCII characters.")
        if token and not (tls or tls_ca or self.address.is_loopback):
            raise SettingError(
                f"the token would cross the network to {address} in the clear; use TLS."
            )
        self.metadata = (("authorization", f"Bearer {token}"),) if token else ()
        if tls or tls_ca:
            try:
                if tls_ca:
                    ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(tls_ca)
                credentials = grpc.ssl_channel_credentials(tls_ca.read_bytes() if tls_ca else None)
            except OSError as error:
                raise InputError(f"{tls_ca} is not a PEM certificate: {error.strerror}.") from None
            self.channel = grpc.secure_channel(str(self.address), credentials, _OPTIONS)
        else:
            self.channel = grpc.insecure_channel(str(self.address), _OPTIONS)
        self.stub = PepspanStub(self.channel)

    def call(
        self,
        method: str,
        request: object,
        timeout_s: float | None,
        take: Callable[[Any], Any] = lambda answer: answer,
    ) -> Any:
        """Make a call with one request, and return what `take` makes of its answer.

        A crowded server may cancel a call that waits. It is then made again, until its deadline.
        """
        deadline = time.monotonic() + (timeout_s or math.inf)
        while True:
            try:
                with self.calling():
                    made = getattr(self.stub, method)
                    return take(made(request, timeout=timeout_s, metadata=self.metadata))
            except ServerError as error:
                if error.code != "CANCELLED" or time.monotonic() + _PAUSE_SECONDS >= deadline:
                    raise
            time.sleep(_PAUSE_SECONDS)
            timeout_s = timeout_s and deadline - time.monotonic()

    @contextmanager
    def calling(self) -> Iterator[None]:
        """Turn a gRPC error in the block into a `ServerError` that names the server."""
        try:
            yield
        except grpc.RpcError as error:
            code, details = error.code(), " ".join(str(error.details()).split())
            was_answered = REFUSAL_MARK in dict[str, object](error.trailing_metadata() or ())  # type: ignore[arg-type]
            if code is grpc.StatusCode.UNAVAILABLE and not was_answered:
                details = (
                    f"no answer; is a server there, and do both ends agree on TLS? ({details})"
                )
            elif code is grpc.StatusCode.UNIMPLEMENTED:
                details = "the server's pepspan is too old for this; upgrade it there."
            raise ServerError(
                code.name, f"{self.address}: {details}", was_answered=was_answered
            ) from None
