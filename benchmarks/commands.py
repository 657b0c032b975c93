"""Running whole commands, measuring them, and printing Markdown tables."""

import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

import pepspan

THREADS = 2
_STARTED = time.monotonic()


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


class CommandFailed(SystemExit):
    """A command with its output. It ends a benchmark that cannot go on without the command."""


class DoesNotFit(CommandFailed):
    """A command was stopped at its limit of memory."""


def measure(
    *command: object, cores: int = THREADS, most_gb: float = math.inf, **variables: str
) -> Cost:
    """Run a command on so many cores, and return what it cost, start-up included.

    It is stopped once its processes together hold more than `most_gb`.
    """
    # A child's peak starts from its parent's size, so a small process stands between.
    launcher = (
        "import os, sys; _, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], "
        "os.environ), 0); open(sys.argv[1], 'w').write(f'{usage.ru_utime + usage.ru_stime} "
        "{usage.ru_maxrss}'); sys.exit(bool(status))"
    )
    # An installation has its bytecode, so a checkout may keep it too.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    with tempfile.NamedTemporaryFile("r") as report:
        words = [sys.executable, "-S", "-c", launcher, report.name, *map(str, command)]
        started = time.perf_counter()
        with subprocess.Popen(
            words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment
        ) as process:
            # The launcher is still starting, and its child will inherit this.
            if hasattr(os, "sched_setaffinity"):
                os.sched_setaffinity(process.pid, sorted(os.sched_getaffinity(0))[-cores:])
            output, together = _watched(process, most_gb * 1e9)
        wall_s = time.perf_counter() - started
        if together > most_gb * 1e9:
            raise DoesNotFit(f"does not fit in {most_gb:g} GB")
        if process.returncode:
            raise CommandFailed(f"{' '.join(words[5:])} failed:\n{output}")
        cpu_s, peak = map(float, report.read().split())
    peak *= 1 if os.uname().sysname == "Darwin" else 1024
    return Cost(wall_s, cpu_s, max(peak, together) / 1e6)


def _watched(launcher: subprocess.Popen[str], most_bytes: float) -> tuple[str, int]:
    """Return its output, and the most memory that its descendants were seen to hold together."""
    most, ended = 0, threading.Event()

    def watch() -> None:
        nonlocal most
        while not ended.wait(0.1):
            with suppress(psutil.Error):
                family = psutil.Process(launcher.pid).children(recursive=True)
                most = max(most, sum(each.memory_info().rss for each in family))
                for each in family if most > most_bytes else ():
                    each.kill()

    threading.Thread(target=watch, daemon=True).start()
    output = launcher.communicate()[0]
    ended.set()
    return output, most


def run_pepspan(*arguments: object, threads: int = THREADS, **variables: str) -> Cost:
    return measure(
        sys.executable,
        "-m",
        "pepspan",
        *arguments,
        f"--threads={threads}",
        cores=threads,
        **variables,
    )


def median_of(costs: Iterable[Cost]) -> Cost:
    ordered = sorted(costs)
    return ordered[len(ordered) // 2]


def accepted_count(store: Path, view: str, condition: str = "true", fdr: float = 0.01) -> int:
    """Return the accepted targets in the store's latest search."""
    latest = "search_id = (SELECT max(search_id) FROM searches)"
    where = f"{latest} AND q_value <= {fdr} AND NOT is_decoy AND {condition}"
    return pepspan.sql(store, f"SELECT count(*) FROM {view} WHERE {where}")[0][0].as_py()


def announce(step: str) -> None:
    """Show progress, after the minutes and seconds since the start."""
    minutes, seconds = divmod(round(time.monotonic() - _STARTED), 60)
    print(f"{minutes:2}:{seconds:02} {step}", file=sys.stderr, flush=True)


def print_header(*titles: str) -> None:
    print(table(titles, []), flush=True)


def print_row(cells: Sequence[object]) -> None:
    print(_row(cells), flush=True)


def table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(map(_row, [titles, ["---"] * len(titles), *rows]))


def _row(cells: Sequence[object]) -> str:
    return (
        f"| {' | '.join(f'{cell:,}' if isinstance(cell, int) else str(cell) for cell in cells)} |"
    )
