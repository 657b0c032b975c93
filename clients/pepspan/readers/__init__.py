"""Spectrum files to `Spectra`. Each format has a module, imported when a file needs it."""

from pathlib import Path

from pepspan.readers.collect import collect
from pepspan.readers.formats import iterate_spectra, run_name
from pepspan_engine.progress import SILENT, Progress
from pepspan_engine.spectra import Spectra

__all__ = ["read_spectra", "run_name"]


def read_spectra(path: Path, progress: Progress = SILENT) -> Spectra:
    """Return all MS2 spectra of a file of any format, in the file's order.

    `progress` advances by bytes on disk, within a stage that the caller has begun.
    """
    return collect(path, iterate_spectra(path, progress), progress)
