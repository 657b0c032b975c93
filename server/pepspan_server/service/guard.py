"""The interceptor of every call: token check, readiness check, error codes and metrics."""

import hmac
import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import grpc

from pepspan_engine.runtime.errors import InputError, PepspanError
from pepspan_indexer.support.text_files import read_lines
from pepspan_server.service.metrics import Metrics
from pepspan_server.service.redaction import redact_message
from pepspan_server.service.refusals import Code, Refusal, code_of
from pepspan_server.service.wire import REFUSAL_MARK

_MIN_TOKEN_LENGTH = 16
_MAX_DETAILS_LENGTH = 1500
"""The longest error message. It travels in a header, which clients limit to 8 kB once escaped."""

_log = logging.getLogger("pepspan.server")


def read_tokens(path: Path) -> list[bytes]:
    """Return the `authorization` values to accept, from a file with one token on each line."""
    tokens = [text for _, line in read_lines(path) if (text := line.strip()) and text[0] != "#"]
    if not tokens or not all(
        len(t) >= _MIN_TOKEN_LENGTH and t.isascii() and t.isprintable() for t in tokens
    ):
        raise InputError(
            f"{path}: give one token of at least {_MIN_TOKEN_LENGTH} ASCII characters on each line."
        )
    return [f"Bearer {token}".encode() for token in tokens]


class Guard(grpc.ServerInterceptor):
    """The interceptor that authorises calls, turns errors into statuses, and records metrics.

    Health checks bypass it, because load balancers carry no token.
    """

    def __init__(
        self, tokens: Sequence[bytes], metrics: Metrics, names: Mapping[Path, str]
    ) -> None:
        """Accept `tokens`, or anyone if there are none. Errors call folders by their `names`."""
        self._tokens, self._metrics, self._names = tokens, metrics, names
        self.is_serving = threading.Event()

    def intercept_service(self, continuation: Callable[[Any], Any], details: Any) -> Any:
        """Return the call's handler, wrapped in the checks."""
        handler = continuation(details)
        if handler is None or details.method.startswith("/grpc.health."):
            return handler
        method, given = (
            details.method.rpartition("/")[2],
            dict(details.invocation_metadata).get("authorization", ""),
        )
        is_authorised = not self._tokens or any(
            hmac.compare_digest(given.encode(), t) for t in self._tokens
        )
        needs_indexes = details.method.startswith("/pepspan.")
        kind = "_".join(
            "stream" if s else "unary"
            for s in (handler.request_streaming, handler.response_streaming)
        )
        behaviour = getattr(handler, kind)

        def unary(request: Any, context: grpc.ServicerContext) -> Any:
            with self._call(method, is_authorised, needs_indexes, context):
                return behaviour(request, context)

        def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with self._call(method, is_authorised, needs_indexes, context):
                yield from behaviour(request, context)

        return handler._replace(**{kind: stream if handler.response_streaming else unary})

    @contextmanager
    def _call(
        self, method: str, is_authorised: bool, needs_indexes: bool, context: grpc.ServicerContext
    ) -> Iterator[None]:
        """Refuse the call or let it run, then report its error and count it."""
        started, code = time.perf_counter(), Code.CANCELLED
        try:
            if not is_authorised:
                raise Refusal(Code.UNAUTHENTICATED, "the server needs a valid bearer token.")
            if needs_indexes and not self.is_serving.is_set():
                raise Refusal(Code.UNAVAILABLE, "the server is warming up or shutting down.")
            yield
            code = Code.OK
        except PepspanError as error:
            context.set_trailing_metadata(((REFUSAL_MARK, "true"),))
            if (message := redact_message(str(error), self._names)) != str(error):
                _log.warning("%s: %s", method, error)
            context.abort(code := code_of(error), message[:_MAX_DETAILS_LENGTH])
        except grpc.RpcError:
            raise
        except Exception:
            _log.exception("%s failed", method)
            context.abort(
                code := Code.INTERNAL, "the server had an internal error; its log has the cause."
            )
        finally:
            self._metrics.calls.labels(method, code.name).inc()
            self._metrics.seconds.labels(method).observe(time.perf_counter() - started)
