"""The commands `denovo`, `dictionary` and `rescore`, and running a task locally or on a server."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from pepspan import api
from pepspan.cli import options, remote, summaries
from pepspan.failures import PartialFailure
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import declared
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.resources import Resources
from pepspan_server.plan import SETTINGS
from pepspan_server.readers.psms.settings import ReadingSettings
from pepspan_server.task import Task


def analyse(task: Task, *files: object, **flags: Any) -> None:
    """Run a task and print its summary: in this process, or with --server on that server."""
    _drop_overridden(flags)
    where, key = remote.connection_words(flags), flags.pop("key")
    if client := remote.take_client(flags):
        sent = (*declared(SETTINGS[task]), *declared(ReadingSettings), "model", "index")
        sent += ("store", "convert")
        settings = {name: flags.pop(name) for name in sent if name in flags}
        if local := [name for name, value in flags.items() if value]:
            known = declared(IndexSettings) | declared(Resources)
            flag = known[local[0]].flag if local[0] in known else f"--{local[0]}"
            raise SettingError(f"{flag} is for the server to decide; leave it out.")
        if settings.get("index", "") is None:
            raise SettingError("with --server, give --index with the name of one of its indexes.")
        show = partial(summaries.print_remote_search, copied_to=settings["store"])
        with client, _summarised(show, where) as results:
            results.append(getattr(client, task)(*files, key=key, progress=True, **settings))
    elif key:
        raise SettingError("--key goes with --server.")
    elif flags["store"] is None:
        raise SettingError("give --store DIR for the hits, or --server HOST:PORT.")
    else:
        with _summarised(summaries.print_stored_search, flags["store"]) as results:
            results.append(getattr(api, task)(*files, progress=True, **flags))


def _drop_overridden(flags: dict[str, Any]) -> None:
    """Clear the settings file's values that do not apply, given the flags that were typed.

    So one file serves local and remote searches, of an index or of its sources.
    """
    context = click.get_current_context()
    from_file = {n for n in flags if context.get_parameter_source(n) is ParameterSource.DEFAULT_MAP}
    sources = {
        "proteins",
        "genome",
        "annotation",
        "contig_aliases",
        "predictions",
        "junctions",
        "vcf",
    }
    typed = {name for name, value in flags.items() if value} - from_file
    unused = {"index"} if typed & sources else sources if flags.get("index") else set()
    if flags["server"]:
        unused = sources | {
            "store",
            "cluster",
            *declared(Resources),
            *(declared(IndexSettings) if "index" in flags else ()),
        }
    for name in from_file & unused:
        flags[name] = () if isinstance(flags[name], tuple) else None


@contextmanager
def _summarised(show: Callable[[Any, float, Any], None], where: object) -> Iterator[list[Any]]:
    """Yield a list for the result, and then `show` it, or the result of a partial failure."""
    started, results = time.monotonic(), list[Any]()
    try:
        yield results
    except PartialFailure as failure:
        show(failure.result, time.monotonic() - started, where)
        raise
    show(results[0], time.monotonic() - started, where)


def _task_flags(task: Task) -> Callable[[options.Command], options.Command]:
    """Return a decorator that adds the argument and flags of a task without an index."""
    flags = (
        click.argument("spectra", type=options.PATH, nargs=-1, required=True),
        options.store,
        options.connection(),
        options.key,
        options.convert,
        options.settings_of(SETTINGS[task]),
        options.model,
        options.settings_of(Resources),
    )

    def decorate(command: options.Command) -> options.Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


@click.command()
@_task_flags(Task.DENOVO)
def denovo(spectra: tuple[Path, ...], **flags: Any) -> None:
    """Sequence spectra without a database, with a confidence for each fragmentation site.

    The results are the views denovo and profiles.
    """
    analyse(Task.DENOVO, spectra, **flags)


@click.command()
@_task_flags(Task.DICTIONARY)
def dictionary(spectra: tuple[Path, ...], **flags: Any) -> None:
    """List all peptides that explain each spectrum well, with their number and their profile.

    The results are the views dictionaries, reconstructions, score_histograms and profiles. A whole
    run can list a billion rows: choose spectra with --select, or lower --max-reconstructions.
    """
    analyse(Task.DICTIONARY, spectra, **flags)


@click.command()
@click.argument("psms", type=options.PATH)
@_task_flags(Task.RESCORE)
@options.settings_of(ReadingSettings)
def rescore(psms: Path, spectra: tuple[Path, ...], **flags: Any) -> None:
    """Compute spectral probabilities and error rates for another engine's PSMs.

    PSMS is mzIdentML, pepXML or a table (gzip too), and SPECTRA are the files that were searched.
    Modifications are taken from PSMS; the flags are for those that it does not state. The result
    is the view rescored.
    """
    analyse(Task.RESCORE, psms, spectra, **flags)
