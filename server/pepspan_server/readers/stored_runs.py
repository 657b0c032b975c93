"""The runs of a stored search, found again: the store has their hits but not all their peaks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Ints
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.training.labels import Label
from pepspan_server.readers.peptide_notation import parse_peptide
from pepspan_server.readers.run_files import read_run
from pepspan_server.store.hit_store import Store, accepted

SPECTRA_OF_A_PSM = ("spectrum_index", "paired_index")
_TRAINING_FDR = 0.01


class StoredRun(NamedTuple):
    path: Path
    record: dict[str, Any]
    """Its row of the view `runs`."""
    spectra: Spectra
    rows: Ints
    """The spectra of its confident PSMs, the best first."""
    labels: list[Label | None]
    """For each of those; None if the peptide cannot be read back."""


def stored_runs(
    store: Store, search_id: str, moved: Sequence[Path], progress: Progress
) -> Iterator[StoredRun]:
    """Yield the runs that are in `moved`, and then the others from where they were searched."""
    psms = accepted(store.read(search_id, "psms"), _TRAINING_FDR).to_pylist()
    unread = {run["fingerprint"]: run for run in store.read(search_id, "runs").to_pylist()}

    def read(path: Path) -> StoredRun:
        spectra = read_run(path.name, path, progress)
        if (run := unread.pop(spectra.fingerprint(), None)) is None:
            raise InputError(f"{path} does not hold the spectra that were searched.")
        own = [psm for psm in psms if psm["run"] == run["run"] and psm["rank"] == 1]
        own.sort(key=lambda psm: -psm["score"])
        found = [(p[key], p) for p in own for key in SPECTRA_OF_A_PSM if p.get(key) is not None]
        peptides = ((parse_peptide(psm["proforma"]), psm["charge"]) for _, psm in found)
        labels = [peptide and Label(*peptide, charge) for peptide, charge in peptides]
        return StoredRun(path, run, spectra, np.array([row for row, _ in found], np.int64), labels)

    yield from map(read, moved)
    for path in [Path(run["source"]) for run in unread.values()]:
        if not path.exists():
            raise InputError(f"{path}: no such file; name the run's file as an argument.")
        yield read(path)
