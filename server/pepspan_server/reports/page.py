"""One HTML file that holds its data, its script and its style, and may load nothing else."""

import base64
import gzip
import hashlib
import html
import json
import math
from importlib import resources
from pathlib import Path, PurePath
from string import Template
from typing import Any

import numpy as np

from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.support.atomic import write_whole, writing
from pepspan_server.reports import genome, matches, statistics
from pepspan_server.reports.stored import Row, StoredSearch

_SCRIPTS = (
    *("dom", "charts", "table", "statistics", "spectrum", "matches"),
    *("proteins", "gene", "genome", "main"),
)
"""They share one scope, in this order."""
_PLAIN = frozenset((str, int, bool, type(None)))


def write_report(
    store: Path, target: Path, search_id: str | None, most_spectra: int, progress: Progress
) -> None:
    if most_spectra < 0:
        raise SettingError(f"--max-spectra {most_spectra} is negative; give 0 or more.")
    search = StoredSearch(store, search_id)
    search.check_target(target, (".html", ".htm"))
    progress.stage("Drawing the report")
    page = _page(search, contents(search, most_spectra))
    with writing(str(target)):
        write_whole(target, page.encode())
    progress.note(f"Report: {target}")


def contents(search: StoredSearch, most_spectra: int) -> Row:
    """Return all that the page shows."""
    groups, record = matches.proteins(search), search.record
    # Reports are passed on, and folders say more about their owner than about the search.
    names = {key: PurePath(search.settings[key]).name for key in search.settings.keys() & {"index"}}
    return {
        "id": search.id,
        "finished": f"{record['finished_at']:%Y-%m-%d %H:%M} UTC",
        "version": record["pepspan_version"],
        "scoredBy": record["scored_by"],
        "fdr": search.fdr,
        "hasPeaks": search.has_peaks,
        "settings": {key: str(value) for key, value in _spelled(search.settings | names).items()},
        "runs": _runs(search),
        "failures": search.read("failed_runs")["error"].to_pylist(),
        "classes": statistics.classes(search),
        "errors": statistics.precursor_errors(search),
        "calibration": statistics.calibration(search),
        "shifts": [
            row | {"shift": f"{row['shift']:+z.4f}"}
            for row in search.read("mass_shifts").to_pylist()
        ],
        "genome": genome.genome(search),
        "proteins": groups,
        "matches": matches.matches(search, groups, most_spectra),
    }


def _spelled(settings: Row) -> Row:
    return {k: " ".join(v) or "none" if isinstance(v, list) else v for k, v in settings.items()}


def _runs(search: StoredSearch) -> list[Row]:
    psms = search.psms
    is_first = (psms["rank"].to_numpy() == 1) & ~psms["is_decoy"].to_numpy()
    psms = psms.filter(is_first & (psms["q_value"].to_numpy() <= search.fdr))
    owner, error = psms["run"].to_numpy(), psms["precursor_error_ppm"].to_numpy()
    spectra = 1 + psms["paired_index"].is_valid().to_numpy()
    found = []
    for name, run in search.runs.items():
        own, skipped = owner == name, json.loads(run["skipped"])
        methods = (m for paired in (False, True) for ms in search.methods(name, paired) for m in ms)
        found.append(
            {
                "run": name,
                "spectra": run["spectra"],
                "identified": spectra[own].sum(),
                "error": np.median(error[own]) if own.any() else None,
                "methods": "; ".join(dict.fromkeys(map(str, methods))),
                "skipped": "; ".join(f"{count:,} with {why}" for why, count in skipped.items()),
            }
        )
    return found


def _page(search: StoredSearch, data: Row) -> str:
    """No name from a user's file is ever markup: they travel in base64, and become text nodes."""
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
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _rounded(value: Any) -> Any:
    """Return it as JSON can hold it, with no more digits than are shown."""
    if isinstance(value, float):
        return float(f"{value:.4g}") if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        return _rounded(value.tolist()) if value.dtype.kind == "f" else value.tolist()
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [each if type(each) in _PLAIN else _rounded(each) for each in value]
    return value
