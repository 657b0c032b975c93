"""The command `combine`, which recomputes FDR over several searches."""

import time
from pathlib import Path
from typing import Any

import click

from pepspan import api
from pepspan.cli import options, summaries
from pepspan_server.settings import CombineSettings


@click.command()
@click.argument("store", type=options.PATH)
@click.argument("search_ids", nargs=-1, metavar="[SEARCH_ID]...")
@options.settings_of(CombineSettings)
def combine(store: Path, search_ids: tuple[str, ...], **flags: Any) -> None:
    """Recompute peptide and protein FDR over several searches of one index.

    Without SEARCH_ID these are all finished searches of STORE. The index is not needed. The result
    is added to STORE, with the views peptides, proteins and protein_runs.
    """
    started = time.monotonic()
    result = api.combine(store, search_ids, progress=True, **flags)
    summaries.print_stored_search(result, time.monotonic() - started, store)
