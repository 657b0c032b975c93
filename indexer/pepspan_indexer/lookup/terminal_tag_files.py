"""Building and opening the files of the terminal-tag index, `ends.bin` and `ends.json`.

Only dictionary search needs them, so they are built when it first runs.
"""

from pathlib import Path

import numpy as np

from pepspan_engine.runtime.arrays import Ints, offsets_of
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.search_space.tag_keys import END_LETTERS
from pepspan_indexer.index import Index, PeptideSpace
from pepspan_indexer.lookup.derived_files import open_derived
from pepspan_indexer.lookup.terminal_tags import TagTables, key_length, place_rows

FORMAT_VERSION = 1


def open_tag_tables(
    index: Index, origin: Origin, spare_bytes: int, progress: Progress
) -> TagTables:
    """Return the tables from the index's folder or the user's cache, building them if needed."""
    space = index.spaces[origin]
    if not space.has_peptides:
        raise SettingError(
            f"--method dictionary needs stored peptides, and {index.directory} has none; give "
            "--proteins, or an index from `pepspan index`."
        )

    def write(path: Path, folder: Path) -> None:
        progress.note(f"Adding {space.peptide_count * 16 / 1e6:,.0f} MB of lookup tables: {folder}")
        _write(path, space, spare_bytes, progress)

    numbers = open_derived(index, origin, ("ends", FORMAT_VERSION), write, progress).view("<i8")
    return _tables(space, numbers[: _buckets(space) + 1], numbers[_buckets(space) + 1 :])


def _buckets(space: PeptideSpace) -> int:
    """Return the number of buckets: one for each possible key on each side."""
    return 2 * END_LETTERS ** key_length(space.rules)


def _tables(space: PeptideSpace, offsets: Ints, rows: Ints) -> TagTables:
    return TagTables(offsets, rows, space.residues, space.rules, key_length(space.rules))


def _write(path: Path, space: PeptideSpace, spare_bytes: int, progress: Progress) -> None:
    """Write the tables by a counting sort, in as many passes as the memory requires.

    Blocks arrive in order of mass, so each bucket ends up in that order too.
    """
    nothing, total = np.zeros(0, np.int64), 2 * space.peptide_count
    firsts, tables = range(0, total, max(spare_bytes // 8, 1)), _tables(space, nothing, nothing)
    progress.stage("Indexing terminal tags", (len(firsts) + 1) * space.peptide_count)

    def sort_into(out: Ints, first: int, cursors: Ints) -> None:
        for block in space.blocks(np.zeros(1), np.full(1, np.inf)):
            place_rows(block, tables, cursors, first, out)
            progress.advance(len(block.position))

    sort_into(nothing, 0, counts := np.zeros(_buckets(space), np.int64))
    offsets, buffer = offsets_of(counts), np.empty(min(firsts.step, total), np.int64)
    with path.open("wb") as file:
        file.write(offsets.astype("<i8").data)
        for first in firsts:
            sort_into(rows := buffer[: total - first], first, offsets.copy())
            file.write(rows.astype("<i8", copy=False).data)
