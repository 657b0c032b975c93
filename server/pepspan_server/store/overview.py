"""The few figures of a finished search that a list of many searches shows."""

from collections import Counter
from pathlib import PureWindowsPath
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_server.store.stored_search import Row, StoredSearch
from pepspan_server.task import Task

_COLUMNS = ("run", "spectrum_index", "paired_index", "precursor_error_ppm", "is_decoy", "q_value")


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
    best = first_of_each_spectrum(psms)
    names, errors = best["run"].to_numpy(), best["precursor_error_ppm"].to_numpy()
    identified = Counter([*names, *names[best["paired_index"].is_valid().to_numpy()]])

    def figures(run: str, spectra: int) -> RunFigures:
        return RunFigures(run, spectra, identified[run], median_error(errors[names == run]))

    return Overview(files, len(psms), [figures(row["run"], row["spectra"]) for row in runs], failed)


def first_of_each_spectrum(psms: pa.Table) -> pa.Table:
    """Return of each spectrum the first of these rows of `psms`, which has their lowest rank."""
    run, spectrum = psms["run"].to_numpy(), psms["spectrum_index"].to_numpy()
    is_first = np.ones(len(psms), bool)
    is_first[1:] = (run[1:] != run[:-1]) | (spectrum[1:] != spectrum[:-1])
    return psms.filter(is_first)


def median_error(errors: np.ndarray) -> float | None:
    """Return the median of the precursor errors that are known; second peptides have none."""
    known = errors[~np.isnan(errors)]
    return float(np.median(known)) if len(known) else None
