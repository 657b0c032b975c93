"""`pepspan report`: one HTML file that holds its data, script and style, and loads nothing."""

import base64
import gzip
import hashlib
import html
import json
import math
from collections import Counter
from importlib import resources
from itertools import chain
from pathlib import Path, PurePath
from string import Template
from typing import Any

import numpy as np

from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.atomic import write_whole, writing
from pepspan_server.reports import genome, matches, quantities, statistics
from pepspan_server.reports.checks import check_has_psms, check_target
from pepspan_server.reports.stored import has_peaks, scoring_methods
from pepspan_server.store.hit_store import Store
from pepspan_server.store.overview import first_of_each_spectrum, median_error
from pepspan_server.store.stored_search import Row, StoredSearch
from pepspan_server.task import Task

DEFAULT_MOST_SPECTRA = 2000
"""The number of PSMs whose peaks a report holds, if a remote client names none."""

_SCRIPTS = (
    *("dom", "charts", "table", "statistics", "spectrum", "evidence", "matches"),
    *("quantities", "proteins", "gene", "genome", "main"),
)
"""The scripts in `assets`, which are joined in this order and share one scope."""
_PLAIN = frozenset((str, int, bool, type(None)))


def write_report(
    store: Path, target: Path, search_id: str | None, most_spectra: int, progress: Progress
) -> None:
    """Write the report of a stored search, with the peaks of up to `most_spectra` PSMs."""
    if most_spectra < 0:
        raise SettingError(f"--max-spectra {most_spectra} is negative; give 0 or more.")
    search = StoredSearch(stored := Store(store), find_reported(stored, search_id, progress))
    check_target(search, target, (".html", ".htm"))
    draw_report(search, target, most_spectra, progress)


def find_reported(store: Store, search_id: str | None, progress: Progress) -> str:
    """Return `search_id` if the store has it, or else its latest search, or else combination."""
    store.check_readable()
    later = None
    for name in reversed(store.search_ids() if search_id is None else []):
        if (task := store.task_name(name)) == Task.SEARCH:
            if later:
                progress.note(
                    f"This is the search {name}; for the combination give --search-id {later}"
                )
            return name
        later = later or (name if task == Task.COMBINE else None)
    return store.find(search_id or later)


def draw_report(search: StoredSearch, target: Path, most_spectra: int, progress: Progress) -> None:
    """Write the report of a search or a combination to `target`, whatever is there now."""
    if search.task is not Task.COMBINE:
        check_has_psms(search)
    progress.stage("Drawing the report")
    page = _page(search, contents(search, most_spectra))
    with writing(str(target)):
        write_whole(target, page.encode())
    progress.note(f"Report: {target}")


def contents(search: StoredSearch, most_spectra: int) -> Row:
    """Return all data that the page shows."""
    groups, record = matches.proteins(search), search.record
    # Reports are shared, so the index is named without its folders, which may be private.
    names = {key: PurePath(search.settings[key]).name for key in search.settings.keys() & {"index"}}
    if (design := search.settings.get("design", "none")) != "none":
        # A design is a whole table, which may have folders too. The page lists its samples.
        names["design"] = f"{len(design.splitlines()) - 1:,} rows"
    has_psms = search.task is Task.SEARCH
    return {
        "id": search.id,
        "finished": f"{record['finished_at']:%Y-%m-%d %H:%M} UTC",
        "version": record["pepspan_version"],
        "scoredBy": record["scored_by"],
        "fdr": search.fdr,
        "hasPeaks": has_peaks(search),
        "settings": {key: str(value) for key, value in _spelled(search.settings | names).items()},
        "runs": _runs(search),
        "failures": search.read("failed_runs")["error"].to_pylist(),
        "classes": statistics.classes(search),
        "errors": statistics.precursor_errors(search),
        "calibration": statistics.calibration(search),
        "shifts": [row | {"shift": f"{row['shift']:+z.4f}"} for row in search.rows("mass_shifts")],
        "genome": genome.genome(search) if has_psms else None,
        "proteins": groups,
        "matches": matches.matches(search, groups, most_spectra) if has_psms else None,
        "quantities": quantities.quantities(search, groups),
    }


def _spelled(settings: Row) -> Row:
    """Return the settings with each list joined into one text."""
    return {k: " ".join(v) or "none" if isinstance(v, list) else v for k, v in settings.items()}


def _runs(search: StoredSearch) -> list[Row]:
    """Return a row for each run: its spectra, identifications, median error and methods."""
    psms = search.psms
    psms = first_of_each_spectrum(psms.filter(search.is_accepted(psms)))
    owner, error = psms["run"].to_numpy(), psms["precursor_error_ppm"].to_numpy()
    spectra = 1 + psms["paired_index"].is_valid().to_numpy()
    in_runs = search.accepted("protein_runs", search.read("protein_runs", "group_id", "run"))
    groups, found = Counter(in_runs["run"].to_pylist()), []
    for name, run in search.runs.items():
        own, skipped = owner == name, json.loads(run["skipped"])
        methods = chain(*scoring_methods(search, name, False), *scoring_methods(search, name, True))
        found.append(
            {
                "run": name,
                "spectra": run["spectra"],
                "identified": spectra[own].sum(),
                "groups": groups[name],
                "error": median_error(error[own]),
                "methods": "; ".join(dict.fromkeys(map(str, methods))),
                "skipped": "; ".join(f"{count:,} with {why}" for why, count in skipped.items()),
            }
        )
    return found


def _page(search: StoredSearch, data: Row) -> str:
    """Return the HTML of the report.

    No name from a user's file can become markup: the data is embedded as base64, and the script
    puts it into text nodes.
    """
    script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    style, text = _asset("page.css"), json.dumps(_rounded(data), separators=(",", ":"))
    return Template(_asset("page.html")).substitute(
        search_id=html.escape(search.id),
        style=style,
        style_hash=_hash(style),
        script=script,
        script_hash=_hash(script),
        data=base64.b64encode(gzip.compress(text.encode(), 5, mtime=0)).decode(),
    )


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    """Return the hash by which the Content Security Policy allows a script or a style."""
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _rounded(value: Any) -> Any:
    """Return `value` in the types of JSON, with floats rounded to the 4 digits that are shown."""
    if isinstance(value, float):
        return float(f"{value:.4g}") if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        return _rounded(value.tolist()) if value.dtype.kind == "f" else value.tolist()
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [each if type(each) in _PLAIN else _rounded(each) for each in value]
    return value
