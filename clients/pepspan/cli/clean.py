"""The command that writes cleaned spectra."""

from pathlib import Path

import click

from pepspan.cli.options import PATH
from pepspan.reporting import reporter


@click.command()
@click.argument("store", type=PATH)
@click.argument("file", type=PATH)
@click.argument("spectra", type=PATH, nargs=-1)
@click.option("--search-id", metavar="ID", help="Which search of the store. [default: the latest]")
def clean(store: Path, file: Path, spectra: tuple[Path, ...], search_id: str | None) -> None:
    """Write a search's spectra to the MGF FILE, without the peaks that look like noise.

    The search's confident hits teach which peaks are fragment ions. SPECTRA are needed only for
    runs that have moved since the search.
    """
    from pepspan.cleaning import run_cleaning

    with reporter(True) as progress:
        run_cleaning(store, file, spectra, search_id, progress)
