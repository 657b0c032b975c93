"""Time the stages of a search. It runs on one thread, because on more the stages overlap."""

import json
import subprocess
import sys
import time
from collections.abc import Sequence

STAGES = ("Starting", "Reading", "Searching", "Testing", "Rescoring", "Finding", "Storing")
"""The first words of the titles that a search shows."""


def of(arguments: Sequence[object]) -> list[float]:
    """Return the seconds of each stage of a pepspan command."""
    command = [
        sys.executable,
        "-m",
        __name__,
        str(time.time()),
        *map(str, arguments),
        "--threads=1",
    ]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def _run(started: float) -> None:
    from pepspan import cli, progress

    begun = [(STAGES[0], started)]
    progress.LINES.stage = lambda title, total=None: begun.append((title.split()[0], time.time()))
    try:
        cli.main()
    finally:
        seconds, ends = dict.fromkeys(STAGES, 0.0), [*(at for _, at in begun[1:]), time.time()]
        for (stage, start), end in zip(begun, ends, strict=True):
            seconds[stage if stage in STAGES else "Searching"] += end - start
        print(json.dumps(list(seconds.values())))


if __name__ == "__main__":
    _run(float(sys.argv.pop(1)))
