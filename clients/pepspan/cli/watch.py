"""The command `watch`."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from pepspan.cli import options
from pepspan.cli.options import PATH
from pepspan.cli.remote import take_client
from pepspan.progress import LINES
from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_server.readers.conversion import parse_converter
from pepspan_server.settings import SearchSettings

_POLL_SECONDS = 1.0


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
@options.convert
@options.settings_of(SearchSettings)
@options.model
def watch(
    folder: Path, index: str, settle: float, state: Path | None, once: bool, **flags: Any
) -> None:
    """Send each run that appears in FOLDER, or below it, as a search of its own."""
    from pepspan.remote.messages import ServerError
    from pepspan.remote.submission import TRANSIENT_CODES, settings_message
    from pepspan.remote.watch import STATE, Watcher

    client, convert = take_client(flags), flags.pop("convert")
    assert client is not None
    # Bad settings are refused before the first file arrives.
    settings_message(flags)
    if convert:
        parse_converter(convert)
    watcher = Watcher(folder, state or folder / STATE, client, index, flags, settle, LINES, convert)
    last_fault = ""
    with client, suppress(KeyboardInterrupt):
        while True:
            try:
                is_waiting, last_fault = watcher.poll(), ""
            except (ServerError, SettingError) as error:
                # Once it has begun, it outlasts whatever is changed on the server.
                fault = error.code if isinstance(error, ServerError) else str(error)
                if once or not (watcher.has_begun or fault in TRANSIENT_CODES):
                    raise
                if fault != last_fault:
                    LINES.warn(f"{error} Will keep trying.")
                is_waiting, last_fault = True, fault
            if once and not is_waiting:
                if watcher.refused:
                    raise InputError(f"not searched: {', '.join(watcher.refused)}.")
                return
            time.sleep(min(_POLL_SECONDS, settle + 0.1) * (5 if last_fault else 1))
