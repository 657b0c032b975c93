"""`pepspan export`: the table of formats, and the choice of a writer for a file."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pepspan_engine.runtime.errors import InputError, OutputError, SettingError, suggestion
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_engine.runtime.settings import resolve
from pepspan_indexer.support.atomic import writing
from pepspan_server.exports import bed, fasta, hints, pepxml, pin, tables, unexplained
from pepspan_server.exports.mzidentml.document import write_mzidentml
from pepspan_server.exports.output import whole_file
from pepspan_server.exports.selection import Selection
from pepspan_server.exports.settings import ExportSettings
from pepspan_server.exports.targets import refuse_inputs, refuse_runs
from pepspan_server.readers.formats import iterate_spectra
from pepspan_server.store.schema import FINISHED_VIEWS
from pepspan_server.store.stored_search import StoredSearch
from pepspan_server.task import Task


class Format(NamedTuple):
    """An export format: the endings of its files, and its writer."""

    endings: tuple[str, ...]
    write: Callable[[Selection, BinaryIO], int]
    """The writer, which returns how many `items` it wrote."""
    items: str
    """What the file holds, as the closing message calls it."""
    takes_any_view: bool = False
    """Whether it can hold any view of any task, rather than the results of a search only."""


FORMATS = {
    "tsv": Format((".tsv", ".txt"), tables.write_tsv, "rows", takes_any_view=True),
    "parquet": Format((".parquet",), tables.write_parquet, "rows", takes_any_view=True),
    "mzidentml": Format((".mzid", ".mzidentml"), write_mzidentml, "PSMs"),
    "pepxml": Format((".pep.xml", ".pepxml"), pepxml.write_pepxml, "PSMs"),
    "pin": Format((".pin",), pin.write_pin, "PSMs"),
    "probed": Format((".pro.bed", ".probed"), bed.write_probed, "loci of PSMs"),
    "bed": Format((".bed", ".bed12"), bed.write_bed, "loci"),
    "gff3": Format((".gff3", ".gff", ".hints"), hints.write_hints, "hints"),
    "fasta": Format((".fasta", ".fa", ".faa"), fasta.write_fasta, "novel peptides"),
    "mgf": Format((".mgf",), unexplained.write_unexplained, "spectra"),
}
"""The formats by name. The first whose ending fits is taken, so proBed stands before BED."""


def run_export(
    store: Path,
    file: Path,
    name: str | None,
    search_id: str | None,
    given: Mapping[str, object],
    progress: Progress,
) -> None:
    """Write a stored search to `file`, in the format with that `name` or of the file's ending."""
    settings, file_format = resolve_export(file, name, given)
    search = StoredSearch.find_for_view(store, search_id, settings.view, settings.fdr)
    with writing(str(file)):
        _refuse_to_overwrite_data(file, search)
    write_export(search, file, file_format, settings, progress)


def resolve_export(
    file: Path, name: str | None, given: Mapping[str, object]
) -> tuple[ExportSettings, Format]:
    """Return the settings and the format of an export, or raise if they do not go together."""
    settings, file_format = resolve(ExportSettings, given), _format_of(file, name)
    _check_view(settings.view, file_format)
    return settings, file_format


def write_export(
    search: StoredSearch,
    file: Path,
    file_format: Format,
    settings: ExportSettings,
    progress: Progress,
) -> None:
    """Write a search to `file`, whatever is there now, and say what the file holds."""
    if search.task is not Task.SEARCH and not file_format.takes_any_view:
        raise InputError(f"{search.id} is of `pepspan {search.task}`; export it as TSV or Parquet.")
    progress.stage(f"Writing {file.name}")
    with whole_file(file) as output:
        count = file_format.write(Selection(search, settings, progress), output)
    if count:
        progress.note(f"Exported {count:,} {file_format.items} of {search.id}: {file}")
    else:
        hint = "" if settings.everything else " --all also writes what is not accepted."
        progress.warn(f"{file} has no {file_format.items}, for {search.id} gave none.{hint}")


def _check_view(view: str | None, file_format: Format) -> None:
    if view and not file_format.takes_any_view:
        raise SettingError("--view goes with TSV and Parquet only; leave it out.")
    if view is not None and view not in FINISHED_VIEWS:
        hint = suggestion(view, FINISHED_VIEWS) or f" Choose from {', '.join(FINISHED_VIEWS)}."
        raise SettingError(f'--view: there is no view "{view}".{hint}')


def _format_of(file: Path, name: str | None) -> Format:
    choices = f" Give --format with one of {', '.join(FORMATS)}."
    if name is None:
        plain = file.name.lower().removesuffix(".gz")
        found = next((each for each in FORMATS.values() if plain.endswith(each.endings)), None)
        if found is None:
            raise SettingError(f"the ending of {file} names no format.{choices}")
        return found
    for key, each in FORMATS.items():
        if name.lower() == key or f".{name.lower()}" in each.endings:
            return each
    raise SettingError(f'unknown format "{name}".{suggestion(name, FORMATS) or choices}')


def _refuse_to_overwrite_data(file: Path, search: StoredSearch) -> None:
    """Raise if `file` is in the store or the index, or may be a run or a sequence database."""
    store, index = search.store, Path(search.settings.get("index", ""))
    # A search that was copied from a server has only a name for its index.
    folders = {"store": store.directory} | ({"index": index} if index.is_absolute() else {})
    for what, folder in folders.items():
        if file.resolve().is_relative_to(folder.resolve()):
            raise OutputError(f"{file} is inside the {what} {folder}; name a file outside it.")
    if file.exists():
        for search_id in store.search_ids() if _may_be_a_run(file) else [search.id]:
            refuse_runs(file, map(Path, store.read(search_id, "runs", ["source"])[0].to_pylist()))
        refuse_inputs(file)


def _may_be_a_run(file: Path) -> bool:
    """Return False for a file that is named like an export and holds no spectra."""
    endings = tuple(each for name, own in FORMATS.items() if name != "mgf" for each in own.endings)
    if not (file.is_file() and file.name.lower().removesuffix(".gz").endswith(endings)):
        return True
    try:
        return any(True for _ in iterate_spectra(file, SILENT))
    except InputError:
        return False
