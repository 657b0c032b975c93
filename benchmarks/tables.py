"""The tables that `make benchmark` keeps in docs/benchmarks.md, each after a mark with its name."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.commands import table
from benchmarks.stages import STAGES

MANUAL = Path(__file__).parents[1] / "docs" / "benchmarks.md"
TITLES = {
    "peers": (
        *("Search", "Engine", "PSMs at 1%", "Peptides at 1%", "False, by entrapment"),
        *("Wall s", "CPU s", "Peak MB", "Times pepspan's"),
    ),
    "costs": (
        *("Search", "Index s", "Index peak MB", "Index MB"),
        *("Index and search s", "One thread s", "Two threads are faster by"),
    ),
    "stages": ("Search", *STAGES),
    "start": ("Jurkat", "Wall s", "CPU s", "Times faster than Comet"),
    "wide": (
        *("Search", "Engine", "PSMs at 1%", "Index s", "First search s", "Wall s", "CPU s"),
        *("Wall, CPU ms a spectrum", "Peak MB", "Times pepspan's"),
    ),
    "right": ("Right PSMs", "At 1%", "At 5%", "Above the best decoy", "Of all targets"),
    "streamed": ("Beside", "Locally s", "With `--server` s", "Times as long"),
    "kernels": ("Kernel", "For each", "Takes", "Limit", "Vector instructions"),
}

Row = tuple[str, list[object]]
"""The name of a table, and the cells of a row of it. Missing cells at the end are empty."""


def tables_of(rows: Iterable[Row]) -> dict[str, str]:
    """Return the Markdown of each table that has rows."""
    cells: dict[str, list[Sequence[object]]] = {}
    for name, own in rows:
        cells.setdefault(name, []).append([*own, *[""] * (len(TITLES[name]) - len(own))])
    return {name: table(TITLES[name], own) for name, own in cells.items()}


def write(rows: Iterable[Row], manual: Path = MANUAL) -> None:
    """Put the rows in the manual, in place of those with the same first cell."""
    text = manual.read_text(encoding="utf-8")
    for name, content in tables_of(rows).items():
        if not (place := re.search(rf"<!-- table: {name} -->\n((?:\|.*\n)*)", text)):
            raise SystemExit(f"{manual} lacks the line <!-- table: {name} -->; add it.")
        old, new = place[1].splitlines(), content.splitlines()
        kept = _by_first_cell(old[2:]) if old[:1] == new[:1] else {}
        lines = [line for own in (kept | _by_first_cell(new[2:])).values() for line in own]
        text = text[: place.start(1)] + "\n".join([*new[:2], *lines, text[place.end(1) :]])
    manual.write_text(text, encoding="utf-8")


def _by_first_cell(lines: Iterable[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for line in lines:
        groups.setdefault(line.split("|")[1], []).append(line)
    return groups
