"""pepspan identifies peptides from tandem mass spectra.

The names here are the whole public Python API. Every other module, in this package and in the
`pepspan_*` packages, is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pepspan.api import (
    SearchResult,
    clean,
    combine,
    connect,
    denovo,
    dictionary,
    export,
    index,
    plot,
    report,
    rescore,
    search,
    sql,
    train,
    verify,
)
from pepspan.failures import PartialFailure
from pepspan.settings_file import read_settings
from pepspan_engine.runtime.errors import PepspanError

if TYPE_CHECKING:
    from pepspan.remote.client import Client
    from pepspan.remote.messages import Hit, IndexInfo, ServerError, Spectrum
    from pepspan.remote.stream import SearchStream
    from pepspan_server.store.summary import SearchInfo

__all__ = [
    "Client",
    "Hit",
    "IndexInfo",
    "PartialFailure",
    "PepspanError",
    "SearchInfo",
    "SearchResult",
    "SearchStream",
    "ServerError",
    "Spectrum",
    "clean",
    "combine",
    "connect",
    "denovo",
    "dictionary",
    "export",
    "index",
    "plot",
    "read_settings",
    "report",
    "rescore",
    "search",
    "sql",
    "train",
    "verify",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import a name of the gRPC client when it is first used, since gRPC is slow to load."""
        if name not in __all__:
            raise AttributeError(f"module 'pepspan' has no attribute {name!r}")
        return getattr(import_module("pepspan.remote.client"), name)
