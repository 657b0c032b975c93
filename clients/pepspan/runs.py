"""Spectrum files as the named runs of a search."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from pepspan.readers import read_spectra, run_name
from pepspan_engine.errors import InputError, SettingError
from pepspan_engine.progress import Progress
from pepspan_engine.spectra import Spectra
from pepspan_indexer.sources import size_on_disk
from pepspan_server.tasks import GivenRun


def name_runs(paths: Sequence[Path]) -> dict[str, Path]:
    """Name each run after its file, with as much of the path as it takes to tell it apart."""
    if not paths:
        raise SettingError("there is nothing to search; give one or more spectrum files.")
    size_on_disk(paths)
    for namer in (run_name, lambda p: f"{p.absolute().parent.name}/{p.name}", Path.resolve):
        names = [str(namer(path)) for path in paths]
        if len(set(names)) == len(paths):
            return dict(zip(names, paths, strict=True))
    raise InputError(f"{Counter(names).most_common(1)[0][0]} is given twice; give each file once.")


def read_run(name: str, path: Path, progress: Progress) -> Spectra:
    progress.stage(f"Reading {name}", size_on_disk([path]))
    return read_spectra(path, progress)


def read_runs(runs: Mapping[str, Path], progress: Progress) -> Iterator[GivenRun]:
    for name, path in runs.items():
        yield GivenRun(name, str(path.absolute()), read_run(name, path, progress))
