"""The few figures of a finished search that a list of many searches shows."""

from collections import Counter
from pathlib import PureWindowsPath
from typing import NamedTuple

import numpy as np

from pepspan_server.store.stored_search import Row, StoredSearch
from pepspan_server.task import Task

_COLUMNS = ("run", "rank", "paired_index", "precursor_error_ppm", "is_decoy", "q_value")


class RunFigures(NamedTuple):
    """How well one run went."""

    run: str
    spectra: int
    identified: int
    """The spectra with an accepted PSM."""
    error_ppm: float | None
    """The median precursor error of those PSMs, if there are any."""


class Overview(NamedTuple):
    """A search's files and, if its task is `search`, its accepted PSMs and its runs' figures."""

    files: list[str]
    psms: int | None
    runs: list[RunFigures]
    failed_runs: list[Row]


def overview_of(search: StoredSearch) -> Overview:
    """Return the overview of a finished search."""
    runs, failed = search.rows("runs", "run", "source", "spectra"), search.rows("failed_runs")
    files = [PureWindowsPath(row["source"] or row["run"]).name for row in (*runs, *failed)]
    if search.record["task"] != Task.SEARCH:
        return Overview(files, None, [], failed)
    psms = search.accepted("psms", search.read("psms", *_COLUMNS))
    best = psms.filter(psms["rank"].to_numpy() == 1)
    names, errors = best["run"].to_numpy(), best["precursor_error_ppm"].to_numpy()
    identified = Counter([*names, *names[best["paired_index"].is_valid().to_numpy()]])

    def figures(run: str, spectra: int) -> RunFigures:
        error = float(np.median(errors[names == run])) if identified[run] else None
        return RunFigures(run, spectra, identified[run], error)

    return Overview(files, len(psms), [figures(row["run"], row["spectra"]) for row in runs], failed)
