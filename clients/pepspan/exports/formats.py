"""Which writer makes which file."""

from collections.abc import Mapping
from pathlib import Path

from pepspan_engine.progress import Progress


def run_export(
    store: Path,
    file: Path,
    name: str | None,
    search_id: str | None,
    given: Mapping[str, object],
    progress: Progress,
) -> None:
    raise NotImplementedError
