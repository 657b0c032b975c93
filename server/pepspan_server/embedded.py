"""An analysis on this machine: files are read here and handed to the pipeline."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import declared, describe, resolve, split
from pepspan_engine.scoring.model import Model, parse_model, shipped_model
from pepspan_engine.spectra.batch import SHIPPED_MODELS
from pepspan_indexer.index import Index
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.block_cache import DEFAULT_BYTES, BlockCache
from pepspan_indexer.support.executors import cluster_at
from pepspan_indexer.support.resources import Resources
from pepspan_indexer.support.text_files import decode, read_chunks
from pepspan_server.readers.run_files import Runs
from pepspan_server.search.pipeline import Search
from pepspan_server.search.previews import HeadStart
from pepspan_server.search.searcher import Searcher
from pepspan_server.settings import SearchSettings
from pepspan_server.store.hit_store import Hits, Store
from pepspan_server.store.schema import table_of_rows
from pepspan_server.task import Task
from pepspan_server.tasks import SETTINGS, Plan, add_run
from pepspan_server.workers import Workers


@dataclass(frozen=True)
class Job:
    runs: Runs
    store: Path
    model: str | None
    settings: Mapping[str, object]
    index: Path | None = None
    proteins: Sequence[Path] = ()
    genome: Sequence[Path] = ()
    annotation: Path | None = None
    contig_aliases: Sequence[str] = ()
    psms: Path | None = None
    cluster: str | None = None


def run_search(job: Job, progress: Progress) -> str:
    """What can be checked is checked before the work starts."""
    for_index, for_search, limits = split(job.settings, IndexSettings, SearchSettings, Resources)
    settings, resources = resolve(SearchSettings, for_search), resolve(Resources, limits)
    model = None if job.model is None else _load_model(job.model)
    store = Store(job.store)
    store.check_writable()
    with _workers(resources, progress, job.cluster) as workers:
        index = _open_index(job, for_index, resources, workers)
        searcher = Searcher(index, settings, model, progress, resources.spare_bytes // 2)
        search = Search(searcher, workers)
        for name in job.runs.paths:
            early = HeadStart(searcher, workers)
            if run := job.runs.read(name, early.add):
                search.add_run(name, run.source, run.spectra, early.previews)
            del run
        return _stored(search.finish(), store, job.runs, workers)


def run_task(task: Task, job: Job, progress: Progress) -> str:
    """As `run_search`, for the tasks that need no index."""
    store, files = Store(job.store), job.runs
    store.check_writable()
    runs, given = iter(files), job.settings
    if job.psms is not None:
        from pepspan_server.readers.psms.runs import runs_to_rescore

        runs, given = runs_to_rescore(job.psms, files, given, progress)
    own, limits = split(given, SETTINGS[task], Resources)
    model = None if job.model is None else _load_model(job.model)
    plan = Plan(task, resolve(SETTINGS[task], own), model)
    with _workers(resolve(Resources, limits), progress) as workers:
        analysis = plan.begin(workers)
        for run in runs:
            add_run(analysis, run)
        return _stored(analysis.finish(), store, files, workers)


def _stored(hits: Hits, store: Store, runs: Runs, workers: Workers) -> str:
    workers.progress.stage("Storing results")
    if runs.failures:
        failed = table_of_rows("failed_runs", runs.failed_rows())
        hits = replace(hits, tables={**hits.tables, "failed_runs": failed})
    return store.commit(hits, pool=workers.pool)


@contextmanager
def _workers(
    resources: Resources, progress: Progress, address: str | None = None
) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(resources.threads, thread_name_prefix="pepspan")
    try:
        with cluster_at(address, resources.threads, progress) as cluster:
            yield Workers(pool, resources.spare_bytes // 2, progress, cluster)
    finally:
        pool.shutdown(cancel_futures=True)


def _load_model(name: str) -> Model:
    if name.lower() in SHIPPED_MODELS:
        return shipped_model(name.lower())
    return parse_model(decode(b"".join(read_chunks(Path(name)))), name)


def _open_index(
    job: Job, given: Mapping[str, object], resources: Resources, workers: Workers
) -> Index:
    blocks = BlockCache(min(resources.spare_bytes // 4, DEFAULT_BYTES))
    if (job.index is None) == (
        not (job.proteins or job.genome or job.annotation or job.contig_aliases)
    ):
        raise SettingError(
            "give either --index DIR or its sources: --proteins, --genome, --annotation."
        )
    if job.index is None:
        from pepspan_indexer.building.build import Recipe, cached_index

        recipe = Recipe(
            job.proteins,
            job.genome,
            resolve(IndexSettings, given),
            resources,
            job.annotation,
            job.contig_aliases,
            workers.cluster,
        )
        return Index(cached_index(recipe, workers.progress), blocks)

    index = Index(job.index, blocks)
    wanted = resolve(IndexSettings, describe(index.settings) | {"fixed_mods": None} | dict(given))
    for name in given:
        if getattr(wanted, name) != getattr(index.settings, name):
            built_with = describe(index.settings)[name]
            shown = " and ".join(built_with) or "none" if type(built_with) is list else built_with
            raise SettingError(
                f"{declared(IndexSettings)[name].flag} belongs to the index, and {job.index} was "
                f"built with {shown}; leave the flag out, or build another index."
            )
    return index
