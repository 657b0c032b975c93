"""What a running server does unasked or on SIGHUP: its health, its reloading and its tidying."""

import logging
import threading
from collections.abc import Callable, Mapping
from pathlib import Path

from grpc_health.v1 import health, health_pb2

from pepspan_engine.runtime.errors import PepspanError
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service.access import Tokens
from pepspan_server.service.calls.call import Calls
from pepspan_server.service.catalog import Catalog
from pepspan_server.service.refusals import Code, Refusal

SERVICE = pb.DESCRIPTOR.services_by_name["Pepspan"].full_name

_log = logging.getLogger("pepspan.server")


class Upkeep:
    """The reloading of a server's tokens and indexes, and the health that it reports."""

    def __init__(
        self,
        indexes: Callable[[], Mapping[str, Path]],
        catalog: Catalog,
        tokens: Tokens,
        calls: Calls,
    ) -> None:
        """`indexes` returns the folder of each index to serve, which may change between calls."""
        self._indexes, self._catalog, self._tokens, self._calls = indexes, catalog, tokens, calls
        self._reloading, self._is_healthy = threading.Lock(), True
        self.health = health.HealthServicer()
        self.set_health(False)

    def set_health(self, is_healthy: bool) -> None:
        """Tell health checks whether the server can search."""
        if is_healthy != self._is_healthy:
            self._is_healthy, answers = is_healthy, health_pb2.HealthCheckResponse
            for service in ("", SERVICE):
                self.health.set(service, answers.SERVING if is_healthy else answers.NOT_SERVING)

    def reload(self) -> None:
        """Read the tokens and the indexes again. What cannot be read stays, and is raised last."""
        errors = list[PepspanError]()
        # A token is revoked at once, even while an earlier reload is still verifying an index.
        try:
            self._tokens.reload()
            self._calls.cancel_revoked(self._tokens)
        except PepspanError as error:
            errors.append(error)
        with self._reloading:
            try:
                errors += self._catalog.load(self._indexes())
            except PepspanError as error:
                errors.append(error)
        if errors:
            causes = " ".join(map(str, errors))
            _log.error("reloaded in part: %s", causes)
            raise Refusal(Code.FAILED_PRECONDITION, f"{causes} That part stays as it was.")
        _log.info("reloaded")

    def tend(self) -> None:
        """Check the indexes, free those that were replaced, and end the calls that have stalled."""
        self._calls.cancel_stalled()
        self.set_health(self._catalog.check())
        self._catalog.release()
