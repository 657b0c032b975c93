"""Running pepspan as the light install has it, without installing anything.

The process does not see this environment's site-packages. It sees the source folders, and links to
the dependencies in `clients/pyproject.toml` with theirs, so no other library can be imported.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
LIGHT_PROJECT = tomllib.loads((ROOT / "clients" / "pyproject.toml").read_text())["project"]
_SOURCES = [ROOT / name for name in ("clients", "engine", "indexer", "proto", "server")]


def run_light(*arguments, **run_options):
    """Run a `pepspan` command, and return the finished process with its output as text.

    `run_options` are those of `subprocess.run`. The exit status is not checked.
    """
    return run_light_python("-m", "pepspan", *arguments, **run_options)


def run_light_python(*arguments, env=None, **run_options):
    """Run Python with these arguments, as `run_light` runs a command."""
    path = os.pathsep.join(map(str, [*_SOURCES, _site_packages().name]))
    return subprocess.run(
        [sys.executable, "-S", *map(str, arguments)],
        env={**(os.environ if env is None else env), "PYTHONPATH": path},
        **{"capture_output": True, "text": True, "timeout": 300, **run_options},
    )


@cache
def _site_packages():
    """Return a folder with links to the light dependencies, which is removed on exit."""
    folder = tempfile.TemporaryDirectory(prefix="pepspan-light-")
    links = {
        file.parts[0]: package.locate_file(file.parts[0])
        for package in _needed(LIGHT_PROJECT["dependencies"])
        for file in package.files
        if file.parts[0] not in ("..", "__pycache__")
    }
    for name, target in links.items():
        Path(folder.name, name).symlink_to(target)
    (record := Path(folder.name, "pepspan.dist-info")).mkdir()
    (record / "METADATA").write_text(f"Name: pepspan\nVersion: {LIGHT_PROJECT['version']}\n")
    return folder


def _needed(requirements):
    """Yield the installed packages that these requirements bring, directly or not."""
    for requirement in map(Requirement, requirements):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            yield (package := distribution(requirement.name))
            yield from _needed(package.requires or ())
