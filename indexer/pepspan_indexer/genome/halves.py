"""Enumerating junction halves, and writing them tile by tile."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pepspan_engine.chemistry.digestion import (
    closes_protein,
    is_specific_end,
    is_specific_start,
    opens_protein,
)
from pepspan_engine.chemistry.genetic_code import BASES
from pepspan_engine.chemistry.masses import NOMINAL_SCALE
from pepspan_engine.runtime.arrays import Bools, Bytes, Int32s, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.splicing.pieces import FIRST_SPLIT_KEY
from pepspan_indexer import letters
from pepspan_indexer.digest import NO_RESIDUE, UNITS_PER_DALTON, Rules, make_rules
from pepspan_indexer.genome.strands import NO_BASES, bases_number, residue_at
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.atomic import replacing
from pepspan_indexer.support.checksums import StoredFile
from pepspan_indexer.support.executors import TaskExecutor

TILE_BASES = 1 << 17
TILES_PER_FILE = 32
SIDES = ("prefixes", "suffixes")
NO_SITE = -1


class Strands(NamedTuple):
    """A genome with the rules for cutting it into halves."""

    bases: Bytes
    residues: Bytes
    rules: Rules
    site_kind: Ints
    """[is_acceptor, two bases as a number]: 1 for AT-AC, 0 for the others, or `NO_SITE`."""
    min_anchor: int


class StoredHalves(NamedTuple):
    split_key: Bytes
    mass_bin: Int32s
    junction: Ints
    length: Bytes
    is_minor: Bools
    at_protein_terminus: Bools


def make_strands(bases: Bytes, residues: Bytes, rules: Rules, settings: IndexSettings) -> Strands:
    site_kind = np.full((2, 16), NO_SITE)
    for site in settings.splice_sites:
        for side, pair in enumerate(site.split("-")):
            site_kind[side, 4 * BASES.index(pair[0]) + BASES.index(pair[1])] = site == "AT-AC"
    return Strands(bases, residues, rules, site_kind, settings.min_anchor)


def tile_halves(strands: Strands, is_suffix: bool, first_base: int, end_base: int) -> pa.Table:
    """Return the halves whose junction lies in that range, by split key, mass bin and junction."""
    kinds = (np.uint8, np.int32, np.int64, np.uint8, np.bool_, np.bool_)
    room, rows = end_base - first_base, -1
    while rows < 0:
        out = StoredHalves._make(np.empty(room := 2 * room + 1024, kind) for kind in kinds)
        rows = _enumerate(strands, int(is_suffix), first_base, end_base, out)
    key = out.split_key[:rows].astype(np.int64) << 56 | out.mass_bin[:rows].astype(np.int64) << 32
    order = np.argsort(key | out.junction[:rows] - first_base)
    return pa.table({name: column[order] for name, column in out._asdict().items()})


class Cutting(NamedTuple):
    directory: Path
    settings: IndexSettings
    scratch: Path

    def strands(self) -> Strands:
        files = (self.directory / Origin.GENOME / n for n in (letters.BASES, letters.RESIDUES))
        bases, residues = map(letters.map_letters, files)
        return make_strands(
            bases, residues, make_rules(self.settings, Origin.GENOME), self.settings
        )


def write_halves(
    job: Cutting, executor: TaskExecutor, progress: Progress
) -> tuple[list[list[StoredFile]], int]:
    """Return the files of prefixes and of suffixes, and how many halves they hold."""
    bases, step = range(len(job.strands().bases)), TILE_BASES * TILES_PER_FILE
    tasks = [
        (side, bases[first : first + step]) for side in (False, True) for first in bases[::step]
    ]
    progress.stage("Cutting junction halves", 2 * len(bases))
    files, count = [list[StoredFile](), list[StoredFile]()], 0
    for (side, own), (file, rows) in zip(tasks, executor.map(_write_file, job, tasks), strict=True):
        files[side].append(file)
        count += rows
        progress.advance(len(own))
    return files, count


def _write_file(job: Cutting, task: tuple[bool, range]) -> tuple[StoredFile, int]:
    (is_suffix, bases), strands, rows = task, job.strands(), 0
    path = f"genome/{SIDES[is_suffix]}-{bases.start // (TILE_BASES * TILES_PER_FILE):05}.parquet"
    with replacing(job.directory / path, job.scratch) as draft:
        with pq.ParquetWriter(
            draft,
            tile_halves(strands, is_suffix, 0, 0).schema,
            compression="zstd",
            use_dictionary=["split_key", "length"],
            column_encoding=dict.fromkeys(("mass_bin", "junction"), "DELTA_BINARY_PACKED"),
        ) as writer:
            for first in bases[::TILE_BASES]:
                table = tile_halves(strands, is_suffix, first, min(first + TILE_BASES, bases.stop))
                writer.write_table(table, row_group_size=len(table) + 1)
                rows += len(table)
        return replace(StoredFile.of(job.scratch, draft.name), path=path), rows


@leaf
def site_at(strands: Strands, side: int, junction: int) -> int:
    """Return the kind of donor (side 0) or acceptor (1) at a junction, or `NO_SITE`."""
    if not 2 <= junction <= len(strands.bases) - 2:
        return NO_SITE
    pair = bases_number(strands.bases, junction - 2 * side, 2)
    return NO_SITE if pair == NO_BASES else strands.site_kind[side, pair]


@kernel
def _enumerate(
    strands: Strands, side: int, first_base: int, end_base: int, out: StoredHalves
) -> int:
    """Return the number of halves, or -1 if `out` is too small."""
    row = 0
    for junction in range(first_base, end_base):
        kind = site_at(strands, side, junction)
        if kind == NO_SITE:
            continue
        if row + 3 * strands.rules.digestion.longest > len(out.junction):
            return -1
        for phase in range(3):
            own = (3 - phase) % 3 if side else phase
            bases = bases_number(strands.bases, junction if side else junction - own, own)
            if bases != NO_BASES:
                first_row, row = row, _grow_halves(strands, side, junction, own, out, row)
                for half in range(first_row, row):
                    out.split_key[half] = FIRST_SPLIT_KEY[side][phase] + bases
                    out.junction[half], out.is_minor[half] = junction, kind
    return row


@leaf
def _grow_halves(
    strands: Strands, side: int, junction: int, own_bases: int, out: StoredHalves, row: int
) -> int:
    """Walk away from the junction, and add a half wherever a peptide may start or end."""
    residues, rules, digestion = strands.residues, strands.rules, strands.rules.digestion
    edge = residue_at(junction + own_bases if side else junction - own_bases, residues)
    mass = missed = 0
    for length in range(1, digestion.longest):
        at = edge + length - 1 if side else edge - length
        if rules.mass[residues[at]] == NO_RESIDUE or missed > digestion.missed_cleavages:
            break
        mass += rules.mass[residues[at]]
        if side:
            is_end = is_specific_end(residues[at], residues[at + 1], digestion)
            at_terminus = closes_protein(residues[at + 1])
            missed += digestion.misses[residues[at], residues[at + 1]]
        else:
            is_end = is_specific_start(residues, at, residues[at], digestion)
            at_terminus = opens_protein(residues, at, digestion)
            missed += digestion.misses[residues[at - 1], residues[at]]
        if is_end and 3 * length + own_bases >= strands.min_anchor:
            out.mass_bin[row] = round(mass / UNITS_PER_DALTON * NOMINAL_SCALE)
            out.length[row], out.at_protein_terminus[row] = length, at_terminus
            row += 1
    return row


class Introns(NamedTuple):
    strands: Strands
    codons: Bytes
    shortest: int
    longest: int
