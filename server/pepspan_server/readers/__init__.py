"""Readers of input files: runs, labelled spectra and other engines' PSMs.

Each format has a module, which is imported when a file needs it. This file, `endings` and
`conversion` import without numpy, for a client that only sends files.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_server.readers.endings import run_name

if TYPE_CHECKING:
    from pepspan_engine.spectra.batch import Spectra

__all__ = ["read_spectra", "run_name"]


def read_spectra(path: Path, progress: Progress = SILENT) -> "Spectra":
    """Return all MS2 spectra of a file of any format, in the file's order.

    `progress` advances by bytes on disk, within a stage that the caller has begun.
    """
    from pepspan_server.readers.collect import collect
    from pepspan_server.readers.formats import iterate_spectra

    return collect(path, iterate_spectra(path, progress), progress)
