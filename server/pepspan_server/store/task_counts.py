"""What a summary says of each task's own views, in words for people."""

from collections.abc import Callable, Mapping
from typing import Any

import pyarrow as pa

from pepspan_server.store.hit_store import accepted
from pepspan_server.task import Task

Reader = Callable[[str, list[str]], pa.Table]


def task_counts(task: Task, read: Reader, settings: Mapping[str, Any]) -> dict[str, int]:
    """`read` gives some columns of a view."""
    count = {
        Task.SEARCH: _of_search,
        Task.DENOVO: _of_denovo,
        Task.DICTIONARY: _of_dictionary,
        Task.RESCORE: _of_rescoring,
        Task.COMBINE: _of_combination,
    }[task]
    return {what: int(number) for what, number in count(read, settings).items()}


def _of_search(read: Reader, settings: Mapping[str, Any]) -> dict[str, Any]:
    event_fdr = read("events", ["event_fdr"])[0].to_numpy()
    counts = {
        "corrections of the annotation at 5% event FDR; see the view events": (
            event_fdr <= 0.05
        ).sum(),
        "good spectra are unexplained": len(read("unexplained", ["quality"])),
        "mass shifts recur; see the view mass_shifts": len(read("mass_shifts", ["shift"])),
    }
    return _of_proteins(read, settings) | {what: count for what, count in counts.items() if count}


def _of_proteins(read: Reader, settings: Mapping[str, Any]) -> dict[str, Any]:
    if not len(groups := read("proteins", ["is_decoy", "q_value", "peptides"])):
        return {}
    passed = len(accepted(groups, settings["fdr"]))
    counts = {f"protein groups at {_rate(settings)} FDR": passed}
    # It takes 100 groups to reach 1%, which a purified sample never has.
    seen = (~groups["is_decoy"].to_numpy() & (groups["peptides"].to_numpy() > 0)).sum()
    if seen and not passed:
        counts["protein groups have an accepted peptide; see the view proteins"] = seen
    return counts


def _of_combination(read: Reader, settings: Mapping[str, Any]) -> dict[str, Any]:
    peptides = accepted(read("peptides", ["is_decoy", "q_value"]), settings["fdr"])
    searches, runs = len(settings["searches"]), len(read("runs", ["run"]))
    return {
        "search" if searches == 1 else "searches": searches,
        "run" if runs == 1 else "runs": runs,
        f"peptides at {_rate(settings)} FDR": len(peptides),
        **_of_proteins(read, settings),
    }


def _rate(settings: Mapping[str, Any]) -> str:
    return f"{settings['fdr'] * 100:g}%"


def _of_denovo(read: Reader, settings: Mapping[str, Any]) -> dict[str, Any]:
    rank = read("denovo", ["rank"])[0].to_numpy()
    return {"spectra sequenced": (rank == 1).sum(), "reconstructions": len(rank)}


def _of_dictionary(read: Reader, settings: Mapping[str, Any]) -> dict[str, Any]:
    listed, is_capped = (c.to_numpy() for c in read("dictionaries", ["listed", "is_capped"]))
    return {
        "dictionaries": len(listed),
        "of them capped": is_capped.sum(),
        "reconstructions listed": listed.sum(),
    }


def _of_rescoring(read: Reader, settings: Mapping[str, Any]) -> dict[str, Any]:
    rows = read("rescored", ["is_decoy", "q_value", "engine_q_value", "expected_fdr"])
    is_decoy, rate = rows[0].to_numpy(), _rate(settings)
    ours, theirs, expected = (c.to_numpy() <= settings["fdr"] for c in rows.columns[1:])
    counts = {"PSMs rescored": len(rows)}
    counts |= {f"not rescored: {why}": count for why, count in settings["not_rescored"].items()}
    if is_decoy.any():
        counts[f"PSMs at {rate} FDR"] = (ours & ~is_decoy).sum()
    if rows["engine_q_value"].null_count < len(rows):
        counts[f"PSMs at {rate} FDR by the engine's own score"] = (theirs & ~is_decoy).sum()
    counts[f"PSMs at {rate} expected FDR, by E-values alone"] = (expected & ~is_decoy).sum()
    if is_decoy.any():
        counts["decoys with such E-values"] = (expected & is_decoy).sum()
    return counts
