"""Pairs another engine's PSMs with the runs that they are of. It imports no kernels."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import declared, resolve, split
from pepspan_indexer.support.resources import Resources
from pepspan_indexer.support.sources import size_on_disk
from pepspan_server.analysis import GivenRun
from pepspan_server.readers.psms.files import PsmFile, read_psms
from pepspan_server.readers.psms.precursor_mods import with_precursor_mods
from pepspan_server.readers.psms.record import NO_INDEX
from pepspan_server.readers.psms.settings import ReadingSettings
from pepspan_server.readers.psms.spectrum_matching import match_spectra, split_by_run
from pepspan_server.readers.run_files import Runs
from pepspan_server.readers.spectrum import NO_SCAN
from pepspan_server.rescore.settings import RescoreSettings


def runs_to_rescore(
    psms: Path, runs: Runs, given: Mapping[str, object], progress: Progress
) -> tuple[Iterator[GivenRun], dict[str, object]]:
    """Return the runs, read one at a time, and those of the settings that are not for reading."""
    flags = {name: value for name, value in given.items() if name != "model"}
    for_reading, own, _ = split(flags, ReadingSettings, RescoreSettings, Resources)
    reading, settings = resolve(ReadingSettings, for_reading), resolve(RescoreSettings, own)
    progress.stage(f"Reading {psms.name}", size_on_disk([psms]))
    file = read_psms(psms, reading, settings, progress)
    keys = ((psm.spectrum_id, psm.scan, psm.index) for _, psm in file.pending)
    if file.pending and all(key == ("", NO_SCAN, NO_INDEX) for key in keys):
        raise InputError(
            f"{psms}: its PSMs name no spectrum, by title, scan or index. If this is Percolator's "
            "output and its ids are serial numbers, give its input instead."
        )
    if file.score_name:
        progress.note(f"{psms.name}: {file.count:,} PSMs; the engine's score is {file.score_name}")
    others = {name: value for name, value in given.items() if name not in declared(ReadingSettings)}
    return _matched(file, runs, settings, progress), others


def _matched(
    file: PsmFile, runs: Runs, settings: RescoreSettings, progress: Progress
) -> Iterator[GivenRun]:
    """Yield each run with its matches, and after the last report the PSMs that were left out."""
    for name, pending in split_by_run(file, runs.paths).items():
        if not pending:
            progress.warn(f"{file.path} has no usable PSM of {name}, which is not read.")
            continue
        if run := runs.read(name):
            matches = with_precursor_mods(pending, run.spectra, settings.fixed_mods, progress)
            given = match_spectra(file, matches, run.spectra, settings.precursor_tol, progress)
            yield run._replace(matches=given)
    if file.unmatched.total() == file.count:
        reasons = "; ".join(file.reasons())
        if not file.pending:
            raise InputError(f"{file.path}: none of its PSMs can be used: {reasons}.")
        raise InputError(
            f"{file.path}: none of its PSMs matches a spectrum: {reasons}. "
            "Give the spectrum files that the engine searched, and its --fixed-mod."
        )
    for reason in file.reasons():
        progress.warn(f"{file.path}: left out {reason}.")
