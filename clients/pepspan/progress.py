"""Progress reports: bars on a terminal, plain lines in a log file, or Python's logging."""

import logging
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING

from pepspan_engine.runtime.progress import KERNEL_LOG, Progress

if TYPE_CHECKING:
    from rich.progress import Progress as Display

_log = logging.getLogger("pepspan")


class _LoggedProgress(Progress):
    """Notes and warnings as records of the logger `pepspan`."""

    def note(self, message: str) -> None:
        _log.info(message)

    def warn(self, message: str) -> None:
        _log.warning(message)


class _LineProgress(Progress):
    """Notes and warnings as plain lines on standard error."""

    def note(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def warn(self, message: str) -> None:
        self.note(f"Warning: {message}")


LOGGED, LINES = _LoggedProgress(), _LineProgress()


class _BarProgress(_LineProgress):
    """A progress bar for the current stage, with notes and warnings above it."""

    def __init__(self, display: "Display") -> None:
        self._display = display
        self._task = display.add_task("Starting", total=None)
        self._counter = display.add_task("", visible=False)

    def show_count(self, title: str, done: int, total: int) -> None:
        """Show a second bar, for work that goes on beside the stages, until it is done."""
        self._display.update(
            self._counter, description=title, completed=done, total=total, visible=done < total
        )

    def stage(self, title: str, total: float | None = None) -> None:
        ended, self._task = self._task, self._display.add_task(title, total=total)
        self._display.update(ended, visible=False)

    def advance(self, units: float) -> None:
        self._display.advance(self._task, units)

    def note(self, message: str) -> None:
        self._display.console.print(message, markup=False, highlight=False, soft_wrap=True)


class _PercentProgress(_LineProgress):
    """The current stage and its percentage on a terminal's last line, where rich is missing."""

    def __init__(self) -> None:
        self._title, self._total, self._done, self._shown = "", 0.0, 0.0, ""

    def stage(self, title: str, total: float | None = None) -> None:
        self._title, self._total, self._done = title, total or 0.0, 0.0
        self.advance(0)

    def advance(self, units: float) -> None:
        self._done += units
        share = f" {min(self._done / self._total, 1):.0%}" if self._total else ""
        # A line that wraps cannot be overwritten.
        self.show(self._title[: shutil.get_terminal_size().columns - 6] + share)

    def note(self, message: str) -> None:
        self.show("")
        super().note(message)
        self.advance(0)

    def show(self, line: str) -> None:
        """Replace the last line. It uses no escape codes, which older Windows consoles print."""
        if line != self._shown:
            print(f"\r{' ' * len(self._shown)}\r{line}", end="", file=sys.stderr, flush=True)
            self._shown = line


class _LogRelay(logging.Handler):
    """A logging handler that passes its records to a `Progress`."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(self._progress, _BarProgress) and (count := getattr(record, "count", None)):
            self._progress.show_count(record.getMessage(), *count)
        elif record.levelno >= logging.WARNING:
            self._progress.warn(record.getMessage())
        elif record.levelno >= logging.INFO:
            self._progress.note(record.getMessage())


@contextmanager
def reporter(to_stderr: bool) -> Iterator[Progress]:
    """Yield a `Progress` that writes to standard error, or else to Python's logging.

    On standard error it also shows the log of kernel compilation.
    """
    if not to_stderr:
        yield LOGGED
        return
    with _on_stderr() as progress:
        KERNEL_LOG.addHandler(relay := _LogRelay(progress))
        KERNEL_LOG.setLevel(logging.DEBUG)
        try:
            yield progress
        finally:
            KERNEL_LOG.removeHandler(relay)
            KERNEL_LOG.setLevel(logging.NOTSET)


@contextmanager
def _on_stderr() -> Iterator[Progress]:
    """Yield progress bars if standard error is a terminal, and plain lines otherwise."""
    if not sys.stderr.isatty():
        yield LINES
    elif not find_spec("rich"):
        try:
            yield (percent := _PercentProgress())
        finally:
            percent.show("")
    else:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
        )
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as display:
            yield _BarProgress(display)
