"""One search of a store, and which of its rows an export takes."""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pepspan_engine.runtime.errors import DamageError, SettingError, suggestion
from pepspan_engine.runtime.progress import Progress
from pepspan_server.exports.runs import ExportedRun, runs_of
from pepspan_server.exports.settings import ExportSettings
from pepspan_server.store.hit_store import Store
from pepspan_server.store.schema import FINISHED_VIEWS, SCHEMAS
from pepspan_server.task import Task

Row = dict[str, Any]

OWN_VIEWS = {
    Task.SEARCH: ("psms",),
    Task.DENOVO: ("denovo", "profiles"),
    Task.DICTIONARY: ("reconstructions", "dictionaries", "score_histograms", "profiles"),
    Task.RESCORE: ("rescored",),
    Task.COMBINE: ("proteins", "protein_runs", "peptides"),
}
"""The views that tell which task is meant, its main one first."""

_ROWS_AT_ONCE = 20_000


def find_search(store: Store, search_id: str | None, view: str | None) -> str:
    """Return `search_id`, or the latest of the task that fills `view`, or else the latest."""
    if view is not None and view not in FINISHED_VIEWS:
        hint = suggestion(view, FINISHED_VIEWS) or f" Choose from {', '.join(FINISHED_VIEWS)}."
        raise SettingError(f'--view: there is no view "{view}".{hint}')
    store.check_readable()
    names = [folder.name for folder in reversed(store.search_folders())]
    if search_id is not None or not names:
        return store.find(search_id)
    tasks = [task for task, own in OWN_VIEWS.items() if view in own] or [Task.SEARCH]
    tasks += [Task.SEARCH] * (Task.COMBINE in tasks)
    return next((name for name in names if store.task_name(name) in tasks), names[0])


class Selection:
    def __init__(
        self, store: Store, search_id: str, settings: ExportSettings, progress: Progress
    ) -> None:
        self.store, self.search_id = store, search_id
        self.settings, self.progress = settings, progress
        self.record: Row = self.read("searches").to_pylist()[0]
        self.task = store.task_of(search_id)
        self.searched: Row = json.loads(self.record["settings"])
        """The search's own settings."""
        self.fdr: float = self.searched.get("fdr", 0.01) if settings.fdr is None else settings.fdr

    def has(self, view: str) -> bool:
        """Whether the search filled the view, if only with no rows."""
        return self.store.file_of(self.search_id, view) is not None

    def read(self, view: str, columns: list[str] | None = None) -> pa.Table:
        return self.store.read(self.search_id, view, columns)

    def rows(self, view: str) -> list[Row]:
        """Return the chosen rows."""
        return self._chosen(view, self.read(view)).to_pylist()

    def batches(self, view: str) -> Iterator[pa.Table]:
        """Yield the chosen rows in pieces, for peaks and dictionaries need not fit in memory."""
        if (path := self.store.file_of(self.search_id, view)) is None:
            yield self.read(view)
            return
        empty = SCHEMAS[view]
        try:
            with pq.ParquetFile(path) as file:
                for batch in file.iter_batches(_ROWS_AT_ONCE, use_threads=False):
                    # What an earlier release did not store becomes NULL.
                    parts = [empty.empty_table(), pa.Table.from_batches([batch])]
                    table = pa.concat_tables(parts, promote_options="default")
                    yield self._chosen(view, table.select(empty.names))
        except (OSError, pa.ArrowException) as error:
            raise DamageError(f"{path} is damaged: {error}") from None

    def is_accepted(self, row: Row) -> bool:
        """Whether a PSM or a protein group passes the threshold, be it a target or a decoy."""
        return row["q_value"] is not None and row["q_value"] <= self.fdr

    @cached_property
    def runs(self) -> dict[str, ExportedRun]:
        spectra = self.read("spectra" if self.has("spectra") else "psms", ["run", "scan"])
        return runs_of(self.read("runs"), spectra, self.settings.collection)

    @cached_property
    def psms(self) -> list[Row]:
        """The chosen ones, in the order of the runs and their spectra."""
        order = {name: place for place, name in enumerate(self.runs)}
        return sorted(
            self.rows("psms"), key=lambda p: (order[p["run"]], p["spectrum_index"], p["rank"])
        )

    @cached_property
    def peptides(self) -> dict[str, Row]:
        """The chosen targets by sequence, the best first."""
        table, found = self.read("peptides"), dict[str, Row]()
        if not self.settings.everything:
            table = table.filter(pc.is_in(table["sequence"], self._accepted_sequences))
        for row in table.filter(pc.invert(table["is_decoy"])).to_pylist():
            found.setdefault(row["sequence"], row)
        return found

    def by_sequence(self, view: str) -> dict[str, list[Row]]:
        """Return all places in `loci` or `peptide_proteins`, chosen or not."""
        found = defaultdict(list)
        for row in self.read(view, SCHEMAS[view].names[1:]).to_pylist():
            found[row["sequence"]].append(row)
        return dict(found)

    @cached_property
    def _accepted_sequences(self) -> pa.Array:
        """Novel peptides are too few to reach 1% in their class, but may do so as an event."""
        events = self._chosen("events", self.read("events"))["event_id"].combine_chunks()
        novel = self.read("novel_peptides", ["sequence", "event_id"])
        own = self._chosen("peptides", self.read("peptides"))["sequence"]
        in_events = novel.filter(pc.is_in(novel["event_id"], events))["sequence"]
        return pa.chunked_array(own.chunks + in_events.chunks, pa.string()).combine_chunks()

    def _chosen(self, view: str, table: pa.Table) -> pa.Table:
        if self.settings.everything:
            return table
        if view == "protein_runs":
            groups = self._chosen("proteins", self.read("proteins"))["group_id"].combine_chunks()
            return table.filter(pc.is_in(table["group_id"], groups))
        if view in ("loci", "peptide_proteins", "protein_places", "novel_peptides"):
            return table.filter(pc.is_in(table["sequence"], self._accepted_sequences))
        if "is_decoy" in table.column_names:
            table = table.filter(pc.invert(table["is_decoy"]))
        # Another engine's PSMs have no q-value if they came without decoys.
        rates = [
            table[n] for n in ("q_value", "expected_fdr", "event_fdr") if n in table.schema.names
        ]
        return table.filter(pc.less_equal(pc.coalesce(*rates), self.fdr)) if rates else table
