"""The first step of writing peptides: digesting the residues into scratch files sorted by mass."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.runtime.arrays import Ints, offsets_of
from pepspan_indexer.digest import (
    OCCURRENCE_DTYPES,
    UNITS_PER_DALTON,
    DigestRules,
    Occurrences,
    digest,
)
from pepspan_indexer.letters import map_letters
from pepspan_indexer.support.atomic import replacing

_ROW = np.dtype(list(zip(Occurrences._fields, OCCURRENCE_DTYPES, strict=True)))


class DigestJob(NamedTuple):
    """The data that all digestion tasks of one peptide space share."""

    residues: Path
    rules: DigestRules
    scratch: Path
    spill_rows: int
    """The number of rows after which a scratch file is written."""


class Spill(NamedTuple):
    """A scratch file of peptide occurrences, sorted by their mass in whole daltons."""

    name: str
    offsets: Ints
    """The first row of each whole dalton, and then the number of rows."""


def spill_stretch(job: DigestJob, stretch: range) -> list[Spill]:
    """Write the peptide occurrences that start in `stretch` to scratch files, and return those."""
    rules, spills = job.rules, list[Spill]()
    heaviest = (
        rules.digestion.longest * rules.mass.max() + max(rules.start_mass) + max(rules.end_mass)
    )
    for rows in _regrouped(digest(map_letters(job.residues), rules, stretch), job.spill_rows):
        dalton = rows.mass_units // UNITS_PER_DALTON
        # NumPy sorts 16-bit integers by radix, and they hold all but extreme masses.
        order = np.argsort(dalton.astype(np.min_scalar_type(dalton.max())), kind="stable")
        table, name = np.empty(len(order), _ROW), f"{stretch.start}-{len(spills)}.spill"
        for field, column in rows._asdict().items():
            table[field] = column[order]
        with replacing(job.scratch / name, job.scratch) as draft:
            draft.write_bytes(table.data)
        counts = np.bincount(dalton, minlength=heaviest // UNITS_PER_DALTON + 1)
        spills.append(Spill(name, offsets_of(counts)))
    return spills


def _regrouped(batches: Iterator[Occurrences], least_rows: int) -> Iterator[Occurrences]:
    """Join the batches into larger ones of at least `least_rows`; the last may have fewer."""
    pending, rows = [], 0
    for batch in batches:
        pending.append(batch)
        if (rows := rows + len(batch.position)) >= least_rows:
            joined, pending, rows = _joined(pending), [], 0
            yield joined
    if rows:
        yield _joined(pending)


def _joined(batches: Sequence[Occurrences]) -> Occurrences:
    return Occurrences._make(map(np.concatenate, zip(*batches, strict=True)))


def read_spilled(scratch: Path, names: Sequence[str], first: Ints, end: Ints) -> pa.Table:
    """Return, as one table, the rows from `first[i]` up to `end[i]` of each scratch file i."""
    bounds = offsets_of(end - first)
    rows = np.empty(bounds[-1], _ROW)
    for number in np.flatnonzero(end > first).tolist():
        with (scratch / names[number]).open("rb") as file:
            file.seek(first[number] * _ROW.itemsize)
            destination = rows[bounds[number] : bounds[number + 1]].view(np.uint8)
            if file.readinto(destination.data) != len(destination):
                raise OSError(f"the scratch file {names[number]} is too short")
    return pa.table({field: np.ascontiguousarray(rows[field]) for field in Occurrences._fields})
