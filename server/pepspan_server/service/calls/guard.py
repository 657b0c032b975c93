"""The interceptor of every call: token check, readiness check, waits, error codes and metrics."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import grpc

from pepspan_engine.runtime.errors import InputError, PepspanError
from pepspan_server.service.access import ANYONE, Tokens
from pepspan_server.service.calls.call import Call, Calls
from pepspan_server.service.metrics import Metrics
from pepspan_server.service.refusals import Code, Refusal, code_of
from pepspan_server.service.wire import REFUSAL_MARK

_MAX_DETAILS_LENGTH = 1500
"""The longest error message. It travels in a header, which clients limit to 8 kB once escaped."""

_log = logging.getLogger("pepspan.server")


class Guard(grpc.ServerInterceptor):
    """The interceptor that identifies callers, turns errors into statuses, and records metrics.

    pepspan's own handlers get a `Call` in place of gRPC's context. Health checks need no token,
    because load balancers carry none.
    """

    def __init__(self, tokens: Tokens, metrics: Metrics, redact: Callable[[str], str]) -> None:
        """`redact` takes the server's paths out of an error."""
        self._tokens, self._metrics, self._redact = tokens, metrics, redact
        self.calls, self.is_serving = Calls(), threading.Event()

    def intercept_service(self, continuation: Callable[[Any], Any], details: Any) -> Any:
        """Return the call's handler, wrapped in the checks.

        Each takes a stream of requests, which is the same on the wire. Otherwise gRPC itself would
        wait for a single request, on a thread that nothing could free.
        """
        if (handler := continuation(details)) is None:
            return None
        is_own = details.method.startswith("/pepspan.")
        kinds = (handler.request_streaming, handler.response_streaming)
        behaviour = getattr(handler, "_".join("stream" if each else "unary" for each in kinds))

        def answer(requests: Iterator[Any], call: Call) -> Any:
            taken = _taken(requests, call)
            if (request := taken if handler.request_streaming else next(taken, None)) is None:
                raise InputError("the call has no request.")
            return behaviour(request, call if is_own else call.context)

        def unary(requests: Iterator[Any], context: grpc.ServicerContext) -> Any:
            with self._call(details, is_own, context) as call:
                return answer(requests, call)

        def stream(requests: Iterator[Any], context: grpc.ServicerContext) -> Iterator[Any]:
            with self._call(details, is_own, context) as call:
                responses = answer(requests, call)
                try:
                    for response in responses:
                        with call.waiting():
                            yield response
                finally:
                    getattr(responses, "close", lambda: None)()

        coding = (handler.request_deserializer, handler.response_serializer)
        if handler.response_streaming:
            return grpc.stream_stream_rpc_method_handler(stream, *coding)
        return grpc.stream_unary_rpc_method_handler(unary, *coding)

    @contextmanager
    def _call(self, details: Any, is_own: bool, context: grpc.ServicerContext) -> Iterator[Call]:
        """Refuse the call or let it run, then report its error and count it."""
        method, token = details.method.rpartition("/")[2], _token_of(details)
        started, code = time.perf_counter(), Code.CANCELLED
        try:
            if (caller := ANYONE if token is None else self._tokens.caller(token)) is None:
                raise Refusal(Code.UNAUTHENTICATED, "the server needs a valid bearer token.")
            if is_own and not self.is_serving.is_set():
                raise Refusal(Code.UNAVAILABLE, "the server is warming up or shutting down.")
            call = Call(context, caller, self.is_serving)
            with self.calls.running(call, token), nullcontext() if is_own else call.waiting():
                yield call
            code = Code.OK
        except PepspanError as error:
            context.set_trailing_metadata(((REFUSAL_MARK, "true"),))
            code, message = code_of(error), self._redact(str(error))
            if message != str(error) or code is Code.PERMISSION_DENIED:
                _log.warning("%s from %s: %s", method, context.peer(), error)
            context.abort(code, message[:_MAX_DETAILS_LENGTH])
        except grpc.RpcError:
            raise
        except Exception:
            _log.exception("%s failed", method)
            context.abort(
                code := Code.INTERNAL, "the server had an internal error; its log has the cause."
            )
        finally:
            if token is not None:
                self._metrics.calls.labels(method, code.name).inc()
                self._metrics.seconds.labels(method).observe(time.perf_counter() - started)


def _token_of(details: Any) -> str | None:
    """Return a call's bearer token, which may be empty, or None for a health check."""
    if details.method.startswith("/grpc.health."):
        return None
    scheme, _, token = dict(details.invocation_metadata).get("authorization", "").partition(" ")
    return token if scheme == "Bearer" else ""


def _taken(requests: Iterator[Any], call: Call) -> Iterator[Any]:
    """Yield a call's requests, and mark the time before each as a wait."""
    while True:
        with call.waiting():
            request = next(requests, None)
        if request is None:
            return
        call.has_spoken = True
        yield request
