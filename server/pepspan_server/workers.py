"""What a search works with."""

from concurrent.futures import Executor
from typing import NamedTuple

from pepspan_engine.progress import Progress


class Workers(NamedTuple):
    """Where one search's work runs, how much memory it may hold, and who hears of it."""

    pool: Executor
    wave_bytes: int
    progress: Progress
