"""The commands `serve`, `watch` and `searches`, and the client that connection flags name."""

import logging
import os
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pepspan.cli import options
from pepspan.cli.options import PATH
from pepspan.progress import LINES
from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_engine.runtime.settings import resolve, split
from pepspan_indexer.support.resources import Resources
from pepspan_server.service.settings import ServerSettings
from pepspan_server.settings import SearchSettings

if TYPE_CHECKING:
    from pepspan.remote.client import Client

_POLL_SECONDS = 1.0


def take_client(flags: dict[str, Any]) -> "Client | None":
    """Remove a connection's flags from `flags`, and return its client if they name a server."""
    address, tls, tls_ca = (flags.pop(name) for name in ("server", "tls", "tls_ca"))
    if address is None:
        if tls or tls_ca:
            raise SettingError("--tls and --tls-ca go with --server.")
        return None
    from pepspan.remote.client import Client

    return Client(address, tls=tls, tls_ca=tls_ca)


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
    """Keep indexes loaded, and serve searches and SQL over gRPC until SIGTERM or Ctrl-C."""
    server_flags, limits = split(flags, ServerSettings, Resources)
    settings, resources = resolve(ServerSettings, server_flags), resolve(Resources, limits)
    named = {
        name: Path(folder)
        for name, _, folder in (each.partition("=") for each in indexes)
        if name and folder
    }
    if len(named) < len(indexes):
        raise SettingError("give each --index as NAME=DIR, with a name of its own.")
    # Arrow's own allocator holds on to memory for each thread, which adds up in a server.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    stop = threading.Event()
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, lambda *_: stop.set())
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("pepspan").setLevel(logging.INFO)

    from pepspan_server.service import serving
    from pepspan_server.store.hit_store import Store

    serving.serve(named, Store(store), settings, resources, stop)


@click.command()
@click.argument("folder", type=PATH)
@click.option("--index", required=True, metavar="NAME", help="The server's name for an index.")
@options.connection(default="127.0.0.1:50051")
@click.option(
    "--settle",
    type=click.FloatRange(0),
    default=10,
    show_default=True,
    metavar="SECONDS",
    help="How long a file must stay unchanged before it is sent.",
)
@click.option(
    "--state",
    type=PATH,
    metavar="FILE",
    help="The record of the files that were sent. [default: in FOLDER]",
)
@click.option("--once", is_flag=True, help="Stop when the files that are there have been sent.")
@options.settings_of(SearchSettings)
@options.model
def watch(
    folder: Path, index: str, settle: float, state: Path | None, once: bool, **flags: Any
) -> None:
    """Send each spectrum file that appears in FOLDER, or below it, as a search of its own."""
    from pepspan.remote.client import TRANSIENT_CODES, settings_message
    from pepspan.remote.messages import ServerError
    from pepspan.remote.watch import STATE, Watcher

    client = take_client(flags)
    assert client is not None
    settings_message(flags)  # Refuses bad settings before the first file arrives.
    watcher = Watcher(folder, state or folder / STATE, client, index, flags, settle, LINES)
    is_checked, last_code = False, ""
    with client, suppress(KeyboardInterrupt):
        while True:
            try:
                if not is_checked and index not in (names := [i.name for i in client.indexes()]):
                    raise SettingError(
                        f'the server has no index "{index}", only {", ".join(names)}.'
                    )
                is_checked = True
                is_waiting, last_code = watcher.poll(), ""
            except ServerError as error:
                if once or error.code not in TRANSIENT_CODES:
                    raise
                if error.code != last_code:
                    LINES.warn(f"{error} Will keep trying.")
                is_waiting, last_code = True, error.code
            if once and not is_waiting:
                if watcher.refused:
                    raise InputError(f"not searched: {', '.join(watcher.refused)}.")
                return
            time.sleep(min(_POLL_SECONDS, settle + 0.1) * (5 if last_code else 1))


@click.command()
@options.connection(default="127.0.0.1:50051")
@click.option("--cancel", metavar="ID", help="End an unfinished search permanently.")
@click.option("--delete", metavar="ID", help="Remove a search that has ended, and its hits.")
def searches(cancel: str | None, delete: str | None, **flags: Any) -> None:
    """List a server's searches, after cancelling or deleting one if asked."""
    client = take_client(flags)
    assert client is not None
    with client:
        if cancel:
            client.cancel(cancel)
        if delete:
            client.delete(delete)
        for info in client.searches():
            click.echo(
                f"{info.search_id}  {info.status:10}  {info.settings.get('index') or info.task}"
            )
