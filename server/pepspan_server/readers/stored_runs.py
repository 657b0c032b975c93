"""The runs of a stored search, read again from their files and labelled with its confident PSMs.

Training and cleaning need this, because the store does not keep all peaks.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Ints
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.confidence import CONFIDENT_FDR
from pepspan_engine.training.labels import Label
from pepspan_server.readers.conversion import needs_converter
from pepspan_server.readers.peptide_notation import parse_peptide
from pepspan_server.readers.run_files import read_run
from pepspan_server.store.hit_store import accepted
from pepspan_server.store.stored_search import Row, StoredSearch, spectrum_indexes


class StoredRun(NamedTuple):
    """All spectra of one run, and the peptides of those that the search identified."""

    path: Path
    record: Row
    """Its row of the view `runs`."""
    spectra: Spectra
    rows: Ints
    """The indexes of the spectra that have a confident PSM, the best first."""
    labels: list[Label | None]
    """The peptide of each of `rows`; None if it cannot be parsed."""


def stored_runs(
    search: StoredSearch, moved: Sequence[Path], progress: Progress
) -> Iterator[StoredRun]:
    """Yield the runs that are in `moved`, and then the others from where they were searched."""
    # The search's own --fdr may be too lax to learn from.
    psms = accepted(search.psms, CONFIDENT_FDR).to_pylist()
    unread = {run["fingerprint"]: run for run in search.runs.values()}

    def read(path: Path) -> StoredRun:
        spectra = read_run(path.name, path, progress)
        if (run := unread.pop(spectra.fingerprint(), None)) is None:
            raise InputError(f"{path} does not hold the spectra that were searched.")
        own = [psm for psm in psms if psm["run"] == run["run"] and psm["rank"] == 1]
        found = [(index, psm) for psm in own for index in spectrum_indexes(psm)]
        peptides = ((parse_peptide(psm["proforma"]), psm["charge"]) for _, psm in found)
        labels = [peptide and Label(*peptide, charge) for peptide, charge in peptides]
        return StoredRun(path, run, spectra, np.array([row for row, _ in found], np.int64), labels)

    yield from map(read, moved)
    for path in [Path(run["source"]) for run in unread.values()]:
        if not path.exists():
            raise InputError(f"{path}: no such file; name the run's file as an argument.")
        if needs_converter(path):
            raise InputError(
                f"{path}: is a vendor's raw data; convert it as for the search, and name the "
                "converted file as an argument."
            )
        yield read(path)
