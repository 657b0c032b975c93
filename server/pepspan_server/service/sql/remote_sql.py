"""Running a client's SQL query in a worker process, and relaying its rows."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from pepspan_engine.runtime.errors import PepspanError
from pepspan_server.service.refusals import Code, Refusal
from pepspan_server.service.settings import ServerSettings
from pepspan_server.service.sql import worker as sql_worker
from pepspan_server.store.finish_times import finish_times
from pepspan_server.store.hit_store import Store

_MAX_QUERY_LENGTH = 100_000


def arrow_streams(
    store: Path,
    served: Mapping[str, str],
    query: str,
    limits: ServerSettings,
    on_call_end: Callable[[Callable[[], None]], object],
    visible: Collection[str] | None = None,
) -> Iterator[bytes]:
    """Yield a query's result in parts, each a whole Arrow IPC stream.

    The worker is killed when its time is up or the call has ended. `served` holds the names of the
    server's indexes by their keys. `visible` holds the ids of the only searches that the caller may
    see, or is None for all.
    """
    if len(query) > _MAX_QUERY_LENGTH:
        raise Refusal(
            Code.RESOURCE_EXHAUSTED, f"a query may have {_MAX_QUERY_LENGTH:,} characters."
        )
    if "finished_at" in query.lower():
        _renew_finish_times(Store(store))
    request = {
        "store": str(store),
        "served": served,
        "query": query,
        "visible": None if visible is None else sorted(visible),
        "seconds": limits.sql_seconds,
        "megabytes": limits.sql_megabytes,
        "rows": limits.sql_rows,
    }
    with subprocess.Popen(
        [sys.executable, "-P", "-m", sql_worker.__name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"},
    ) as worker:
        assert worker.stdin and worker.stdout  # noqa: PT018
        timed_out = threading.Event()

        def time_out() -> None:
            timed_out.set()
            worker.kill()

        (timer := threading.Timer(limits.sql_seconds, time_out)).start()
        on_call_end(worker.kill)
        try:
            with suppress(BrokenPipeError), worker.stdin:
                worker.stdin.write(json.dumps(request).encode())
            while len(head := worker.stdout.read(sql_worker.FRAME.size)) == sql_worker.FRAME.size:
                kind, size = sql_worker.FRAME.unpack(head)
                if len(content := worker.stdout.read(size)) < size:
                    break
                if kind == sql_worker.ERROR:
                    code, message = json.loads(content)
                    raise Refusal(getattr(Code, code), message)
                yield content
            has_failed = worker.wait() != 0
        finally:
            timer.cancel()
            worker.kill()
    if has_failed and timed_out.is_set():
        raise Refusal(Code.DEADLINE_EXCEEDED, f"the query took more than {limits.sql_seconds} s.")
    if has_failed:
        raise Refusal(Code.RESOURCE_EXHAUSTED, "the query was stopped, most likely for its memory.")


def _renew_finish_times(store: Store) -> None:
    """Bring the cache up to date for the worker, which cannot write. It reports any fault."""
    with suppress(PepspanError):
        finish_times(store, store.listing().ids, may_write=True)
