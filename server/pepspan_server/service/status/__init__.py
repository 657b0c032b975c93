"""The status page: searches, instruments and indexes, read-only over HTTP.

`listener.py` accepts connections, `answers.py` answers their requests, and `page.py` fills the
template in `assets` with what a `StatusSource` gives.
"""

from pepspan_server.service.status.serving import serving_status
from pepspan_server.service.status.source import StatusSource

__all__ = ["StatusSource", "serving_status"]
