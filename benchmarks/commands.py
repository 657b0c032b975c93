"""Running whole commands, measuring them, and printing Markdown tables."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pepspan

THREADS = 2


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def measure(*command: object) -> Cost:
    """Run a command and return what it cost, start-up included."""
    # A child's peak starts from its parent's size, so a small process stands between.
    launcher = (
        "import os, sys; _, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], "
        "os.environ), 0); open(sys.argv[1], 'w').write(f'{usage.ru_utime + usage.ru_stime} "
        "{usage.ru_maxrss}'); sys.exit(bool(status))"
    )
    with tempfile.NamedTemporaryFile("r") as report:
        words = [sys.executable, "-S", "-c", launcher, report.name, *map(str, command)]
        started = time.perf_counter()
        done = subprocess.run(words, capture_output=True, text=True, check=False)
        wall_s = time.perf_counter() - started
        if done.returncode:
            sys.exit(f"{' '.join(words[5:])} failed:\n{done.stdout}{done.stderr}")
        cpu_s, peak = map(float, report.read().split())
    return Cost(wall_s, cpu_s, peak * (1 if os.uname().sysname == "Darwin" else 1024) / 1e6)


def run_pepspan(*arguments: object) -> Cost:
    return measure(sys.executable, "-m", "pepspan", *arguments, f"--threads={THREADS}")


def median_of(costs: Iterable[Cost]) -> Cost:
    ordered = sorted(costs)
    return ordered[len(ordered) // 2]


def accepted_count(store: Path, view: str, condition: str = "true", fdr: float = 0.01) -> int:
    """Return the accepted targets in the store's latest search."""
    latest = "search_id = (SELECT max(search_id) FROM searches)"
    where = f"{latest} AND q_value <= {fdr} AND NOT is_decoy AND {condition}"
    return pepspan.sql(store, f"SELECT count(*) FROM {view} WHERE {where}")[0][0].as_py()


def print_header(*titles: str) -> None:
    print_row(titles)
    print_row(["---"] * len(titles))


def print_row(cells: Sequence[object]) -> None:
    texts = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
