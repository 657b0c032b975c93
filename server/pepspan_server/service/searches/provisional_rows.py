"""A stream's rows of the view `provisional_psms`, gathered so that they make few files."""

import logging
import threading
import time
from collections import defaultdict
from typing import Any

from pepspan_engine.runtime.errors import PepspanError
from pepspan_server.service.searches.journal import Journal
from pepspan_server.store.hit_store import UNFINISHED
from pepspan_server.store.schema import make_table

_FLUSH_SECONDS, _FLUSH_SHARE = 1.0, 0.01
"""How long rows are gathered. It grows with a stream's age, so that hours of streaming make
hundreds of files and not thousands.
"""

_log = logging.getLogger("pepspan.server")


class ProvisionalRows:
    """The provisional hits of one search that are not yet on disk."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._opened_at = journal, time.monotonic()
        self._unflushed: defaultdict[str, list[Any]] = defaultdict(list)

    def add(self, columns: dict[str, list[Any]]) -> None:
        """Queue hits, to be written a little later."""
        with self._journal.lock:
            if not self._unflushed:
                age = time.monotonic() - self._opened_at
                timer = threading.Timer(_FLUSH_SECONDS + age * _FLUSH_SHARE, self.flush)
                timer.daemon = True
                timer.start()
            for name, values in columns.items():
                self._unflushed[name] += values

    def flush(self) -> None:
        """Write the queued hits, unless the search has ended."""
        with self._journal.lock:
            columns, self._unflushed = self._unflushed, defaultdict(list)
            try:
                if columns and self._journal.is_present and self._journal.status == UNFINISHED:
                    self._journal.add_provisional(make_table("provisional_psms", columns))
            except PepspanError as error:
                _log.warning(
                    "search %s: provisional hits not shown: %s", self._journal.search_id, error
                )
