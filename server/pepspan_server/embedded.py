"""Running a task in this process: files are read, analysed and stored without a server."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pepspan_engine.runtime.ahead.features import compiling_ahead
from pepspan_engine.runtime.blas import one_blas_thread
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import declared, describe, resolve, split
from pepspan_engine.scoring.model import Model, parse_model, shipped_model
from pepspan_engine.spectra.activation import SHIPPED_MODELS
from pepspan_indexer.index import Index
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.block_cache import DEFAULT_BYTES, BlockCache
from pepspan_indexer.support.executors import cluster_at
from pepspan_indexer.support.resources import Resources
from pepspan_indexer.support.text_files import decode, read_chunks
from pepspan_server.analysis import Analysis, GivenRun
from pepspan_server.plan import SETTINGS, Plan
from pepspan_server.readers.run_files import Runs
from pepspan_server.search.pilot.index_settings import IndexPilot
from pepspan_server.search.searcher import Searcher
from pepspan_server.settings import Method
from pepspan_server.store.hit_store import Hits, Store
from pepspan_server.task import Task
from pepspan_server.workers import Workers


@dataclass(frozen=True)
class Job:
    """The files and the unresolved settings of one task."""

    runs: Runs
    store: Path
    model: str | None
    settings: Mapping[str, object]
    index: Path | None = None
    proteins: Sequence[Path] = ()
    genome: Sequence[Path] = ()
    annotation: Path | None = None
    contig_aliases: Sequence[str] = ()
    predictions: Sequence[Path] = ()
    junctions: Sequence[Path] = ()
    vcf: Sequence[Path] = ()
    psms: Path | None = None
    cluster: str | None = None


def run_task(task: Task, job: Job, progress: Progress) -> str:
    """Analyse the job's files, store the results, and return the search's id.

    Whatever can be checked is checked before the work starts. Files that could not be read are
    left in `job.runs.failures`.
    """
    store, given = Store(job.store), job.settings
    store.check_writable()
    rescored_runs = None
    if job.psms is not None:
        from pepspan_server.readers.psms.runs import runs_to_rescore

        rescored_runs, given = runs_to_rescore(job.psms, job.runs, given, progress)
    index_kinds = (IndexSettings,) if task is Task.SEARCH else ()
    *for_index, own, limits = split(given, *index_kinds, SETTINGS[task], Resources)
    settings, resources = resolve(SETTINGS[task], own), resolve(Resources, limits)
    plan = Plan(task, settings, None if job.model is None else _load_model(job.model))
    with (
        _workers(resources, progress, job.cluster) as workers,
        compiling_ahead(task.value, resources.threads, resources.compiling_bytes),
    ):
        unread, read_runs = iter(job.runs.paths), list[GivenRun]()
        if task is Task.SEARCH:
            job.runs.with_mass_traces = settings.quant.is_from_ms1
            runs = filter(None, map(job.runs.read, unread))
            pilot = IndexPilot(runs, for_index[0], settings, plan.model, workers)
            index = _open_index(job, for_index[0], resources, workers, pilot)
            spare_bytes, has_limit = resources.spare_bytes // 2, "missed_cleavages" in for_index[0]
            searcher = Searcher(index, settings, plan.model, progress, spare_bytes, has_limit)
            if job.index is None:
                searcher.index_choice, read_runs = pilot.choice, pilot.read_runs
            plan = plan._replace(searcher=searcher)
        analysis = plan.begin(workers)
        while read_runs:
            analysis.add_run(read_runs.pop(0))
        for run in rescored_runs or _read_runs(job.runs, unread, analysis):
            analysis.add_run(run)
            del run  # Free its peaks before the next file is read.
        return _commit(analysis.finish(), store, job.runs, workers)


def _read_runs(runs: Runs, names: Iterator[str], analysis: Analysis) -> Iterator[GivenRun]:
    """Yield those of the runs that can be read, giving the analysis a head start on each."""
    return filter(None, (runs.read(name, analysis.head_start(name)) for name in names))


def _commit(hits: Hits, store: Store, runs: Runs, workers: Workers) -> str:
    workers.progress.stage("Storing results")
    return store.commit(hits.with_failed_runs(runs.failed_rows()), pool=workers.pool)


@contextmanager
def _workers(
    resources: Resources, progress: Progress, address: str | None = None
) -> Iterator[Workers]:
    """Yield a thread pool and, if `address` names one, a cluster; both end afterwards."""
    pool = ThreadPoolExecutor(resources.threads, thread_name_prefix="pepspan")
    try:
        with one_blas_thread(), cluster_at(address, resources.threads, progress) as cluster:
            yield Workers(pool, resources.spare_bytes // 2, progress, cluster)
    finally:
        pool.shutdown(cancel_futures=True)


def _load_model(name: str) -> Model:
    """Return the shipped model of that name, or else the model in that file."""
    if name.lower() in SHIPPED_MODELS:
        return shipped_model(name.lower())
    return parse_model(decode(b"".join(read_chunks(Path(name)))), name)


def _open_index(
    job: Job, given: Mapping[str, object], resources: Resources, workers: Workers, pilot: IndexPilot
) -> Index:
    """Return the job's index, built in the cache if only its sources are given.

    The `pilot` then chooses what is not given. A setting that contradicts a stored index is
    refused.
    """
    blocks = BlockCache(min(resources.spare_bytes // 4, DEFAULT_BYTES))
    graph_files = {"--predictions": job.predictions, "--junctions": job.junctions, "--vcf": job.vcf}
    for flag in (flag for flag, files in graph_files.items() if files and job.index):
        raise SettingError(f"{flag} is part of an index; give it to `pepspan index`.")
    if (job.index is None) == (
        not any(
            (job.proteins, job.genome, job.annotation, job.contig_aliases, *graph_files.values())
        )
    ):
        raise SettingError(
            "give either --index DIR or its sources: --proteins, --genome, --annotation."
        )
    if job.index is None:
        from pepspan_indexer.building.build import cached_index
        from pepspan_indexer.building.request import BuildRequest
        from pepspan_indexer.graph.inputs import GraphFiles

        recipe = BuildRequest(
            job.proteins,
            job.genome,
            resolve(IndexSettings, given),
            resources,
            job.annotation,
            job.contig_aliases,
            workers.cluster,
            graph=GraphFiles(*graph_files.values()),
            needs_peptides=pilot.settings.method is Method.DICTIONARY,
        )
        choose = pilot.choose if pilot.has_work else None
        return Index(cached_index(recipe, workers.progress, choose), blocks)

    index = Index(job.index, blocks)
    wanted = resolve(IndexSettings, describe(index.settings) | {"fixed_mods": None} | dict(given))
    for name in given:
        if not index.satisfies(wanted, name):
            built_with = describe(index.settings)[name]
            shown = " and ".join(built_with) or "none" if type(built_with) is list else built_with
            raise SettingError(
                f"{declared(IndexSettings)[name].flag} belongs to the index, and {job.index} was "
                f"built with {shown}; leave the flag out, or build another index."
            )
    return index
