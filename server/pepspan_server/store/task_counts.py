"""The counts that a summary shows for each task, under labels for people."""

import re
from typing import Any

from pepspan_server.store.stored_search import StoredSearch
from pepspan_server.task import Task

_NAMED_SHIFTS, _LEAST_SHIFT_DA = 5, 0.5


def task_counts(search: StoredSearch) -> dict[str, int]:
    """Return the counts that are particular to the search's task, by label."""
    count = {
        Task.SEARCH: _of_search,
        Task.DENOVO: _of_denovo,
        Task.DICTIONARY: _of_dictionary,
        Task.RESCORE: _of_rescoring,
        Task.COMBINE: _of_combination,
    }[search.task]
    return {what: int(number) for what, number in count(search).items()}


def _of_search(search: StoredSearch) -> dict[str, Any]:
    event_fdr = search.read("events", "event_fdr")[0].to_numpy()
    shifts = sum(row["names"] != "none" for row in search.rows("mass_shifts", "names"))
    counts = {
        "corrections of the annotation at 5% event FDR; see the view events": (
            event_fdr <= 0.05
        ).sum(),
        "good spectra are unexplained": len(search.read("unexplained", "quality")),
        f"recurring mass shift{'s' * (shifts != 1)}; see the view mass_shifts": shifts,
    }
    counts |= _of_shifts(search)
    return _of_proteins(search) | {what: count for what, count in counts.items() if count}


def _of_shifts(search: StoredSearch) -> dict[str, int]:
    """Return the PSMs of the most frequent mass shifts, each with its likeliest name and sites."""
    counts = {}
    rows = [row for row in search.rows("mass_shifts") if abs(row["shift"]) >= _LEAST_SHIFT_DA]
    for row in sorted(rows, key=lambda row: -row["psms"])[:_NAMED_SHIFTS]:
        name = f", perhaps {row['names'].partition(';')[0]}" if row["names"] else ""
        listed = re.sub(r"([^;]+) (\d+)", r"\2 on \1", row["residues"] or "").replace(";", ", ")
        sites = f" ({listed})" if listed else ""
        counts[f"PSMs at {row['shift']:+.4f} Da{name}{sites}"] = row["psms"]
    return counts


def _of_proteins(search: StoredSearch) -> dict[str, Any]:
    if not len(groups := search.read("proteins", "is_decoy", "q_value")):
        return _of_peptide_quantities(search)
    passed = search.is_accepted(groups).sum()
    counts = {f"protein group{'s' * int(passed != 1)} at {_rate(search)} FDR": passed}
    if samples := len(set(search.read("samples", "sample")[0].to_pylist())):
        rows = search.read("protein_quantities", "group_id", "intensity")
        rows = search.accepted("protein_quantities", rows.filter(rows["intensity"].is_valid()))
        where = f"{samples:,} sample{'s' * (samples != 1)}; see the view protein_quantities"
        counts[f"of them quantified, in {where}"] = len(rows["group_id"].unique())
    return counts


def _of_peptide_quantities(search: StoredSearch) -> dict[str, Any]:
    rows = search.read("peptide_quantities", "proforma", "intensity")
    count = len(rows["proforma"].filter(rows["intensity"].is_valid()).unique())
    what = f"peptidoform{'s' * (count != 1)} quantified; see the view peptide_quantities"
    return {what: count} if count else {}


def _of_combination(search: StoredSearch) -> dict[str, Any]:
    peptides = search.is_accepted(search.read("peptides", "is_decoy", "q_value")).sum()
    searches, runs = len(search.settings["searches"]), len(search.read("runs", "run"))
    return {
        "search" if searches == 1 else "searches": searches,
        "run" if runs == 1 else "runs": runs,
        f"peptides at {_rate(search)} FDR": peptides,
        **_of_proteins(search),
    }


def _rate(search: StoredSearch) -> str:
    return f"{search.fdr * 100:g}%"


def _of_denovo(search: StoredSearch) -> dict[str, Any]:
    rank = search.read("denovo", "rank")[0].to_numpy()
    return {"spectra sequenced": (rank == 1).sum(), "reconstructions": len(rank)}


def _of_dictionary(search: StoredSearch) -> dict[str, Any]:
    listed, is_capped = (c.to_numpy() for c in search.read("dictionaries", "listed", "is_capped"))
    return {
        "dictionaries": len(listed),
        "of them capped": is_capped.sum(),
        "reconstructions listed": listed.sum(),
    }


def _of_rescoring(search: StoredSearch) -> dict[str, Any]:
    rows = search.read("rescored", "is_decoy", "q_value", "engine_q_value", "expected_fdr")
    is_decoy, rate = rows[0].to_numpy(), _rate(search)
    ours, theirs, expected = (c.to_numpy() <= search.fdr for c in rows.columns[1:])
    counts = {"PSMs rescored": len(rows)}
    counts |= {f"not rescored: {why}": n for why, n in search.settings["not_rescored"].items()}
    if rows["q_value"].null_count < len(rows):
        counts[f"PSMs at {rate} FDR"] = (ours & ~is_decoy).sum()
    if rows["engine_q_value"].null_count < len(rows):
        counts[f"PSMs at {rate} FDR by the engine's own score"] = (theirs & ~is_decoy).sum()
    counts[f"PSMs at {rate} expected FDR, by E-values alone"] = (expected & ~is_decoy).sum()
    if is_decoy.any():
        counts["decoys with such E-values"] = (expected & is_decoy).sum()
    return counts
