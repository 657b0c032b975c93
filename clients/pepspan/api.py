"""The Python API, which the command line calls too.

Each function imports what it needs when it is called, so that `import pepspan` and `--help` do not
wait for numba, Arrow and DuckDB.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pepspan.compiling import compiling
from pepspan.failures import result_or_raise
from pepspan.installation import needs_full_install
from pepspan.progress import reporter

if TYPE_CHECKING:
    import duckdb
    import pyarrow as pa

    from pepspan_engine.runtime.progress import Progress
    from pepspan_server.readers.run_files import Runs

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
REPORTED_SPECTRA = 2000
"""The default number of PSMs whose peaks a report holds."""


@dataclass(frozen=True)
class SearchResult:
    """A finished search in its store. Each table is its rows of the SQL view of that name."""

    store: Path
    search_id: str

    @property
    def psms(self) -> pa.Table:
        """The peptide-spectrum matches, decoys included."""
        return self.table("psms")

    @property
    def peptides(self) -> pa.Table:
        """The distinct peptides with their q-values, decoys included."""
        return self.table("peptides")

    @property
    def peptide_proteins(self) -> pa.Table:
        """The proteins that each peptide occurs in."""
        return self.table("peptide_proteins")

    @property
    def loci(self) -> pa.Table:
        """The genomic coordinates of the peptides."""
        return self.table("loci")

    @property
    @needs_full_install()
    def tsv(self) -> Path:
        """The path of the TSV file of accepted PSMs, which only the task `search` writes."""
        from pepspan_server.store.hit_store import ACCEPTED_PSMS, Store

        return Store(self.store).folder_of(self.search_id) / ACCEPTED_PSMS

    @needs_full_install()
    def table(self, view: str) -> pa.Table:
        """Return this search's rows of any view, such as `denovo` or `profiles`."""
        from pepspan_engine.runtime.errors import SettingError, suggestion
        from pepspan_server.store.hit_store import Store
        from pepspan_server.store.schema import FINISHED_VIEWS

        if view not in FINISHED_VIEWS:
            raise SettingError(f'there is no view "{view}".{suggestion(view, FINISHED_VIEWS)}')
        return Store(self.store).read(self.search_id, view)


@needs_full_install()
def index(
    directory: PathLike,
    *,
    proteins: Paths = (),
    genome: Paths = (),
    annotation: PathLike | None = None,
    predictions: Paths = (),
    junctions: Paths = (),
    vcf: Paths = (),
    contig_aliases: str | Iterable[str] = (),
    save_splice_model: PathLike | None = None,
    force: bool = False,
    cluster: str | None = None,
    progress: bool = False,
    **settings: object,
) -> Path:
    """Build an index in `directory` and return its path. `force` replaces a different one.

    `settings` are the flags of `pepspan index`, as `enzyme="lys-c"` or `fixed_mods=[...]`.
    """
    from pepspan_engine.runtime.settings import resolve, split
    from pepspan_indexer.building.build import build_index
    from pepspan_indexer.building.request import BuildRequest
    from pepspan_indexer.graph.inputs import GraphFiles
    from pepspan_indexer.settings import IndexSettings
    from pepspan_indexer.support.executors import cluster_at
    from pepspan_indexer.support.resources import Resources

    index_settings, limits = split(settings, IndexSettings, Resources)
    wanted, resources = resolve(IndexSettings, index_settings), resolve(Resources, limits)
    with (
        reporter(progress) as report,
        cluster_at(cluster, resources.threads, report) as executor,
        compiling("index", resources),
    ):
        recipe = BuildRequest(
            as_paths(proteins),
            as_paths(genome),
            wanted,
            resources,
            None if annotation is None else Path(annotation),
            _as_texts(contig_aliases),
            executor,
            None if save_splice_model is None else Path(save_splice_model),
            GraphFiles(*map(as_paths, (predictions, junctions, vcf))),
        )
        build_index(Path(directory), recipe, force, report)
    return Path(directory)


@needs_full_install()
def search(
    spectra: Paths,
    *,
    store: PathLike,
    index: PathLike | None = None,
    proteins: Paths = (),
    genome: Paths = (),
    annotation: PathLike | None = None,
    predictions: Paths = (),
    junctions: Paths = (),
    vcf: Paths = (),
    contig_aliases: str | Iterable[str] = (),
    model: PathLike | None = None,
    convert: str | None = None,
    cluster: str | None = None,
    progress: bool = False,
    **settings: object,
) -> SearchResult:
    """Search spectrum files against an `index`, or its sources, and add the hits to `store`.

    `settings` are the flags of `pepspan search`, as `precursor_tol="10ppm"` or `var_mods=[...]`.
    """
    from pepspan.setting_files import with_files_read
    from pepspan_engine.runtime.settings import resolve
    from pepspan_indexer.support.resources import Resources
    from pepspan_server.settings import SearchSettings

    settings = with_files_read(settings, SearchSettings)
    resources = resolve(Resources, {name: settings.get(name) for name in ("threads", "memory")})
    with (
        reporter(progress) as report,
        compiling("search", resources),
        _runs(spectra, convert, report).reading_ahead(resources.threads) as runs,
    ):
        # Imported here, so that the first file is read while the engine loads.
        from pepspan_server.embedded import Job, run_task
        from pepspan_server.task import Task

        job = Job(
            runs=runs,
            store=Path(store),
            index=None if index is None else Path(index),
            proteins=as_paths(proteins),
            genome=as_paths(genome),
            annotation=None if annotation is None else Path(annotation),
            contig_aliases=_as_texts(contig_aliases),
            predictions=as_paths(predictions),
            junctions=as_paths(junctions),
            vcf=as_paths(vcf),
            model=None if model is None else os.fspath(model),
            settings=settings,
            cluster=cluster,
        )
        search_id = run_task(Task.SEARCH, job, report)
    return result_or_raise(SearchResult(job.store.absolute(), search_id), runs.failures)


def denovo(
    spectra: Paths,
    *,
    store: PathLike,
    model: PathLike | None = None,
    convert: str | None = None,
    progress: bool = False,
    **settings: object,
) -> SearchResult:
    """Sequence spectra without a database, into the views `denovo` and `profiles` of `store`.

    `settings` are the flags of `pepspan denovo`.
    """
    return _run_task("denovo", spectra, store, model, convert, progress, settings)


def dictionary(
    spectra: Paths,
    *,
    store: PathLike,
    model: PathLike | None = None,
    convert: str | None = None,
    progress: bool = False,
    **settings: object,
) -> SearchResult:
    """List the peptides that could explain each spectrum, and add them to `store`.

    The results are the views `dictionaries`, `reconstructions`, `score_histograms` and `profiles`.
    `settings` are the flags of `pepspan dictionary`.
    """
    return _run_task("dictionary", spectra, store, model, convert, progress, settings)


def rescore(
    psms: PathLike,
    spectra: Paths,
    *,
    store: PathLike,
    model: PathLike | None = None,
    convert: str | None = None,
    progress: bool = False,
    **settings: object,
) -> SearchResult:
    """Compute p-values for another engine's PSMs, into the view `rescored` of `store`.

    `spectra` are the files that it searched. `settings` are the flags of `pepspan rescore`.
    """
    return _run_task("rescore", spectra, store, model, convert, progress, settings, Path(psms))


@needs_full_install()
def _run_task(
    task: str,
    spectra: Paths,
    store: PathLike,
    model: PathLike | None,
    convert: str | None,
    progress: bool,
    settings: dict[str, object],
    psms: Path | None = None,
) -> SearchResult:
    """Run a task that needs no index in this process, and return its stored result."""
    from pepspan_server.embedded import Job, run_task
    from pepspan_server.task import Task

    name = None if model is None else os.fspath(model)
    with reporter(progress) as report:
        job = Job(_runs(spectra, convert, report), Path(store), name, settings, psms=psms)
        search_id = run_task(Task(task), job, report)
    return result_or_raise(SearchResult(job.store.absolute(), search_id), job.runs.failures)


def _runs(spectra: Paths, convert: str | None, report: Progress) -> Runs:
    """Return the files of an analysis, with the converter of their vendor data."""
    from pepspan_server.readers.conversion import parse_converter
    from pepspan_server.readers.run_files import Runs

    return Runs(as_paths(spectra), report, None if convert is None else parse_converter(convert))


@needs_full_install()
def combine(
    store: PathLike,
    search_ids: str | Iterable[str] = (),
    *,
    progress: bool = False,
    **settings: object,
) -> SearchResult:
    """Recompute peptide and protein FDR over several searches, and add the result to `store`.

    The searches must be of one index; by default they are all that the store has. `settings` are
    the flags of `pepspan combine`.
    """
    from pepspan.setting_files import with_files_read
    from pepspan_engine.runtime.settings import resolve
    from pepspan_server.combine.combination import combine_searches
    from pepspan_server.settings import CombineSettings
    from pepspan_server.store.hit_store import Store

    opened = Store(Path(store))
    resolved = resolve(CombineSettings, with_files_read(settings, CombineSettings))
    with reporter(progress) as report:
        search_id = opened.commit(combine_searches(opened, _as_texts(search_ids), resolved, report))
    return SearchResult(opened.directory.absolute(), search_id)


@needs_full_install()
def sql(store: PathLike, query: str) -> pa.Table:
    """Return the result of a DuckDB query over the views of a store, or of an index."""
    from pepspan_server.store import views

    return views.query(Path(store), query)


@needs_full_install()
def connect(store: PathLike) -> duckdb.DuckDBPyConnection:
    """Return a DuckDB connection with the views of a store, or of an index.

    A store's views also show the searches that are added while the connection is open.
    """
    from pepspan_server.store import views

    return views.open_views(Path(store))


@needs_full_install()
def verify(store: PathLike, *, set_aside: bool = False, progress: bool = False) -> pa.Table:
    """Check every file of a store, and return a row for each damaged, copied or renamed part.

    The columns are `search_id`, `path`, `state` (damaged, copy or renamed), `fault` and `moved_to`.
    `set_aside` moves what is damaged out of the views, and deletes nothing.
    """
    from pepspan_server.store.hit_store import Store
    from pepspan_server.store.verification import verify_store

    with reporter(progress) as report:
        return verify_store(Store(Path(store)), set_aside, report)


@needs_full_install()
def train(
    model: PathLike,
    spectra: Paths = (),
    *,
    store: PathLike | None = None,
    search_id: str | None = None,
    progress: bool = False,
    **settings: object,
) -> Path:
    """Train a scoring model, write it to the file `model`, and return that path.

    The training set is the labelled `spectra`, or the confident PSMs of a search in `store`: its
    latest, unless `search_id` names another. `settings` are the flags of `pepspan train`.
    """
    from pepspan_server.training.training import run_training

    source = None if store is None else Path(store)
    with reporter(progress) as report, compiling("train"):
        run_training(Path(model), as_paths(spectra), source, search_id, settings, report)
    return Path(model)


@needs_full_install()
def export(
    store: PathLike,
    file: PathLike,
    *,
    format: str | None = None,
    search_id: str | None = None,
    progress: bool = False,
    **settings: object,
) -> Path:
    """Write a search of `store` to `file`, and return that path.

    The file's extension chooses the format, unless `format` is given. `settings` are the flags of
    `pepspan export`.
    """
    from pepspan_server.exports.formats import run_export

    with reporter(progress) as report:
        run_export(Path(store), Path(file), format, search_id, settings, report)
    return Path(file)


@needs_full_install()
def clean(
    store: PathLike,
    file: PathLike,
    spectra: Paths = (),
    *,
    search_id: str | None = None,
    progress: bool = False,
) -> Path:
    """Write a search's spectra without likely noise peaks to the MGF `file`; return that path."""
    from pepspan_server.exports.cleaned import run_cleaning

    with reporter(progress) as report, compiling("clean"):
        run_cleaning(Path(store), Path(file), as_paths(spectra), search_id, report)
    return Path(file)


@needs_full_install()
def report(
    store: PathLike,
    file: PathLike,
    *,
    search_id: str | None = None,
    max_spectra: int = REPORTED_SPECTRA,
    progress: bool = False,
) -> Path:
    """Write a search of `store` as one self-contained HTML page, and return that path.

    The page holds the peaks of up to `max_spectra` PSMs.
    """
    from pepspan_server.reports.page import write_report

    with reporter(progress) as listener, compiling("report"):
        write_report(Path(store), Path(file), search_id, max_spectra, listener)
    return Path(file)


@needs_full_install()
def plot(
    store: PathLike,
    file: PathLike,
    *,
    spectrum: int,
    run: str | None = None,
    search_id: str | None = None,
    progress: bool = False,
) -> Path:
    """Draw a spectrum with its annotation, score distribution and profile, and return the path.

    `file` ends in .svg or .png. `spectrum` is a `spectrum_index` of `run`, or of the only run.
    """
    from pepspan_server.reports.plot import write_plot

    with reporter(progress) as listener, compiling("report"):
        write_plot(Path(store), Path(file), spectrum, run, search_id, listener)
    return Path(file)


def as_paths(paths: Paths) -> list[Path]:
    """Return one path, or several, as a list of paths."""
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(p) for p in paths]


def _as_texts(texts: str | Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)
