"""The first step to partitions: each stretch of residues is digested into files sorted by mass."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.runtime.arrays import Ints, offsets_of
from pepspan_indexer.digest import KINDS, UNITS_PER_DALTON, Occurrences, Rules, digest
from pepspan_indexer.letters import map_letters
from pepspan_indexer.support.atomic import replacing

_ROW = np.dtype(list(zip(Occurrences._fields, KINDS, strict=True)))


class Digesting(NamedTuple):
    residues: Path
    rules: Rules
    scratch: Path
    spill_rows: int


class Spill(NamedTuple):
    """A file of occurrences, in order of their whole daltons."""

    name: str
    offsets: Ints
    """By dalton."""


def spill_stretch(job: Digesting, stretch: range) -> list[Spill]:
    """Write the occurrences that start in the stretch."""
    rules, spills = job.rules, list[Spill]()
    heaviest = (
        rules.digestion.longest * rules.mass.max() + max(rules.start_mass) + max(rules.end_mass)
    )
    for rows in _in_lots(digest(map_letters(job.residues), rules, stretch), job.spill_rows):
        dalton = rows.mass_units // UNITS_PER_DALTON
        # Sixteen bits sort by radix, and hold all but the most outlandish masses.
        order = np.argsort(dalton.astype(np.min_scalar_type(dalton.max())), kind="stable")
        table, name = np.empty(len(order), _ROW), f"{stretch.start}-{len(spills)}.spill"
        for field, column in rows._asdict().items():
            table[field] = column[order]
        with replacing(job.scratch / name, job.scratch) as draft:
            draft.write_bytes(table.data)
        counts = np.bincount(dalton, minlength=heaviest // UNITS_PER_DALTON + 1)
        spills.append(Spill(name, offsets_of(counts)))
    return spills


def _in_lots(batches: Iterator[Occurrences], least_rows: int) -> Iterator[Occurrences]:
    lot, rows = [], 0
    for batch in batches:
        lot.append(batch)
        if (rows := rows + len(batch.position)) >= least_rows:
            joined, lot, rows = _joined(lot), [], 0
            yield joined
    if rows:
        yield _joined(lot)


def _joined(batches: Sequence[Occurrences]) -> Occurrences:
    return Occurrences._make(map(np.concatenate, zip(*batches, strict=True)))


def read_spilled(scratch: Path, names: Sequence[str], first: Ints, end: Ints) -> pa.Table:
    """Return those rows of each file."""
    bounds = offsets_of(end - first)
    rows = np.empty(bounds[-1], _ROW)
    for number in np.flatnonzero(end > first).tolist():
        with (scratch / names[number]).open("rb") as file:
            file.seek(first[number] * _ROW.itemsize)
            room = rows[bounds[number] : bounds[number + 1]].view(np.uint8)
            if file.readinto(room.data) != len(room):
                raise OSError(f"the scratch file {names[number]} is too short")
    return pa.table({field: np.ascontiguousarray(rows[field]) for field in Occurrences._fields})
