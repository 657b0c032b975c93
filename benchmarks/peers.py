"""pepspan beside Comet, X!Tandem and sagepy, where they are installed: whole commands, two threads.

Prints the tables of docs/benchmarks.md, and with --write puts each part's rows there as it ends.
"""

import argparse
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from benchmarks import narrow, server, tables, wide
from benchmarks.cases import CASES
from benchmarks.commands import announce
from benchmarks.datasets import require_data
from benchmarks.tables import Row

Part = Callable[[Path], Iterable[Row]]
"""A function that works in an empty folder."""

_NOT_FOR_SPEED = ("six-frames", "junctions", "kernels")


def parts_of(is_speed_only: bool = False, with_entrapment: bool = True) -> dict[str, Part]:
    comparison = narrow.Comparison(is_speed_only, with_entrapment and not is_speed_only)
    return {name: partial(comparison.search, name) for name in CASES} | {
        "start": comparison.first_search,
        "open": wide.open_search,
        "semi-specific": partial(wide.semi_specific, is_speed_only=is_speed_only),
        "no-enzyme": partial(wide.no_enzyme, is_speed_only=is_speed_only),
        "streamed": partial(server.streamed, is_speed_only=is_speed_only),
        "kernels": _kernel_rows,
    }


def _kernel_rows(_: Path) -> Iterable[Row]:
    # Imported here, so that a change of the engine's internals can fail no other part.
    from benchmarks import kernels

    return (("kernels", row) for row in kernels.rows())


def run(parts: dict[str, Part], keep: Callable[[list[Row]], object]) -> list[str]:
    """Hand each part's rows to `keep` as it ends, and return the names of the parts that failed."""
    failed = []
    for number, (name, part) in enumerate(parts.items(), 1):
        announce(f"Part {number} of {len(parts)}: {name}")
        rows = []
        try:
            with tempfile.TemporaryDirectory() as scratch:
                for row in part(Path(scratch)):
                    announce(" | ".join(map(str, [row[0], *row[1]])))
                    rows.append(row)
        except (Exception, SystemExit):
            traceback.print_exc()
            failed.append(name)
        keep(rows)
    return failed


def main() -> None:
    parser, known = argparse.ArgumentParser(description=__doc__), ", ".join(parts_of())
    parser.add_argument("names", nargs="*", metavar="PART", help=known)
    parser.add_argument(
        "--write", action="store_true", help=f"put the rows in {tables.MANUAL.name}"
    )
    parser.add_argument("--no-entrapment", action="store_true", help="which saves a third")
    parser.add_argument(
        "--speed", action="store_true", help="only times, each beside one peer, and no genome"
    )
    given = parser.parse_args()
    parts = parts_of(given.speed, not given.no_entrapment)
    if unknown := set(given.names) - set(parts):
        parser.error(f"no part is called {unknown.pop()}; give some of {known}")
    if given.write and (given.speed or given.no_entrapment):
        parser.error("--write takes whole parts; leave out --speed and --no-entrapment")
    require_data()

    rows: list[Row] = []

    def keep(own: list[Row]) -> None:
        rows.extend(own)
        if given.write:
            tables.write(own)

    names = given.names or [name for name in parts if not (given.speed and name in _NOT_FOR_SPEED)]
    try:
        failed = run({name: parts[name] for name in names}, keep)
    finally:
        print("\n\n".join(tables.tables_of(rows).values()))
    if failed:
        sys.exit(f"These parts failed, and can be run again by name: {' '.join(failed)}")


if __name__ == "__main__":
    main()
