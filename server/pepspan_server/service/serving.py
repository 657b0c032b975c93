"""Running a server: bind, warm up, serve, and stop without losing an acknowledged batch."""

import gc
import logging
import shutil
import ssl
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import grpc
from filelock import FileLock, Timeout
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import start_http_server

from pepspan_engine.runtime.errors import InputError, OutputError, SettingError
from pepspan_engine.runtime.folders import cache_folder
from pepspan_indexer.support.resources import Resources
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_proto.v1 import pepspan_pb2_grpc as pb_grpc
from pepspan_server.service import wire
from pepspan_server.service.catalog import Catalog
from pepspan_server.service.guard import Guard, read_tokens
from pepspan_server.service.metrics import Metrics
from pepspan_server.service.scheduling import FairPool
from pepspan_server.service.servicer import MOST_QUERIES, Servicer
from pepspan_server.service.settings import ServerSettings
from pepspan_server.service.sql import sandbox
from pepspan_server.store.hit_store import Store

_SERVICE = pb.DESCRIPTOR.services_by_name["Pepspan"].full_name
_GRACE_SECONDS = 5
_THREADS_FOR_SHORT_CALLS = 16
_CALLS_THAT_MAY_WAIT = 256
_OBJECTS_BETWEEN_COLLECTIONS = 1000
"""The garbage collector's threshold. The command line's is higher, and would give long pauses."""

_GIL_SLICE_SECONDS = 0.0002
"""The interpreter's switch interval.

With Python's default of 5 ms, each wait for the lock would use a live spectrum's whole budget.
"""

_OPTIONS = (
    ("grpc.max_receive_message_length", wire.MAX_MESSAGE_BYTES),
    ("grpc.so_reuseport", 0),
    # Pings free the stream of a PC that vanished without closing its connection.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
)
_log = logging.getLogger("pepspan.server")


def serve(
    indexes: Mapping[str, Path],
    store: Store,
    settings: ServerSettings,
    resources: Resources,
    stop: threading.Event,
) -> None:
    """Serve searches of the named `indexes`, and SQL over `store`, until `stop` is set."""
    metrics = Metrics()
    # Resolved paths have one spelling, so that they can be found in errors and redacted.
    store = Store(store.directory.resolve())
    indexes = {name: folder.resolve() for name, folder in indexes.items()}
    names = {folder: name for name, folder in indexes.items()}
    names |= {store.directory: store.directory.name, cache_folder(): "cache"}
    guard = Guard(read_tokens(settings.tokens) if settings.tokens else (), metrics, names)
    catalog = Catalog(indexes, resources.spare_bytes // 2, settings.max_candidates)
    threads = settings.max_streams + MOST_QUERIES + _THREADS_FOR_SHORT_CALLS
    server = grpc.server(
        ThreadPoolExecutor(threads, thread_name_prefix="pepspan-call"),
        interceptors=[guard],
        options=_OPTIONS,
        maximum_concurrent_rpcs=threads + _CALLS_THAT_MAY_WAIT,
    )
    port = _bind(server, settings)
    with ExitStack() as stack:
        stack.enter_context(_store_lock(store))
        servicer = Servicer(
            catalog,
            store,
            settings,
            FairPool(resources.threads),
            resources.spare_bytes // 4,
            metrics,
            names,
        )
        checks = health.HealthServicer()
        pb_grpc.add_PepspanServicer_to_server(servicer, server)
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        reflection.enable_server_reflection(
            [_SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME], server
        )
        metrics.cache_bytes.set_function(lambda: catalog.blocks.held_bytes)
        metrics.free_bytes.set_function(lambda: shutil.disk_usage(store.directory).free)
        stack.enter_context(_serving_metrics(metrics, settings))

        def set_health(status: int) -> None:
            for service in ("", _SERVICE):
                checks.set(service, status)

        set_health(health_pb2.HealthCheckResponse.NOT_SERVING)
        server.start()
        stack.callback(lambda: server.stop(_GRACE_SECONDS).wait())
        _log.info("listening on %s, warming up", settings.listen._replace(port=port))
        if not sandbox.IS_SUPPORTED:
            _log.warning("only Linux confines remote SQL; here its syntax check alone guards files")
        catalog.warm()
        if stop.is_set():
            return
        # What is loaded now is never freed, and collecting over it would stall a live spectrum.
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        sys.setswitchinterval(_GIL_SLICE_SECONDS)
        guard.is_serving.set()
        set_health(health_pb2.HealthCheckResponse.SERVING)
        _log.info("serving %s into %s", ", ".join(indexes), store.directory)

        # Waking now and then lets Windows deliver Ctrl-C.
        while not stop.wait(1):
            pass
        _log.info("shutting down")
        guard.is_serving.clear()
        set_health(health_pb2.HealthCheckResponse.NOT_SERVING)
        servicer.stop()


def _bind(server: grpc.Server, settings: ServerSettings) -> int:
    """Bind the server to its address, with TLS if there is a certificate, and return the port."""
    try:
        if settings.tls_cert is None or settings.tls_key is None:
            return server.add_insecure_port(str(settings.listen))
        # Check the files first: of bad ones, gRPC would only say that it cannot bind.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(
            settings.tls_cert, settings.tls_key, ""
        )
        pair = (settings.tls_key.read_bytes(), settings.tls_cert.read_bytes())
        return server.add_secure_port(str(settings.listen), grpc.ssl_server_credentials([pair]))
    except OSError as error:
        files = f"{settings.tls_cert} and {settings.tls_key}"
        raise InputError(
            f"{files} are not a certificate and an unencrypted key in PEM: {error.strerror}."
        ) from None
    except RuntimeError:
        raise SettingError(
            f"cannot listen on {settings.listen}; is it in use, or not this machine's?"
        ) from None


@contextmanager
def _store_lock(store: Store) -> Iterator[None]:
    """Create the store if need be, and hold the lock that keeps a second server out of it."""
    store.check_writable()
    store.create()
    try:
        lock = FileLock(store.directory / ".server.lock", blocking=False).acquire()
    except Timeout:
        raise OutputError(f"another server is using the store {store.directory}.") from None
    with lock:
        yield


@contextmanager
def _serving_metrics(metrics: Metrics, settings: ServerSettings) -> Iterator[None]:
    """Serve Prometheus metrics over HTTP during the block, if the settings ask for it."""
    if settings.metrics is None:
        yield
        return
    try:
        http, _ = start_http_server(settings.metrics.port, settings.metrics.host, metrics.registry)
    except OSError as error:
        raise SettingError(
            f"cannot serve metrics on {settings.metrics}: {error.strerror}."
        ) from None
    _log.info("metrics on %s", settings.metrics._replace(port=http.server_port))
    with http:
        try:
            yield
        finally:
            http.shutdown()
