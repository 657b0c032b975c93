"""The threads and memory that a command may use. They change its speed, never its result."""

import os
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import or_auto, setting, whole_number

_LEAST_MEMORY = 500_000_000
_SIZE = re.compile(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?)b?)?\s*", re.IGNORECASE)
_CGROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_bytes() -> float:
    """Return the least of the machine's memory and this process's limits, where they are known."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                # Libraries and threads take much address space that they never use.
                limits.append(limit / 2)
        with suppress(OSError, ValueError):
            limits.append(int(_CGROUP_LIMIT.read_text()))
    return min(limits)


def _parse_threads(text: str) -> int:
    """Parse `--threads`; `auto` is the number of cores that this process may use."""
    # On a shared cluster a process may use fewer cores than the machine has.
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return or_auto(whole_number(1, 4096))(text) or allowed or os.cpu_count() or 1


def _parse_memory(text: str) -> int:
    """Parse `--memory`, such as `800MB` or `4GiB`, into bytes."""
    if not (size := _SIZE.fullmatch(text)):
        raise SettingError(f'"{text}" is no amount of memory; write it as 800MB or 4GB.')
    unit = (1024 if size[3] else 1000) ** " kmgt".index((size[2] or " ").lower())
    if (amount := int(float(size[1]) * unit)) < _LEAST_MEMORY:
        raise SettingError(f'"{text}" is too little; the libraries alone need most of 500MB.')
    return amount


@dataclass(frozen=True)
class Resources:
    """The number of threads and the bytes of memory that a command may use."""

    threads: int = setting("--threads", "auto", _parse_threads, "N", "auto is one for each core.")
    memory: int = setting(
        "--memory",
        "2GB",
        _parse_memory,
        "SIZE",
        "For working data, beside the spectra of one file.",
    )

    @property
    def spare_bytes(self) -> int:
        """Return the memory that is left for data once the libraries are loaded."""
        return self.memory - 380_000_000

    @property
    def compiling_bytes(self) -> int:
        """Return the memory to compile in: no more than there is, whatever was asked for."""
        return int(min(self.memory, available_bytes()))
