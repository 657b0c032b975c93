"""A search in a few numbers."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pepspan_server.store.hit_store import Store


class Accepted(NamedTuple):
    """Targets at the search's FDR."""

    psms: int
    peptides: int


@dataclass(frozen=True)
class SearchInfo:
    """All but the first three are known only for a finished search."""

    search_id: str
    status: str
    settings: dict[str, Any]
    scored_by: str = ""
    spectra: int = 0
    matched: int = 0
    """Spectra that had a candidate, both of a pair among them."""
    skipped: dict[str, int] = field(default_factory=dict)
    """Spectra that were not searched, by reason."""
    accepted: dict[str, Accepted] = field(default_factory=dict)
    """By search class."""
    task: str = "search"
    counts: dict[str, int] = field(default_factory=dict)
    """Further figures, under words for people, which may change."""


def summarise(store: Store, search_id: str) -> SearchInfo:
    from pepspan_server.store.hit_store import accepted
    from pepspan_server.store.task_counts import task_counts

    (search,), runs = (store.read(search_id, view).to_pylist() for view in ("searches", "runs"))
    settings, columns = json.loads(search["settings"]), ["search_class", "is_decoy", "q_value"]
    tables = [store.read(search_id, view, columns) for view in ("psms", "peptides")]
    psms, peptides = (
        Counter(accepted(t, settings.get("fdr", 0))["search_class"].to_pylist()) for t in tables
    )
    rank, paired = store.read(search_id, "psms", ["rank", "paired_index"]).columns
    # A combination has peptides but no PSMs of its own; `counts` speaks of those.
    judged = tables[1]["search_class"].to_pylist() if len(rank) else []
    classes = sorted(set(judged), key=lambda name: (-psms[name], name))
    return SearchInfo(
        search_id=search_id,
        status=search["status"],
        settings=settings,
        scored_by=search["scored_by"],
        spectra=sum(run["spectra"] for run in runs),
        matched=rank.to_pylist().count(1) + len(paired) - paired.null_count,
        skipped=dict(sum((Counter(json.loads(run["skipped"])) for run in runs), Counter[str]())),
        accepted={name: Accepted(psms[name], peptides[name]) for name in classes},
        task=str(task := store.task_of(search_id)),
        counts=task_counts(task, partial(store.read, search_id), settings),
    )
