"""Finds Thermo's library and the runtime that it needs, without loading either. No numpy."""

import os
import shutil
import sys
from importlib.util import find_spec

THERMO_MAGIC = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
"""The first bytes of a Thermo file."""
RUNTIME = (
    ".NET Framework 4.7.2 or later"
    if sys.platform == "win32"
    else "Mono (on Debian or Ubuntu, apt install mono-devel)"
)


def missing_for_thermo() -> str:
    """Return what to install so that Thermo files can be read, or nothing if they can be."""
    missing = []
    if not (find_spec("fisher_py") and find_spec("pythonnet")):
        missing.append('the extra thermo (in a clone, pip install -c constraints.txt ".[thermo]")')
    if not (sys.platform == "win32" or shutil.which("mono") or os.getenv("PYTHONNET_RUNTIME")):
        missing.append(RUNTIME)
    return " and ".join(missing)
