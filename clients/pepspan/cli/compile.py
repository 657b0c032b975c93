"""`pepspan compile`: compiling all kernels ahead of their use."""

import time

from pepspan.cli.summaries import say
from pepspan.progress import reporter
from pepspan_engine.runtime.ahead.everything import all_calls, check_cache, check_kept, compile_all
from pepspan_engine.runtime.settings import resolve
from pepspan_indexer.support.resources import Resources, available_bytes


def run_compilation(threads: str | None, memory: str | None) -> None:
    """Compile what the cache lacks, and print how much that was."""
    started, resources = (
        time.monotonic(),
        resolve(Resources, {"threads": threads, "memory": memory}),
    )
    room = resources.compiling_bytes if memory else available_bytes()
    check_cache()
    with reporter(to_stderr=True) as progress:
        progress.stage("Compiling")
        count = compile_all(resources.threads, room)
    check_kept()
    now = f", {count} of them now, in {time.monotonic() - started:.0f} s" if count else ""
    say(f"All {len(all_calls())} kernels are compiled for this processor{now}")
