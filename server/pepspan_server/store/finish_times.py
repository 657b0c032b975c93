"""When each search finished, cached so that the latest few are found without opening them all.

A search never changes, so an entry cannot become wrong. The cache only chooses searches; their rows
are still read from their own files. It may be missing, behind, damaged or unwritable at any time.
"""

import json
import zlib
from contextlib import suppress

import pyarrow as pa

from pepspan_engine.runtime.errors import OutputError, PepspanError
from pepspan_server.store.hit_store import Store

FINISH_TIMES = ".finish-times"

_MOST_UNCACHED = 8
"""The cache is written again once it lacks more searches than this."""


def finish_times(store: Store, ids: set[str], may_write: bool) -> dict[str, int]:
    """Return the finishing times of those searches, in milliseconds, as far as they can be read."""
    times = _load(store)
    for search_id in times.keys() - ids:
        del times[search_id]
    known = len(times)
    for search_id in sorted(ids - times.keys()):
        with suppress(PepspanError):
            column = store.read(search_id, "searches", ["finished_at"])[0].drop_null()
            if len(column) == 1:
                times[search_id] = column.cast(pa.int64())[0].as_py()
    if may_write and len(times) - known > _MOST_UNCACHED:
        with suppress(OutputError):
            store.put(FINISH_TIMES, zlib.compress(json.dumps(times).encode(), 0))
    return times


def _load(store: Store) -> dict[str, int]:
    """Return the cache, or nothing if it cannot be used. zlib's frame gives it a checksum."""
    try:
        return dict(json.loads(zlib.decompress((store.directory / FINISH_TIMES).read_bytes())))
    except (OSError, ValueError, TypeError, zlib.error):
        return {}
