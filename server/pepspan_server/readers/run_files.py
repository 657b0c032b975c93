"""Spectrum files as the named runs of a search."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from pepspan_engine.runtime.errors import DamageError, InputError, SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.spectra.batch import Spectra
from pepspan_indexer.support.sources import size_on_disk
from pepspan_indexer.support.text_files import as_text
from pepspan_server.analysis import GivenRun
from pepspan_server.readers import read_spectra, run_name
from pepspan_server.readers.ahead import ReadAhead, ReaderLost, can_read_ahead
from pepspan_server.readers.conversion import Converter


def name_runs(paths: Sequence[Path]) -> dict[str, Path]:
    """Name each run after its file, with as much of the path as it takes to tell it apart."""
    if not paths:
        raise SettingError("there is nothing to search; give one or more spectrum files.")
    size_on_disk(paths)
    for namer in (run_name, lambda p: f"{p.absolute().parent.name}/{p.name}", Path.resolve):
        names = [as_text(namer(path)) for path in paths]
        if len(set(names)) == len(paths):
            return dict(zip(names, paths, strict=True))
    raise InputError(f"{Counter(names).most_common(1)[0][0]} is given twice; give each file once.")


def read_run(name: str, path: Path, progress: Progress) -> Spectra:
    progress.stage(f"Reading {name}", size_on_disk([path]))
    return read_spectra(path, progress)


def read_converted(name: str, path: Path, converter: Converter, progress: Progress) -> Spectra:
    """Return the spectra of vendor data. Errors name it, and not the temporary file."""
    with converter.converted(path, progress) as converted:
        try:
            return read_run(name, converted, progress)
        except InputError as error:
            raise InputError(str(error).replace(str(converted), f"{path}, as converted")) from None


Meanwhile = Callable[[Spectra, int], None]
"""Is shown spectra of a file that is still being read, and how many came before them."""


class Runs:
    """The files of one analysis, read one at a time. A bad one is set aside.

    Vendor data goes through the `converter`, if there is one, and keeps its own name and path.
    """

    def __init__(
        self, paths: Sequence[Path], progress: Progress, converter: Converter | None = None
    ) -> None:
        self.paths, self._progress = name_runs(paths), progress
        self._converters = {
            path: converter for path in paths if converter and converter.takes(path)
        }
        self.failures: dict[str, str] = {}
        self._ahead: ReadAhead | None = None

    def __iter__(self) -> Iterator[GivenRun]:
        return filter(None, map(self.read, self.paths))

    @contextmanager
    def reading_ahead(self, threads: int) -> Iterator["Runs"]:
        """Begin to read now, if that pays. Every run must then be read, in order."""
        paths = [path for path in self.paths.values() if path not in self._converters]
        self._ahead = ahead = ReadAhead(paths) if threads > 1 and can_read_ahead(paths) else None
        try:
            yield self
        finally:
            if ahead:
                ahead.close()

    def read(self, name: str, meanwhile: Meanwhile | None = None) -> GivenRun | None:
        path = self.paths[name]
        try:
            return GivenRun(name, as_text(path.absolute()), self._spectra(name, meanwhile))
        except DamageError:
            raise
        except InputError as error:
            self.failures[name] = as_text(error)
            if len(self.failures) == len(self.paths):
                raise InputError(" ".join(self.failures.values())) from None
            self._progress.warn(f"{as_text(error)} Going on without it.")
            return None

    def _spectra(self, name: str, meanwhile: Meanwhile | None) -> Spectra:
        path, parts = self.paths[name], list[Spectra]()
        if converter := self._converters.get(path):
            return read_converted(name, path, converter, self._progress)
        if self._ahead:
            self._progress.stage(f"Reading {name}", size_on_disk([path]))
            with suppress(ReaderLost):
                for new, is_last in self._ahead.next_file(self._progress):
                    if meanwhile and not is_last:
                        meanwhile(Spectra.concatenate(new), sum(map(len, parts)))
                    parts += new
                return Spectra.concatenate(parts)
        self._ahead = None
        return read_run(name, path, self._progress)

    def failed_rows(self) -> list[dict[str, str]]:
        return [
            {"run": name, "source": as_text(self.paths[name].absolute()), "error": error}
            for name, error in self.failures.items()
        ]
