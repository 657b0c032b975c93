"""`pepspan rescore`, and what it says when it is done."""

import json
import shlex
from pathlib import Path
from typing import Any

import click

from pepspan.cli import options
from pepspan.cli.options import PATH
from pepspan.cli.summaries import say
from pepspan.readers.psms.settings import ReadingSettings
from pepspan.reporting import reporter
from pepspan_indexer.resources import Resources
from pepspan_server.rescore.settings import RescoreSettings

_EXAMPLE_QUERY = (
    "SELECT proforma, evalue, q_value, expected_fdr FROM rescored ORDER BY score DESC LIMIT 10"
)
_RATES = ("q_value", "engine_q_value", "expected_fdr")


@click.command()
@click.argument("psms", type=PATH)
@click.argument("spectra", type=PATH, nargs=-1, required=True)
@click.option("--store", type=PATH, metavar="DIR", required=True, help="Where the hits are added.")
@options.settings_of(ReadingSettings)
@options.settings_of(RescoreSettings)
@options.model
@options.settings_of(Resources)
def rescore(
    psms: Path, spectra: tuple[Path, ...], store: Path, model: str | None, **flags: Any
) -> None:
    """Give another engine's PSMs exact spectral probabilities and error rates.

    PSMS is mzIdentML, pepXML or a table (gzip too), and SPECTRA are the files that were searched.
    Modifications are taken from PSMS; the flags are for those that it leaves unsaid.
    """
    from pepspan.rescoring import RescoreJob, run_rescore

    with reporter(True) as report:
        search_id = run_rescore(RescoreJob(psms, spectra, store, model, flags), report)
    print_rescoring(store, search_id)


def print_rescoring(directory: Path, search_id: str) -> None:
    from pepspan_server.store import Store

    store = Store(directory)
    (search,) = store.read(search_id, "searches").to_pylist()
    facts, rows = json.loads(search["settings"]), store.read(search_id, "rescored")
    is_decoy, is_best = rows["is_decoy"].to_numpy(), rows["rank"].to_numpy() == 1
    within = {name: rows[name].to_numpy() <= facts["fdr"] for name in _RATES}
    targets = {name: (each & ~is_decoy).sum() for name, each in within.items()}
    percent = f"{facts['fdr'] * 100:g}%"

    say(f"\nRescored {len(rows):,} of {facts['psm_count']:,} PSMs, of {is_best.sum():,} spectra")
    for reason, count in facts["unmatched"].items():
        say(f"  {count:,} left out {reason}")
    for reason, count in facts["not_rescored"].items():
        say(f"  {count:,} not rescored: {reason}")
    say(f"  Precursor window: {facts['precursor_tol']}, isotope errors {facts['isotope_errors']}")
    say(f"  Search space: {facts['search_space']}")
    expected = f"  {targets['expected_fdr']:,} PSMs at {percent} expected FDR, by E-values alone"
    if is_decoy.any():
        say(f"  {targets['q_value']:,} PSMs at {percent} FDR, by {search['scored_by']}")
        if facts["engine_score"]:
            own = f"by the engine's {facts['engine_score']}"
            say(f"  {targets['engine_q_value']:,} PSMs at {percent} FDR, {own}")
        say(f"{expected}; {(within['expected_fdr'] & is_decoy).sum():,} decoys do as well")
    else:
        say(expected)
        say("  No decoys were found, so there are no q-values. If there are, give --decoy-prefix.")
    say(f"Search id:     {search_id}")
    say(f'All hits:      pepspan sql {shlex.quote(str(directory))} "{_EXAMPLE_QUERY}"')
