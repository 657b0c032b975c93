"""A search as its store has it. Neither its index nor its runs are opened."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.chemistry.tolerance import Tolerance, parse_tolerance
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.runtime.errors import DamageError, InputError, OutputError
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_server.store.hit_store import Store
from pepspan_server.task import Task

Row = dict[str, Any]
SpectrumKey = tuple[str, int]
"""The run, and the index in it."""

_STORES_FOLDERS = ("searches", "streams", "journal")


class ScoringMethod(NamedTuple):
    """How some spectra of a run were acquired and scored."""

    activation: Activation
    resolution: Resolution
    tolerance: Tolerance
    model: str
    precursor_tol: str

    def __str__(self) -> str:
        name = "ETD" if self.activation is Activation.ELECTRON else self.activation.name
        return f"{name}, {self.resolution} resolution, {self.tolerance}"


class StoredSpectrum(NamedTuple):
    facts: Row
    """Its row of the view `spectra`, less the peaks."""
    mz: Floats
    """Ascending."""
    intensity: Floats


class StoredSearch:
    def __init__(self, directory: Path, search_id: str | None) -> None:
        self.store = Store(directory)
        self.id = self.store.find(search_id)
        if (task := self.store.task_of(self.id)) is not Task.SEARCH:
            raise InputError(
                f"{self.id} is of `pepspan {task}`, which stores neither peaks nor PSMs to draw; "
                "name a `pepspan search`, or query this one with `pepspan sql`."
            )
        (self.record,) = self.read("searches").to_pylist()
        self.settings: Row = json.loads(self.record["settings"])
        self.fdr: float = self.settings.get("fdr", 0.01)
        self.runs: dict[str, Row] = {run["run"]: run for run in self.read("runs").to_pylist()}

    def read(self, view: str, *columns: str) -> pa.Table:
        table = self.store.read(self.id, view, list(columns) or None)
        return table if columns else table.drop_columns(["search_id"])

    @cached_property
    def psms(self) -> pa.Table:
        """Best first."""
        return self.read("psms").sort_by([("score", "descending")])

    @property
    def has_peaks(self) -> bool:
        return self._spectra_file is not None and self.settings.get("keep_peaks") != 0

    @cached_property
    def _spectra_file(self) -> Path | None:
        return self.store.file_of(self.id, "spectra")

    def methods(self, run: str, is_paired: bool) -> list[tuple[ScoringMethod, ...]]:
        """Return the ways in which a spectrum, or a pair, may have been scored, commonest first.

        The store does not say which is whose.
        """
        found = []
        listed = iter(json.loads(self.runs[run]["acquisitions"]))
        for first in listed:
            own = (first, next(listed)) if first.get("paired_with_next") else (first,)
            found.append((len(own) != 1 + is_paired, -first["spectra"], tuple(map(_method, own))))
        found.sort(key=lambda each: each[:2])
        return [own[: 1 + is_paired] for is_other, _, own in found if is_other == found[0][0]]

    def spectra(self, keys: Iterable[SpectrumKey]) -> dict[SpectrumKey, StoredSpectrum]:
        """Return those that the store has. The peaks of a large search do not fit in memory."""
        wanted = defaultdict(list)
        for run, index in keys:
            wanted[run].append(index)
        if not (wanted and self.has_peaks):
            return {}
        try:
            with pq.ParquetFile(self._spectra_file) as file:
                batches = file.iter_batches(4000, use_threads=False)
                return dict(found for batch in batches for found in _wanted(batch, wanted))
        except (OSError, pa.ArrowException) as error:
            raise DamageError(f"{self._spectra_file} is damaged: {error}") from None

    def check_target(self, target: Path, suffixes: Sequence[str]) -> None:
        """No run, sequence file or file of a store has these extensions, so none is replaced."""
        if target.suffix.lower() not in suffixes:
            raise OutputError(f"{target} must end in {' or '.join(suffixes)}; rename it.")
        folder, root = target.parent.resolve(), self.store.directory.resolve()
        if any(folder.is_relative_to(root / name) for name in _STORES_FOLDERS):
            raise OutputError(f"{target} is among the store's own files; name another place.")


def _method(stored: Row) -> ScoringMethod:
    return ScoringMethod(
        Activation[stored["activation"].upper()],
        Resolution[stored["resolution"].upper()],
        parse_tolerance(stored["fragment_tol"]),
        stored["model"],
        stored.get("precursor_tol", ""),
    )


def _wanted(
    batch: pa.RecordBatch, wanted: dict[str, list[int]]
) -> Iterator[tuple[SpectrumKey, StoredSpectrum]]:
    runs, indexes = batch["run"].to_numpy(zero_copy_only=False), batch["spectrum_index"].to_numpy()
    for run in wanted.keys() & set(runs):
        own = batch.filter((runs == run) & np.isin(indexes, wanted[run]))
        facts = own.drop_columns(["mz", "intensity"]).to_pylist()
        for row, *peaks in zip(facts, own["mz"], own["intensity"], strict=True):
            mz, intensity = (each.values.to_numpy().astype(np.float64) for each in peaks)
            real = np.flatnonzero((intensity > 0) & (mz > 0))
            order = real[np.argsort(mz[real], kind="stable")]
            yield (run, row["spectrum_index"]), StoredSpectrum(row, mz[order], intensity[order])
