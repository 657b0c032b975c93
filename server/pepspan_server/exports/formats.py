"""Which writer makes which file."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pepspan_engine.runtime.errors import InputError, OutputError, SettingError, suggestion
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import resolve
from pepspan_indexer.support.atomic import writing
from pepspan_server.exports import bed, fasta, hints, pepxml, pin, tables, unexplained
from pepspan_server.exports.mzidentml.document import write_mzidentml
from pepspan_server.exports.output import refuse_foreign, refuse_runs, whole_file
from pepspan_server.exports.selection import Selection, find_search
from pepspan_server.exports.settings import ExportSettings
from pepspan_server.readers import run_name
from pepspan_server.store.hit_store import Store
from pepspan_server.task import Task


class Format(NamedTuple):
    endings: tuple[str, ...]
    write: Callable[[Selection, BinaryIO], int]
    """Returns how many `things` it wrote."""
    things: str
    takes_any_view: bool = False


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
"""The first whose ending fits is taken, so proBed stands before BED."""


def run_export(
    store: Path,
    file: Path,
    name: str | None,
    search_id: str | None,
    given: Mapping[str, object],
    progress: Progress,
) -> None:
    settings, form = resolve(ExportSettings, given), _format_of(file, name)
    if settings.view and not form.takes_any_view:
        raise SettingError("--view goes with TSV and Parquet only; leave it out.")
    source = Store(store)
    selection = Selection(source, find_search(source, search_id, settings.view), settings, progress)
    if selection.task is not Task.SEARCH and not form.takes_any_view:
        raise InputError(
            f"{selection.search_id} is of `pepspan {selection.task}`; export it as TSV or Parquet."
        )
    with writing(str(file)):
        _refuse_to_overwrite_data(file, selection)
    progress.stage(f"Writing {file.name}")
    with whole_file(file) as output:
        count = form.write(selection, output)
    if count:
        progress.note(f"Exported {count:,} {form.things} of {selection.search_id}: {file}")
    else:
        hint = "" if settings.everything else " --all also writes what is not accepted."
        progress.warn(f"{file} has no {form.things}, for {selection.search_id} gave none.{hint}")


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


def _refuse_to_overwrite_data(file: Path, selection: Selection) -> None:
    store = selection.store
    for what, folder in (("store", store.directory), ("index", selection.searched.get("index"))):
        if folder and file.resolve().is_relative_to(Path(folder).resolve()):
            raise OutputError(f"{file} is inside the {what} {folder}; name a file outside it.")
    if file.exists():
        # The store does not know where its sequences came from, and their files look like these.
        sources = FORMATS["fasta"].endings + FORMATS["gff3"].endings + (".fna", ".gtf")
        if file.name.lower().removesuffix(".gz").endswith(sources) and file.stat().st_size:
            raise OutputError(
                f"{file} exists, and may be your database; delete it, or name another."
            )
        runs = (store.read(each.name, "runs", ["source"])[0] for each in store.search_folders())
        refuse_runs(file, (Path(source) for own in runs for source in own.to_pylist()))
        if run_name(file).lower() != file.name.lower().removesuffix(".gz"):
            refuse_foreign(file, unexplained.HEADING, "export")
