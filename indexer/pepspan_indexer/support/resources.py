"""How much of the machine a command may use. It changes the speed, never the result."""

import os
import re
from dataclasses import dataclass

from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import or_auto, setting, whole_number

_LEAST_MEMORY = 500_000_000
_SIZE = re.compile(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?)b?)?\s*", re.IGNORECASE)


def _threads(text: str) -> int:
    # On a shared cluster a process may use fewer cores than the machine has.
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return or_auto(whole_number(1, 4096))(text) or allowed or os.cpu_count() or 1


def _memory(text: str) -> int:
    if not (size := _SIZE.fullmatch(text)):
        raise SettingError(f'"{text}" is no amount of memory; write it as 800MB or 4GB.')
    unit = (1024 if size[3] else 1000) ** " kmgt".index((size[2] or " ").lower())
    if (amount := int(float(size[1]) * unit)) < _LEAST_MEMORY:
        raise SettingError(f'"{text}" is too little; the libraries alone need most of 500MB.')
    return amount


@dataclass(frozen=True)
class Resources:
    threads: int = setting("--threads", "auto", _threads, "N", "auto is one for each core.")
    memory: int = setting(
        "--memory", "2GB", _memory, "SIZE", "For working data, beside the spectra of one file."
    )

    @property
    def spare_bytes(self) -> int:
        """What is left once the libraries are loaded."""
        return self.memory - 380_000_000
