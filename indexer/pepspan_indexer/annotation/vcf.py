"""Reading the substitutions and the small insertions and deletions of a VCF file."""

import re
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from enum import StrEnum
from functools import lru_cache
from itertools import islice
from os.path import commonprefix
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pepspan_engine.runtime.arrays import Bools, Bytes, Ints
from pepspan_engine.runtime.errors import InputError, SettingError, suggestion
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.annotation.contigs import PackedGenome
from pepspan_indexer.genome.strands import iupac_bits
from pepspan_indexer.settings import ALL_RECORDS, ANY_SAMPLE
from pepspan_indexer.support.text_files import line_error, quote, read_lines

LONGEST_ALLELE = 50
"""The most bases that an allele may remove or add, once it is trimmed."""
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
_FIXED_COLUMNS = ("CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO")
_FORMAT = len(_FIXED_COLUMNS)
_SHOWN_SAMPLES = 10
_CONTIG_FIELD = re.compile(r"[<,]\s*(ID|length)=([^,>\s]+)")
_GENOTYPE = re.compile(r"[/|]?(\d{1,9}|\.)([/|](\d{1,9}|\.))*", re.ASCII)
_ALLELE_NUMBER = re.compile(r"\d+")
_BASES, _AMBIGUOUS_BASES = "ACGT", "ACGTNRYSWKMBDHV"
_SYMBOLIC = re.compile(r"\*|<.+>|.*[\[\]].*|\.[A-Z]+|[A-Z]+\.|[A-Z]+<.+>|<.+>[A-Z]+")
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
"""The empty block with which bgzip ends a file."""

_Row = tuple[str, int, str | None, str, str, int, int, str]
"""A row of `VARIANT_SCHEMA`, with the file's contig name and positions on that contig."""


class _SkipReason(StrEnum):
    """Why an allele is not kept, as the words that follow their number."""

    FAILED = f"failed a FILTER (--vcf-filter {ALL_RECORDS} keeps them)"
    NOT_CARRIED = "in no chosen genotype"
    UNCHANGED = "without a change"
    SYMBOLIC = "symbolic, breakends or *"
    AMBIGUOUS = "with N or another ambiguous base"
    LONG = f"longer than {LONGEST_ALLELE} bases"
    ELSEWHERE = "on other contigs"


class _VcfHeader(NamedTuple):
    """What the lines above the records say."""

    columns: int
    samples: list[str]
    contig_lengths: dict[str, int | None]


def read_variants(
    path: Path, genome: PackedGenome, sample: str, keeps_failed: bool, progress: Progress
) -> pa.Table:
    """Return a row of `VARIANT_SCHEMA` for each ALT allele that is kept, in the file's order.

    `bases` replace the half-open range from `start` to `end` of the packed forward strand.
    """
    _check_container(path)
    lines = _content_lines(path, progress)
    header = _read_header(path, lines)
    records = _VcfRecords(path, header, sample, keeps_failed)
    rows, batches = records.rows(lines), []
    while batch := list(islice(rows, _ROWS_PER_BATCH)):
        batches.append(pa.record_batch(list(zip(*batch, strict=True)), schema=VARIANT_SCHEMA))

    genome.allow_aliases(header.contig_lengths)
    names = genome.match_contigs(path, records.kept, "variants", progress)
    _check_lengths(path, header, names, genome)
    table = _placed(path, batches, names, genome, progress)

    if records.without_genotype and sample != ANY_SAMPLE:
        progress.warn(
            f"{path}: {records.without_genotype:,} records have no GT, so all their alleles are "
            f"taken as those of {sample}."
        )
    skipped = records.skipped
    skipped[_SkipReason.ELSEWHERE] = sum(n for name, n in records.kept.items() if name not in names)
    reasons = ", ".join(f"{skipped[why]:,} {why}" for why in _SkipReason if skipped[why])
    if len(table):
        facts = f"{len(table):,} alleles from {records.count:,} records"
        progress.note(f"{path.name}: {facts}" + f"; skipped {reasons}" * bool(reasons))
    elif records.count:
        progress.warn(f"{path}: gives no variants; of the alleles of its records, {reasons}.")
    else:
        progress.warn(f"{path}: gives no variants, as it has a header but no records.")
    return table


def _check_container(path: Path) -> None:
    """Fail for BCF, and for bgzip that is cut between two blocks, which is still valid gzip."""
    # A pipe can be read only once, and `read_lines` reports a file that cannot be read.
    with suppress(OSError, zlib.error):
        if not path.is_file():
            return
        with path.open("rb") as file:
            head = file.read(1 << 12)
            file.seek(max(path.stat().st_size - len(_BGZF_END), 0))
            tail = file.read()
        is_bgzip = head[:4] == _BGZF_END[:4] and head[12:14] == b"BC"
        if head.startswith(_BGZF_END[:2]):
            head = zlib.decompressobj(wbits=31).decompress(head)
        if head.startswith(b"BCF"):
            raise InputError(
                f"{path}: is a BCF file; convert it with bcftools view -Oz -o calls.vcf.gz."
            )
        if is_bgzip and tail != _BGZF_END:
            raise InputError(f"{path}: the bgzip data is truncated; copy the file again.")


def _content_lines(path: Path, progress: Progress) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines that are not blank, without the quotes that spreadsheets add."""
    for line, text in read_lines(path, progress):
        if text := text.replace('"', "").strip():
            yield line, text


def _read_header(path: Path, lines: Iterator[tuple[int, str]]) -> _VcfHeader:
    """Read the lines up to and including the one that names the columns."""
    lengths: dict[str, int | None] = {}
    for line, text in lines:
        columns = _columns(text.lstrip("# "))
        if columns and columns[0].upper() == _FIXED_COLUMNS[0]:
            if tuple(name.upper() for name in columns[:_FORMAT]) != _FIXED_COLUMNS:
                cause = f"the columns must begin with {' '.join(_FIXED_COLUMNS)}, in this order."
                raise line_error(path, line, cause)
            samples = columns[_FORMAT + 1 :]
            return _VcfHeader(len(columns) if samples else _FORMAT, samples, lengths)
        if not text.startswith("#"):
            cause = (
                f'{quote(text)} comes before any "#CHROM" line; give a VCF file with its header.'
            )
            raise line_error(path, line, cause)
        if text.startswith("##contig=") and "ID" in (fields := dict(_CONTIG_FIELD.findall(text))):
            length = fields.get("length", "")
            lengths[fields["ID"]] = int(length) if _is_position(length) else None
    raise InputError(f'{path}: has no "#CHROM" line; is it a whole VCF file?')


def _columns(text: str) -> list[str]:
    """Split a line at its tabs, or at its spaces if it has none."""
    if "\t" not in text:
        return text.split()
    return [column.strip() for column in text.split("\t")] if " " in text else text.split("\t")


def _is_position(text: str) -> bool:
    return text.isdecimal() and len(text) < 12


class _VcfRecords:
    """A parser of the records, which counts the alleles that it keeps and skips."""

    def __init__(self, path: Path, header: _VcfHeader, sample: str, keeps_failed: bool) -> None:
        self.path, self.header, self.keeps_failed = path, header, keeps_failed
        self.sample_columns = _sample_columns(path, header.samples, sample)
        self.count = self.without_genotype = 0
        self.skipped = Counter[_SkipReason]()
        self.kept: dict[str, int] = {}
        """The alleles kept on each contig that has a record."""

    def rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[_Row]:
        """Yield the alleles that are kept."""
        for line, text in lines:
            try:
                if not text.startswith("#"):
                    yield from self._alleles(_columns(text))
                elif text.startswith("#CHROM") and (
                    _columns(text)[_FORMAT + 1 :] != self.header.samples
                ):
                    raise ValueError("a second header names other samples; give the files apart.")
            except ValueError as error:
                raise line_error(self.path, line, str(error)) from None

    def _alleles(self, columns: list[str]) -> Iterator[_Row]:
        """Yield the kept alleles of one record. Raise `ValueError` if it is malformed."""
        if len(columns) != self.header.columns and (self.header.samples or len(columns) < _FORMAT):
            raise ValueError(
                f"has {len(columns)} columns, but the header names {self.header.columns}; is the "
                "file cut off?"
            )
        contig, position, name, ref, alt, _, filters = columns[:7]
        if not _is_position(position):
            raise ValueError(f"POS {quote(position)} is not a position; write it in plain digits.")
        ref, alts, first = ref.upper(), alt.upper().split(","), int(position) - 1
        self.count += 1
        self.kept.setdefault(contig, 0)
        if not self.keeps_failed and filters.upper() not in ("PASS", ".", ""):
            self.skipped[_SkipReason.FAILED] += len(alts)
            return
        carried = self._carried(columns, len(alts))
        for number, allele in enumerate(alts, start=1):
            change = _change(ref, allele) if number in carried else _SkipReason.NOT_CARRIED
            if isinstance(change, _SkipReason):
                self.skipped[change] += 1
                continue
            start, end, bases = change
            self.kept[contig] += 1
            variant_id = None if name in (".", "") else name
            yield contig, first + 1, variant_id, ref, allele, first + start, first + end, bases

    def _carried(self, columns: list[str], alts: int) -> Collection[int]:
        """Return the allele numbers in the chosen genotypes, or all if the record has none."""
        keys = columns[_FORMAT].split(":") if self.header.samples else []
        if "GT" not in keys:
            self.without_genotype += 1
            return range(alts + 1)
        at, carried = keys.index("GT"), set[int]()
        samples = (each.split(":", at + 1) for each in columns[self.sample_columns])
        for genotype in {fields[at] for fields in samples if len(fields) > at}:
            carried |= _allele_numbers(genotype)
        if max(carried, default=0) > alts:
            raise ValueError(
                f"a genotype has allele {max(carried)}, but ALT lists {alts}; split records with "
                "bcftools norm, which renumbers them."
            )
        return carried


def _sample_columns(path: Path, samples: list[str], sample: str) -> slice:
    """Return the columns of the chosen sample, or of all."""
    if sample == ANY_SAMPLE:
        return slice(_FORMAT + 1, None)
    if not samples:
        raise SettingError(f"--vcf-sample: {path} has no samples; leave the setting out.")
    if sample not in samples:
        more = len(samples) - _SHOWN_SAMPLES
        known = ", ".join(samples[:_SHOWN_SAMPLES]) + f" and {more:,} more" * (more > 0)
        raise SettingError(
            f'--vcf-sample: {path} has no sample "{sample}", only {known}.'
            f"{suggestion(sample, samples)}"
        )
    return slice(column := _FORMAT + 1 + samples.index(sample), column + 1)


@lru_cache(maxsize=1024)
def _allele_numbers(genotype: str) -> frozenset[int]:
    """Return the alleles of a genotype of any ploidy, such as 0/1, 1|2 or ./1."""
    if not _GENOTYPE.fullmatch(genotype):
        raise ValueError(f"{quote(genotype)} is not a genotype; write it like 0/1, 1|1 or ./.")
    return frozenset(map(int, _ALLELE_NUMBER.findall(genotype)))


def _change(ref: str, alt: str) -> tuple[int, int, str] | _SkipReason:
    """Return the range of REF that an allele replaces and its new bases, or why it is skipped."""
    if alt in (".", ref):
        return _SkipReason.UNCHANGED
    if not (ref and alt) or (ref + alt).strip(_BASES):
        if _SYMBOLIC.fullmatch(alt):
            return _SkipReason.SYMBOLIC
        if ref and alt and not (ref + alt).strip(_AMBIGUOUS_BASES):
            return _SkipReason.AMBIGUOUS
        raise ValueError(
            f"REF {quote(ref)} and ALT {quote(alt)} must be bases; write an insertion or a "
            "deletion with the base before it, as in A and AT."
        )
    if len(ref) == len(alt) == 1:
        return 0, 1, alt
    # The suffix goes first, so that the padding for a record's longer alleles moves no indel
    # along a repeat. It spares the first base, which anchors the indel.
    shared, shortest = len(commonprefix([ref[::-1], alt[::-1]])), min(len(ref), len(alt))
    prefix = min(len(commonprefix([ref, alt])), shortest - min(shared, shortest - 1))
    suffix = min(shared, shortest - prefix)
    if max(len(ref), len(alt)) - prefix - suffix > LONGEST_ALLELE:
        return _SkipReason.LONG
    return prefix, len(ref) - suffix, alt[prefix : len(alt) - suffix]


def _check_lengths(
    path: Path, header: _VcfHeader, names: dict[str, str], genome: PackedGenome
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
