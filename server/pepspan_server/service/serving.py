"""Running a server: bind, warm up, serve, and stop without losing an acknowledged batch."""

import gc
import logging
import shutil
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import grpc
from filelock import FileLock, Timeout
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import start_http_server

from pepspan_engine.runtime.ahead.everything import compile_all
from pepspan_engine.runtime.errors import OutputError, PepspanError, SettingError
from pepspan_engine.runtime.folders import cache_folder
from pepspan_indexer.manifest import read_manifest
from pepspan_indexer.support.resources import Resources
from pepspan_proto.v1 import pepspan_pb2_grpc as pb_grpc
from pepspan_server.service import wire
from pepspan_server.service.access import ANYONE, Tokens
from pepspan_server.service.calls.call import MOST_CALLS
from pepspan_server.service.calls.guard import Guard
from pepspan_server.service.calls.slots import Slots
from pepspan_server.service.catalog import Catalog
from pepspan_server.service.certificate import Certificate
from pepspan_server.service.metrics import Metrics
from pepspan_server.service.scheduling import FairPool
from pepspan_server.service.searches.journals import Journals
from pepspan_server.service.searches.open_search import Capacity
from pepspan_server.service.searches.uploads import resume_uploads
from pepspan_server.service.servicer import Servicer
from pepspan_server.service.settings import ServerSettings
from pepspan_server.service.sql import sandbox
from pepspan_server.service.status import serving_status
from pepspan_server.service.upkeep import SERVICE, Upkeep
from pepspan_server.store.hit_store import Store

_GRACE_SECONDS = 5
_SPARE_THREADS = 64
"""Threads for the calls that arrive while others are still giving way."""
_LISTED_AT_START = 100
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
    indexes: Callable[[], Mapping[str, Path]],
    store: Store,
    settings: ServerSettings,
    resources: Resources,
    stop: threading.Event,
    reload: threading.Event,
) -> None:
    """Serve searches of the named indexes, and SQL over `store`, until `stop` is set.

    Whenever `reload` is set, the tokens are read again, and so is what `indexes` then returns.
    """
    folders = indexes()
    for folder in folders.values():
        read_manifest(folder)
    _allow_open_files()
    # A resolved path has one spelling, so that it can be found in errors and redacted.
    store, metrics, tokens = Store(store.directory.resolve()), Metrics(), Tokens(settings.tokens)
    names = {store.directory: store.directory.name, cache_folder(): "cache"}
    names |= {settings.tokens: settings.tokens.name} if settings.tokens else {}
    catalog = Catalog(resources.spare_bytes // 2, settings.max_candidates, names)
    guard = Guard(tokens, metrics, catalog.redact)
    threads = ThreadPoolExecutor(MOST_CALLS + _SPARE_THREADS, thread_name_prefix="pepspan-call")
    server = grpc.server(threads, interceptors=[guard], options=_OPTIONS)
    chain, key = settings.tls_cert, settings.tls_key
    port = _bind(server, settings, tls := Certificate(chain, key) if chain and key else None)
    with ExitStack() as stack:
        stack.enter_context(_store_lock(store))
        upkeep = Upkeep(indexes, catalog, tokens, guard.calls)
        pool, slots = FairPool(resources.threads), Slots(settings.max_streams)
        capacity = Capacity(pool, slots, resources.spare_bytes // 4, metrics)
        servicer = Servicer(catalog, Journals(store), capacity, settings, upkeep.reload)
        pb_grpc.add_PepspanServicer_to_server(servicer, server)
        health_pb2_grpc.add_HealthServicer_to_server(upkeep.health, server)
        reflection.enable_server_reflection(
            [SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME], server
        )
        metrics.cache_bytes.set_function(lambda: catalog.blocks.held_bytes)
        metrics.free_bytes.set_function(lambda: shutil.disk_usage(store.directory).free)
        stack.enter_context(_serving_metrics(metrics, settings))
        if page := settings.status:
            own = stack.enter_context(serving_status(page, tls, tokens, servicer.readouts))
            _log.info("status page on http%s://%s/", "s" * bool(tls), page._replace(port=own))

        server.start()
        stack.callback(lambda: server.stop(_GRACE_SECONDS).wait())
        _log.info("listening on %s, warming up", settings.listen._replace(port=port))
        compile_all(resources.threads, resources.compiling_bytes, stop)
        if not stop.is_set():
            _warm_up(servicer, folders)
        if stop.is_set():
            return
        resume_uploads(servicer.searches, settings)
        guard.is_serving.set()
        upkeep.set_health(True)
        _log.info("serving %s into %s", ", ".join(folders), store.directory)
        _run(upkeep, servicer, stop, reload)
        _log.info("shutting down")
        guard.is_serving.clear()
        upkeep.set_health(False)
        servicer.searches.stop()


def _warm_up(servicer: Servicer, indexes: Mapping[str, Path]) -> None:
    """Load the indexes and the latest searches, and set the interpreter up for short answers."""
    if not sandbox.IS_SUPPORTED:
        _log.warning("only Linux confines remote SQL; here its syntax check alone guards files")
    for error in servicer.catalog.load(indexes):
        raise error
    servicer.readouts.listed(ANYONE, _LISTED_AT_START)
    # What is loaded now is seldom freed, and collecting over it would stall a live spectrum.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.setswitchinterval(_GIL_SLICE_SECONDS)


def _run(
    upkeep: Upkeep, servicer: Servicer, stop: threading.Event, reload: threading.Event
) -> None:
    """Tend the server until `stop` is set. Waking each second also lets Windows deliver Ctrl-C."""

    def reload_quietly() -> None:
        with suppress(PepspanError):  # It has been logged.
            upkeep.reload()

    while not stop.wait(1):
        if reload.is_set():
            reload.clear()
            threading.Thread(target=reload_quietly, daemon=True).start()
        try:
            upkeep.tend()
            servicer.searches.tend()
        except Exception:
            _log.exception("upkeep failed")


def _allow_open_files() -> None:
    """Raise the limit on open files as far as is allowed: each file of an index stays open."""
    if sys.platform == "linux":
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def _bind(server: grpc.Server, settings: ServerSettings, tls: Certificate | None) -> int:
    """Bind the server to its address, with TLS if there is a certificate, and return the port."""
    try:
        if tls is None:
            return server.add_insecure_port(str(settings.listen))
        return server.add_secure_port(str(settings.listen), tls.credentials())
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
