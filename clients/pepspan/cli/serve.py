"""The command `serve`."""

import logging
import os
import signal
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from pepspan.cli import options
from pepspan.cli.options import PATH
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import resolve, split
from pepspan_indexer.support.resources import Resources
from pepspan_server.service.settings import ServerSettings


@click.command()
@click.option(
    "--index",
    "indexes",
    multiple=True,
    required=True,
    metavar="NAME=DIR",
    help="An index to serve, under a name for clients. Repeat for several.",
)
@click.option(
    "--store", type=PATH, required=True, metavar="DIR", help="The store that results are added to."
)
@options.settings_of(ServerSettings)
@options.settings_of(Resources)
def serve(indexes: tuple[str, ...], store: Path, **flags: Any) -> None:
    """Keep indexes loaded, and serve searches and SQL over gRPC until SIGTERM or Ctrl-C.

    SIGHUP, or `pepspan reload`, makes it read the indexes and the tokens again.
    """
    server_flags, limits = split(flags, ServerSettings, Resources)
    settings, resources = resolve(ServerSettings, server_flags), resolve(Resources, limits)
    # Arrow's own allocator holds on to memory for each thread, which adds up in a server.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    stop, reload = threading.Event(), threading.Event()
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, lambda *_: stop.set())
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: reload.set())
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("pepspan").setLevel(logging.INFO)

    from pepspan_server.service import serving
    from pepspan_server.store.hit_store import Store

    current = options.current_value("indexes")
    serving.serve(lambda: _named(current()), Store(store), settings, resources, stop, reload)


def _named(indexes: Sequence[str]) -> dict[str, Path]:
    """Return the folder of each index by its name."""
    named = {
        name: Path(folder)
        for name, _, folder in (each.partition("=") for each in indexes)
        if name and folder
    }
    if not 0 < len(named) == len(indexes):
        raise SettingError("give each --index as NAME=DIR, with a name of its own.")
    return named
