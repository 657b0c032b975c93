"""Ways to make writing go wrong."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@contextmanager
def at_each_step(action):
    """Call `action` before and after each step that changes what a folder shows."""
    is_busy = False

    def act():
        nonlocal is_busy
        if not is_busy:
            is_busy = True
            try:
                action()
            finally:
                is_busy = False

    def watched(step):
        def call(*arguments, **keywords):
            act()
            step(*arguments, **keywords)
            act()

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("mkdir", "rename", "replace", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        yield


def states_after_a_kill(folder, copies, work):
    """Return a copy of `folder` at each step of `work`. As after a kill, nobody locks a copy."""
    states = {}

    def copy():
        names = frozenset(folder.rglob("*"))
        if names not in states:
            states[names] = shutil.copytree(folder, copies / str(len(states)))

    with at_each_step(copy):
        work()
    return list(states.values())


def was_interrupted(work, at_step):
    """Run `work` with a Ctrl-C at that step, and say whether it came so far."""
    steps = iter(range(10**6))

    def interrupt():
        if next(steps) == at_step:
            raise KeyboardInterrupt

    try:
        with at_each_step(interrupt):
            work()
    except KeyboardInterrupt:
        return True
    return False


def hidden(folder):
    return sorted(path.name for path in folder.glob(".*"))


def run_in_child(function, *arguments, launcher=()):
    """Call a function of a test module in a new process, started by way of `launcher`."""
    words = list(map(str, launcher))
    if words and not (
        shutil.which(words[0])
        and subprocess.run([*words, "true"], capture_output=True, check=False).returncode == 0
    ):
        pytest.skip(f"needs a system on which {words[0]} works")
    code = (
        f"import sys, pathlib, {function.__module__} as module; "
        f"module.{function.__name__}(*map(pathlib.Path, sys.argv[1:]))"
    )
    words += [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, timeout=900, check=False)
    assert done.returncode == 0, done.stderr[-5000:]
    return done
