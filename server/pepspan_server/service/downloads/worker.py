"""One export or report for a remote client, in a process of its own.

It reads a job as a line of JSON from standard input, and answers with one on standard output. It
ends at once if its input is closed, which means that the server has died.
"""

import json
import os
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pepspan_engine.runtime import errors
from pepspan_engine.runtime.progress import Progress
from pepspan_server.service.downloads.redacted_search import RedactedSearch
from pepspan_server.store.hit_store import Store
from pepspan_server.store.stored_search import _TASK_VIEWS
from pepspan_server.task import Task


class _Remarks(Progress):
    """Keeps notes and warnings, each with whether it is a warning."""

    def __init__(self) -> None:
        self.kept: list[tuple[str, bool]] = []

    def note(self, message: str) -> None:
        self.kept.append((message, False))

    def warn(self, message: str) -> None:
        self.kept.append((message, True))


def _export(store: Store, job: dict[str, Any], progress: Progress) -> None:
    from pepspan_server.exports.formats import resolve_export, write_export

    file = Path(job["name"])
    settings, file_format = resolve_export(file, job["format"], job["settings"])
    search_id = job["search_id"] or _latest(store, job["search_ids"], settings.view, or_any=True)
    search = RedactedSearch(store, search_id, job["served"], settings.fdr)
    write_export(search, file, file_format, settings, progress)


def _report(store: Store, job: dict[str, Any], progress: Progress) -> None:
    from pepspan_server.reports.checks import check_has_psms
    from pepspan_server.reports.page import DEFAULT_MOST_SPECTRA, draw_report

    search_id = job["search_id"] or _latest(store, job["search_ids"], None, or_any=False)
    check_has_psms(search := RedactedSearch(store, search_id, job["served"]))
    most = DEFAULT_MOST_SPECTRA if job["most_spectra"] is None else job["most_spectra"]
    draw_report(search, Path(job["name"]), most, progress)


def _latest(store: Store, search_ids: Sequence[str], view: str | None, or_any: bool) -> str:
    """Return the latest of these searches whose task fills `view`; if `or_any`, else the latest."""
    tasks = [task for task, own in _TASK_VIEWS.items() if view in own] or [Task.SEARCH]
    # A search fills the views of a combination too.
    tasks += [Task.SEARCH] * (Task.COMBINE in tasks)
    for search_id in reversed(search_ids):
        if store.task_name(search_id) in tasks:
            return search_id
    if not (or_any and search_ids):
        raise errors.InputError(f"{store.directory} holds no search yet.")
    return search_ids[-1]


def _exit_with_server() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


def main() -> None:
    if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
        return
    threading.Thread(target=_exit_with_server, daemon=True).start()
    job, remarks = json.loads(line), _Remarks()
    # Messages then call the file by its bare name.
    os.chdir(job["folder"])
    answer: dict[str, Any] = {"notices": remarks.kept}
    try:
        (_report if job["is_report"] else _export)(Store(Path(job["store"])), job, remarks)
    except errors.PepspanError as error:
        kind = next(each for each in type(error).__mro__ if each.__module__ == errors.__name__)
        answer = {"kind": kind.__name__, "error": str(error)}
    print(f"\n{json.dumps(answer)}")


if __name__ == "__main__":
    main()
