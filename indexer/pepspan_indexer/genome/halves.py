"""Enumerating the junction halves of a genome, and writing them tile by tile.

A half is the part of a spliced peptide on one side of its intron. A prefix (side 0) runs from the
peptide's N-terminus to a donor site, and a suffix (side 1) from an acceptor site to the C-terminus.
A search pairs them, so the index does not grow with the length of introns.
"""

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
from pepspan_engine.runtime.arrays import Bools, Bytes, Int8s, Int32s, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.splicing.pieces import FIRST_SPLIT_KEY
from pepspan_engine.splicing.site_scores import SiteScorer, flat_scorer, site_score
from pepspan_engine.splicing.splice_model import SpliceModel
from pepspan_indexer import letters
from pepspan_indexer.digest import NO_RESIDUE, UNITS_PER_DALTON, DigestRules, make_rules
from pepspan_indexer.genome.codes import CodeMap
from pepspan_indexer.genome.strands import NO_BASES, bases_number, residue_at
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.atomic import replacing
from pepspan_indexer.support.checksums import StoredFile
from pepspan_indexer.support.executors import TaskExecutor

TILE_BASES = 1 << 17
"""The bases in a tile, whose halves of one side are one Parquet row group."""
TILES_PER_FILE = 32
SIDES = ("prefixes", "suffixes")
NO_SITE, MINOR_SITE = -1, 1


class Strands(NamedTuple):
    """A packed genome, its translation, and the rules for enumerating its halves."""

    bases: Bytes
    residues: Bytes
    rules: DigestRules
    site_kind: Ints
    """The kind of splice site by [is_acceptor, dinucleotide as a number in base 4].

    It is `MINOR_SITE` for AT-AC, 0 for GT-AG and GC-AG, and otherwise `NO_SITE`.
    """
    min_anchor: int
    """The fewest bases that a half may have."""
    scorer: SiteScorer


class StoredHalves(NamedTuple):
    """Junction halves of one side, as the columns of their Parquet files."""

    split_key: Bytes
    """The half's bases of the codon that the intron splits; see `FIRST_SPLIT_KEY`."""
    mass_bin: Int32s
    """The nominal mass of its whole residues."""
    junction: Ints
    """The position in the packed bases where the intron begins (prefix) or the exon (suffix)."""
    length: Bytes
    """The number of whole residues."""
    is_minor: Bools
    """Whether the splice site is of the AT-AC kind."""
    at_protein_terminus: Bools
    site_score: Int8s
    """The score of the splice site. An index without a splice model does not store it."""


def make_strands(
    bases: Bytes,
    residues: Bytes,
    rules: DigestRules,
    settings: IndexSettings,
    model: SpliceModel | None,
) -> Strands:
    """Return the genome together with the splice sites and anchor that the settings allow."""
    site_kind = np.full((2, 16), NO_SITE)
    for site in settings.splice_sites:
        for side, pair in enumerate(site.split("-")):
            site_kind[side, 4 * BASES.index(pair[0]) + BASES.index(pair[1])] = site == "AT-AC"
    scorer = model.scorer(settings.max_intron) if model else flat_scorer(settings.max_intron)
    return Strands(bases, residues, rules, site_kind, settings.min_anchor, scorer)


def tile_halves(strands: Strands, is_suffix: bool, first_base: int, end_base: int) -> pa.Table:
    """Return the halves whose junction lies in that range, by split key, mass bin and junction."""
    dtypes = (np.uint8, np.int32, np.int64, np.uint8, np.bool_, np.bool_, np.int8)
    capacity, rows = end_base - first_base, -1
    while rows < 0:
        out = StoredHalves._make(
            np.empty(capacity := 2 * capacity + 1024, dtype) for dtype in dtypes
        )
        rows = _enumerate(strands, int(is_suffix), first_base, end_base, out)
    key = out.split_key[:rows].astype(np.int64) << 56 | out.mass_bin[:rows].astype(np.int64) << 32
    order = np.argsort(key | out.junction[:rows] - first_base)
    table = pa.table({name: column[order] for name, column in out._asdict().items()})
    return table if strands.scorer.weights.size else table.drop_columns("site_score")


class HalvesJob(NamedTuple):
    """The data that all tasks share when they write the halves of one index."""

    directory: Path
    settings: IndexSettings
    model: SpliceModel | None
    scratch: Path

    def strands(self) -> Strands:
        """Map the index's genome into memory, and return it with its rules."""
        files = (self.directory / Origin.GENOME / n for n in (letters.BASES, letters.RESIDUES))
        bases, residues = map(letters.map_letters, files)
        return make_strands(
            bases, residues, make_rules(self.settings, Origin.GENOME), self.settings, self.model
        )


def write_halves(
    job: HalvesJob, executor: TaskExecutor, progress: Progress
) -> tuple[list[list[StoredFile]], int]:
    """Write all halves. Return the prefix files and suffix files, and the number of halves."""
    bases, step = range(len(job.strands().bases)), TILE_BASES * TILES_PER_FILE
    tasks = [
        (side, bases[first : first + step]) for side in (False, True) for first in bases[::step]
    ]
    progress.stage("Enumerating junction halves", 2 * len(bases))
    files, count = [list[StoredFile](), list[StoredFile]()], 0
    for (side, task_bases), (file, rows) in zip(
        tasks, executor.map(_write_file, job, tasks), strict=True
    ):
        files[side].append(file)
        count += rows
        progress.advance(len(task_bases))
    return files, count


def _write_file(job: HalvesJob, task: tuple[bool, range]) -> tuple[StoredFile, int]:
    """Write one side's halves in a range of bases. Return the file and its number of rows."""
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


@leaf
def kept_site(strands: Strands, side: int, junction: int) -> tuple[int, int]:
    """Return a site's kind and score. The kind is `NO_SITE` also if the splice model drops it.

    A model knows nothing of the minor spliceosome, so all AT-AC sites are kept, with the least
    score. It cannot score a site at which the exon's base is unknown.
    """
    kind = site_at(strands, side, junction)
    if kind == NO_SITE or strands.scorer.weights.shape[1] == 0:
        return kind, 0
    if kind == MINOR_SITE:
        return kind, strands.scorer.least_score[side]
    if bases_number(strands.bases, junction - 1 + side, 1) == NO_BASES:
        return NO_SITE, 0
    score = site_score(strands.scorer, strands.bases, side, junction)
    return (kind if score >= strands.scorer.least_score[side] else NO_SITE), score


@kernel
def _enumerate(
    strands: Strands, side: int, first_base: int, end_base: int, out: StoredHalves
) -> int:
    """Fill `out` with the halves in a range of bases. Return their number, or -1 if it is full."""
    row = 0
    for junction in range(first_base, end_base):
        kind, score = kept_site(strands, side, junction)
        if kind == NO_SITE:
            continue
        if row + 3 * strands.rules.digestion.longest > len(out.junction):
            return -1
        for phase in range(3):
            split_bases = (3 - phase) % 3 if side else phase
            bases = bases_number(
                strands.bases, junction if side else junction - split_bases, split_bases
            )
            if bases != NO_BASES:
                first_row, row = row, _grow_halves(strands, side, junction, split_bases, out, row)
                for half in range(first_row, row):
                    out.split_key[half] = FIRST_SPLIT_KEY[side][phase] + bases
                    out.junction[half], out.is_minor[half] = junction, kind
                    out.site_score[half] = score
    return row


@leaf
def _grow_halves(
    strands: Strands, side: int, junction: int, split_bases: int, out: StoredHalves, row: int
) -> int:
    """Walk away from a junction, and add a half at each position where a peptide may terminate.

    `split_bases` is the number of bases of the split codon on this side. Return the next free row.
    """
    residues, rules, digestion = strands.residues, strands.rules, strands.rules.digestion
    edge = residue_at(junction + split_bases if side else junction - split_bases, residues)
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
        if is_end and 3 * length + split_bases >= strands.min_anchor:
            out.mass_bin[row] = round(mass / UNITS_PER_DALTON * NOMINAL_SCALE)
            out.length[row], out.at_protein_terminus[row] = length, at_terminus
            row += 1
    return row


class IntronRules(NamedTuple):
    """The data for finding the introns within a known peptide. Intron lengths are in bases."""

    strands: Strands
    codons: Bytes
    """The residue by [row of the genetic code, codon as a number in base 4]."""
    codes: CodeMap
    shortest: int
    longest: int
