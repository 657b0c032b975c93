"""The commands `report` and `plot`, which draw a stored search."""

from pathlib import Path
from typing import Any

import click

from pepspan import api
from pepspan.cli import options, remote


@click.command()
@options.store_and_file
@options.connection()
@options.search_id
@click.option(
    "--max-spectra",
    type=int,
    default=api.REPORTED_SPECTRA,
    show_default=True,
    metavar="N",
    help="How many PSMs have their peaks in the page, at about 1 kB each.",
)
def report(store: Path | None, file: Path | None, **flags: Any) -> None:
    """Write a search as one self-contained HTML page.

    It shows identifications, error rates, proteins, events and annotated spectra, and needs
    neither the index, nor the runs, nor a network. Give STORE or else --server.
    """
    remote.write_file("report", store, file, flags)


@click.command()
@click.argument("store", type=options.PATH)
@click.argument("file", type=options.PATH)
@click.option(
    "--spectrum", type=int, required=True, metavar="N", help="The spectrum_index, counted from 0."
)
@click.option("--run", metavar="NAME", help="The spectrum's run, if the search has several.")
@options.search_id
def plot(store: Path, file: Path, **flags: Any) -> None:
    """Draw one spectrum with its annotation, score distribution and profile.

    FILE ends in .svg or .png.
    """
    api.plot(store, file, progress=True, **flags)
