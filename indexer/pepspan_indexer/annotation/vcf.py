"""Reading the substitutions and the small insertions and deletions of a VCF file onto a genome."""

from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pepspan_engine.runtime.arrays import Bools, Bytes, Ints
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.annotation.contigs import PackedGenome
from pepspan_indexer.annotation.vcf_records import SkipReason, VcfHeader, VcfRecords
from pepspan_indexer.genome.strands import iupac_bits
from pepspan_indexer.settings import ANY_SAMPLE
from pepspan_indexer.support.text_files import quote

VARIANT_SCHEMA = pa.schema(
    {
        "contig": pa.string(),
        "position": pa.int64(),
        **dict.fromkeys(("variant_id", "ref", "alt"), pa.string()),
        **dict.fromkeys(("start", "end"), pa.int64()),
        "bases": pa.string(),
    }
)

_FEWEST_MISMATCHES, _MOST_MISMATCHED = 5, 0.1
"""A file is refused from this many wrong REF alleles, if they are also over this share of all."""
_ALWAYS_TOO_MANY, _FEWEST_ON_A_CONTIG = 0.5, 10
"""The share of wrong REF alleles that refuses a file of any size, or a contig with this many.

On another assembly three in four are wrong, since a base matches by chance.
"""
_ROWS_PER_BATCH = 50_000


def read_variants(
    path: Path, genome: PackedGenome, sample: str, keeps_failed: bool, progress: Progress
) -> pa.Table:
    """Return a row of `VARIANT_SCHEMA` for each ALT allele that is kept, in the file's order.

    `bases` replace the half-open range from `start` to `end` of the packed forward strand.
    """
    records = VcfRecords(path, sample, keeps_failed, progress)
    rows, batches = records.rows(), []
    while batch := list(islice(rows, _ROWS_PER_BATCH)):
        batches.append(pa.record_batch(list(zip(*batch, strict=True)), schema=VARIANT_SCHEMA))

    genome.allow_aliases(records.header.contig_lengths)
    names = genome.match_contigs(path, records.kept, "variants", progress)
    _check_lengths(path, records.header, names, genome)
    table = _placed(path, batches, names, genome, progress)

    if records.without_genotype and sample != ANY_SAMPLE:
        progress.warn(
            f"{path}: {records.without_genotype:,} records have no GT, so all their alleles are "
            f"taken as those of {sample}."
        )
    skipped = records.skipped
    skipped[SkipReason.ELSEWHERE] = sum(n for name, n in records.kept.items() if name not in names)
    reasons = ", ".join(f"{skipped[why]:,} {why}" for why in SkipReason if skipped[why])
    if len(table):
        facts = f"{len(table):,} alleles from {records.count:,} records"
        progress.note(f"{path.name}: {facts}" + f"; skipped {reasons}" * bool(reasons))
    elif records.count:
        progress.warn(f"{path}: gives no variants; of the alleles of its records, {reasons}.")
    else:
        progress.warn(f"{path}: gives no variants, as it has a header but no records.")
    return table


def _check_lengths(
    path: Path, header: VcfHeader, names: dict[str, str], genome: PackedGenome
) -> None:
    """Fail if the header gives a contig with records another length than the genome does."""
    for theirs, ours in names.items():
        if (length := header.contig_lengths.get(theirs)) and length != genome.lengths[ours]:
            raise _assembly_error(
                path,
                f"its header gives {theirs} {length:,} bases, but the genome's {ours} has "
                f"{genome.lengths[ours]:,}",
                theirs,
            )


def _placed(
    path: Path,
    batches: list[pa.RecordBatch],
    names: dict[str, str],
    genome: PackedGenome,
    progress: Progress,
) -> pa.Table:
    """Return the alleles whose REF is the genome's, with its contig names and packed positions.

    This empties `batches` as it goes, so that the alleles are not held twice.
    """
    theirs, ours = (pa.array([*each], pa.string()) for each in (names, names.values()))
    starts, lengths = genome.extents([*names.values()])
    totals, mismatches = np.zeros((2, len(names)), np.int64)
    placed, example = [], ""
    while batches:
        batch = batches.pop(0)
        numbers = pc.index_in(batch["contig"], theirs)
        batch, contig = batch.filter(numbers.is_valid()), numbers.drop_null().to_numpy()
        fits = _has_its_ref(batch, genome.forward, starts[contig], lengths[contig])
        totals += np.bincount(contig, minlength=len(names))
        mismatches += np.bincount(contig[~fits], minlength=len(names))
        if not (example or fits.all()):
            [row] = batch.slice(int(fits.argmin()), 1).to_pylist()
            example = f"{quote(row['ref'])} at {row['contig']}:{row['position']}"
        moved = {name: batch[name].to_numpy() + starts[contig] for name in ("start", "end")}
        columns = {name: batch[name] for name in VARIANT_SCHEMA.names} | moved
        batch = pa.record_batch(columns | {"contig": ours.take(contig)}, schema=VARIANT_SCHEMA)
        placed.append(batch.filter(fits))

    wrong, total = mismatches.sum(), totals.sum()
    finding = f"REF differs from the genome for {wrong:,} of {total:,} alleles, first {example}"
    if wrong > (_MOST_MISMATCHED if wrong >= _FEWEST_MISMATCHES else _ALWAYS_TOO_MANY) * total:
        raise _assembly_error(path, finding)
    for name, wrong_here, total_here in zip(names, mismatches, totals, strict=True):
        if wrong_here >= _FEWEST_ON_A_CONTIG and wrong_here > _ALWAYS_TOO_MANY * total_here:
            share = f"{wrong_here:,} of the {total_here:,} alleles on {name}"
            raise _assembly_error(path, f"REF differs from the genome for {share}", name)
    if wrong:
        progress.warn(f"{path}: {finding}; they are left out.")
    return pa.Table.from_batches(placed, VARIANT_SCHEMA)


def _has_its_ref(batch: pa.RecordBatch, forward: Bytes, starts: Ints, lengths: Ints) -> Bools:
    """Return whether each REF lies on its contig and fits the bases, which may be ambiguous."""
    sizes, first = pc.binary_length(batch["ref"]).to_numpy(), batch["position"].to_numpy() - 1
    letters = np.frombuffer("".join(batch["ref"].to_pylist()).encode(), np.uint8)
    offsets = np.cumsum(sizes) - sizes
    positions = np.repeat(starts + first - offsets, sizes) + np.arange(len(letters))
    agrees = iupac_bits()[forward.take(positions, mode="clip")] & iupac_bits()[letters] != 0
    return np.logical_and.reduceat(agrees, offsets) & (first >= 0) & (first + sizes <= lengths)


def _assembly_error(path: Path, finding: str, contig: str = "") -> InputError:
    """Return the error for a file, or one contig of it, that does not fit the genome."""
    other_way = f", or leave that contig out with --contig-alias {contig}=" if contig else ""
    return InputError(
        f"{path}: {finding}, so it is probably for another assembly; give the genome that the "
        f"variants were called on{other_way}."
    )
