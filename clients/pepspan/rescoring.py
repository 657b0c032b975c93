"""A rescoring on this machine: files are read here and handed to the pipeline.

Reading and matching import no kernels, so that a remote client can do them alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from pepspan.readers.psms.files import PsmFile, read_psms
from pepspan.readers.psms.settings import ReadingSettings
from pepspan.readers.psms.spectrum_matching import match_spectra, split_by_run
from pepspan.runs import name_runs, read_run
from pepspan_engine.errors import InputError
from pepspan_engine.progress import Progress
from pepspan_engine.settings import describe, resolve, split
from pepspan_engine.spectra import Spectra
from pepspan_indexer.resources import Resources
from pepspan_indexer.sources import size_on_disk
from pepspan_server.rescore.given import GivenMatch
from pepspan_server.rescore.settings import RescoreSettings


@dataclass(frozen=True)
class RescoreJob:
    psms: Path
    spectra: Sequence[Path]
    store: Path
    model: str | None
    settings: Mapping[str, object]


class MatchedRun(NamedTuple):
    """The arguments of `Rescorer.add_run`."""

    name: str
    source: str
    spectra: Spectra
    given: list[GivenMatch]


def run_rescore(job: RescoreJob, progress: Progress) -> str:
    """Return the id of the stored rescoring."""
    from pepspan.searching import _load_model
    from pepspan_server.rescore.rescorer import Rescorer
    from pepspan_server.searcher import Workers
    from pepspan_server.store import Store

    own, for_reading, limits = split(job.settings, RescoreSettings, ReadingSettings, Resources)
    settings, reading = resolve(RescoreSettings, own), resolve(ReadingSettings, for_reading)
    resources, runs = resolve(Resources, limits), name_runs(job.spectra)
    model = None if job.model is None else _load_model(job.model)
    store = Store(job.store)
    store.check_writable()
    file = read_psm_file(job.psms, reading, settings, progress)

    pool = ThreadPoolExecutor(resources.threads, thread_name_prefix="pepspan")
    try:
        rescorer = Rescorer(settings, model, Workers(pool, resources.spare_bytes // 2, progress))
        for run in matched_runs(file, runs, settings, progress):
            rescorer.add_run(*run)
        hits = rescorer.finish()
    finally:
        pool.shutdown(cancel_futures=True)
    progress.stage("Storing hits")
    return store.commit(replace(hits, settings=hits.settings | describe_file(file, reading)))


def read_psm_file(
    path: Path, reading: ReadingSettings, settings: RescoreSettings, progress: Progress
) -> PsmFile:
    progress.stage(f"Reading {path.name}", size_on_disk([path]))
    return read_psms(path, reading, settings, progress)


def matched_runs(
    file: PsmFile, runs: Mapping[str, Path], settings: RescoreSettings, progress: Progress
) -> Iterator[MatchedRun]:
    """Read one run at a time. After the last, report the PSMs that found no spectrum."""
    for name, claims in split_by_run(file, runs).items():
        if not claims:
            progress.warn(f"{file.path} has no usable PSM of {name}, which is not read.")
            continue
        spectra = read_run(name, runs[name], progress)
        given = match_spectra(file, claims, spectra, settings.precursor_tol, progress)
        yield MatchedRun(name, str(runs[name].absolute()), spectra, given)
    if file.unmatched.total() == file.count:
        raise InputError(
            f"{file.path}: none of its PSMs matches a spectrum: {'; '.join(file.reasons())}. "
            "Give the spectrum files that the engine searched, and its --fixed-mod."
        )
    for reason in file.reasons():
        progress.warn(f"{file.path}: left out {reason}.")


def describe_file(file: PsmFile, reading: ReadingSettings) -> dict[str, Any]:
    """Return what is stored about the PSMs' file, beside the settings."""
    return describe(reading) | {
        "engine_score": file.score_name,
        "psm_file": str(file.path.absolute()),
        "psm_count": file.count,
        "unmatched": dict(file.unmatched),
    }
