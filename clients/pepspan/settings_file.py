"""`pepspan.read_settings`, the part of the Python API that is built on the command line.

The keys of a settings file are the commands' flags, so this lies above `cli`, and `api` below it.
"""

from pathlib import Path
from typing import Any

from pepspan.api import PathLike


def read_settings(file: PathLike, command: str = "search") -> dict[str, Any]:
    """Return a TOML file's settings for a command, as keywords for the function of that name."""
    from pepspan.cli.commands import commands
    from pepspan.cli.config import read_config

    return read_config(Path(file), command, commands.commands)
