"""Files for a client to keep: exports, reports, and the copy of a stored search.

`making.py` has `worker.py` write an export or a report, and `copies.py` lists the files of a copy.
Both read the search through `redacted_search.py`, so that no file holds a path of the server.
"""

from pepspan_server.service.downloads.copies import store_files
from pepspan_server.service.downloads.making import Download, made_download

__all__ = ["Download", "made_download", "store_files"]
