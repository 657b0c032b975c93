"""Finds Thermo's library and the runtime that it needs, without loading either. No numpy."""

import shutil
import sys
from importlib.util import find_spec


def missing_for_thermo() -> str:
    """Return what to install so that Thermo files can be read, or nothing if they can be."""
    steps = []
    if not (find_spec("fisher_py") and find_spec("pythonnet")):
        steps.append("pepspan's extra for Thermo files (pip install 'pepspan[thermo]')")
    if sys.platform != "win32" and not shutil.which("mono"):
        steps.append("Mono (on Debian or Ubuntu, apt install mono-complete)")
    return " and ".join(steps)
