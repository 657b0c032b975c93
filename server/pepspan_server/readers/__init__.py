"""Readers of input files: runs, labelled spectra and other engines' PSMs.

Each format has a module, which is imported when a file needs it.
"""

from pathlib import Path

from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_engine.spectra.batch import Spectra
from pepspan_server.readers.collect import collect
from pepspan_server.readers.formats import iterate_spectra, run_name

__all__ = ["read_spectra", "run_name"]


def read_spectra(path: Path, progress: Progress = SILENT) -> Spectra:
    """Return all MS2 spectra of a file of any format, in the file's order.

    `progress` advances by bytes on disk, within a stage that the caller has begun.
    """
    return collect(path, iterate_spectra(path, progress), progress)
