"""The commands `searches` and `reload`, and the client that connection flags name."""

import shlex
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pepspan import api
from pepspan.cli import options
from pepspan_engine.runtime.errors import SettingError
from pepspan_server.store.summary import SearchInfo

if TYPE_CHECKING:
    from pepspan.remote.client import Client

_HEADINGS = ("SEARCH", "STATUS", "INDEX", "OWNER", "AGE", "PSMS", "FILES", "NOTE")
_AGE_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))


def take_client(flags: dict[str, Any]) -> "Client | None":
    """Remove a connection's flags from `flags`, and return its client if they name a server."""
    address, tls, tls_ca = (flags.pop(name) for name in ("server", "tls", "tls_ca"))
    if address is None:
        if tls or tls_ca:
            raise SettingError("--tls and --tls-ca go with --server.")
        return None
    from pepspan.remote.client import Client

    return Client(address, tls=tls, tls_ca=tls_ca)


def connection_words(flags: dict[str, Any]) -> str:
    """Return a connection's flags as they would be typed."""
    words = ["--server", str(flags["server"]), *["--tls"] * flags["tls"]]
    return shlex.join(words + (["--tls-ca", str(flags["tls_ca"])] if flags["tls_ca"] else []))


def write_file(
    command: str, first: Path | None, second: Path | None, flags: dict[str, Any]
) -> None:
    """Run `export` or `report` with the arguments STORE FILE, or with --server and FILE."""
    client = take_client(flags)
    if client and first and not second:
        with client:
            getattr(client, command)(first, progress=True, **flags)
    elif first and second and not client:
        getattr(api, command)(first, second, progress=True, **flags)
    else:
        raise SettingError("give a STORE or else --server, and the FILE to write.")


@click.command()
@options.connection(default="127.0.0.1:50051")
@click.option("--latest", type=int, metavar="N", help="List only the newest N. [default: all]")
@click.option("--cancel", metavar="ID", help="End an unfinished search permanently.")
@click.option("--delete", metavar="ID", help="Remove a search that has ended, and its hits.")
def searches(latest: int | None, cancel: str | None, delete: str | None, **flags: Any) -> None:
    """List a server's searches, after cancelling or deleting one if asked.

    Each line has the id, status, index or task, owner, age, accepted PSMs and files, and then the
    progress or the reason for a failure.
    """
    from pepspan.remote.messages import ServerError

    client = take_client(flags)
    assert client is not None
    with client:
        if cancel:
            client.cancel(cancel)
        if delete:
            client.delete(delete)
        try:
            rows = list(map(_cells, client.searches(latest=latest)))
        except ServerError as error:
            # A token that may only send has done what it was asked.
            if error.code != "PERMISSION_DENIED" or not (cancel or delete):
                raise
            rows = []
    # Scripts read the lines, so only a terminal gets headings.
    rows = [_HEADINGS, *rows] if rows and sys.stdout.isatty() else rows
    widths = [min(max(map(len, column)), 40) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.echo("  ".join(cells).rstrip())


def _cells(info: SearchInfo) -> tuple[str, ...]:
    """Return a search's line of the list, without any character that could steer a terminal."""
    files, more = info.files[:1], len(info.files) - 1
    cells = (
        info.search_id,
        f"{info.status:10}",
        info.settings.get("index") or info.task,
        info.owner or "-",
        _age(info.started_at),
        "-" if info.psms is None else str(info.psms),
        " ".join(files + [f"+{more}"] * (more > 0)) or "-",
        info.failure or info.progress or " ".join(info.failed_runs.values()),
    )
    return tuple("".join(c if c.isprintable() else " " for c in cell) for cell in cells)


def _age(started_at: datetime | None) -> str:
    if started_at is None:
        return "-"
    seconds = max((datetime.now(UTC) - started_at).total_seconds(), 0)
    unit, size = next((each for each in _AGE_UNITS if seconds >= 2 * each[1]), _AGE_UNITS[-1])
    return f"{seconds // size:.0f}{unit}"


@click.command()
@options.connection(default="127.0.0.1:50051")
def reload(**flags: Any) -> None:
    """Have a server read its indexes and its tokens again, as SIGHUP does.

    Open searches finish on the index that they began with.
    """
    client = take_client(flags)
    assert client is not None
    with client:
        click.echo(
            f"Reloaded; serving {', '.join(each.name for each in client.reload())}", err=True
        )
