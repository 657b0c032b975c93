"""Parsing a VCF file: its header, and the alleles of its records that are to be searched."""

import re
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from enum import StrEnum
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from pepspan_engine.runtime.errors import InputError, SettingError, suggestion
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.settings import ALL_RECORDS, ANY_SAMPLE
from pepspan_indexer.support.text_files import line_error, quote, read_lines

LONGEST_ALLELE = 50
"""The most bases that an allele may remove or add, once it is trimmed."""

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
"""CHROM, POS, ID, REF and ALT, then the half-open range of the contig and its new bases."""


class SkipReason(StrEnum):
    """Why an allele is not kept, as the words that follow their number."""

    FAILED = f"failed a FILTER (--vcf-filter {ALL_RECORDS} keeps them)"
    NOT_CARRIED = "in no chosen genotype"
    UNCHANGED = "without a change"
    SYMBOLIC = "symbolic, breakends or *"
    AMBIGUOUS = "with N or another ambiguous base"
    LONG = f"longer than {LONGEST_ALLELE} bases"
    ELSEWHERE = "on other contigs"


class VcfHeader(NamedTuple):
    """What the lines above the records say."""

    columns: int
    samples: list[str]
    contig_lengths: dict[str, int | None]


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


def _read_header(path: Path, lines: Iterator[tuple[int, str]]) -> VcfHeader:
    """Read the lines up to and including the one that names the columns."""
    lengths: dict[str, int | None] = {}
    for line, text in lines:
        columns = _columns(text.lstrip("# "))
        if columns and columns[0].upper() == _FIXED_COLUMNS[0]:
            if tuple(name.upper() for name in columns[:_FORMAT]) != _FIXED_COLUMNS:
                cause = f"the columns must begin with {' '.join(_FIXED_COLUMNS)}, in this order."
                raise line_error(path, line, cause)
            samples = columns[_FORMAT + 1 :]
            return VcfHeader(len(columns) if samples else _FORMAT, samples, lengths)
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


class VcfRecords:
    """A reader of one file's records, which counts the alleles that it keeps and skips."""

    def __init__(self, path: Path, sample: str, keeps_failed: bool, progress: Progress) -> None:
        _check_container(path)
        self.path, self.keeps_failed = path, keeps_failed
        self._lines = _content_lines(path, progress)
        self.header = _read_header(path, self._lines)
        self.sample_columns = _sample_columns(path, self.header.samples, sample)
        self.count = self.without_genotype = 0
        self.skipped = Counter[SkipReason]()
        self.kept: dict[str, int] = {}
        """The alleles kept on each contig that has a record."""

    def rows(self) -> Iterator[_Row]:
        """Yield the alleles that are kept. The file is read only once."""
        for line, text in self._lines:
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
            self.skipped[SkipReason.FAILED] += len(alts)
            return
        carried = self._carried(columns, len(alts))
        for number, allele in enumerate(alts, start=1):
            change = _change(ref, allele) if number in carried else SkipReason.NOT_CARRIED
            if isinstance(change, SkipReason):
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


def _change(ref: str, alt: str) -> tuple[int, int, str] | SkipReason:
    """Return the range of REF that an allele replaces and its new bases, or why it is skipped."""
    if alt in (".", ref):
        return SkipReason.UNCHANGED
    if not (ref and alt) or (ref + alt).strip(_BASES):
        if _SYMBOLIC.fullmatch(alt):
            return SkipReason.SYMBOLIC
        if ref and alt and not (ref + alt).strip(_AMBIGUOUS_BASES):
            return SkipReason.AMBIGUOUS
        raise ValueError(
            f"REF {quote(ref)} and ALT {quote(alt)} must be bases; write an insertion or a "
            "deletion with the base before it, as in A and AT."
        )
    if len(ref) == len(alt) == 1:
        return 0, 1, alt
    # The suffix goes first, so that the padding for a record's longer alleles moves no indel
    # along a repeat. It spares the first base, which anchors the indel.
    shared, shortest = _shared_prefix(ref[::-1], alt[::-1]), min(len(ref), len(alt))
    prefix = min(_shared_prefix(ref, alt), shortest - min(shared, shortest - 1))
    suffix = min(shared, shortest - prefix)
    if max(len(ref), len(alt)) - prefix - suffix > LONGEST_ALLELE:
        return SkipReason.LONG
    return prefix, len(ref) - suffix, alt[prefix : len(alt) - suffix]


def _shared_prefix(ref: str, alt: str) -> int:
    """Return the number of bases with which both alleles begin."""
    shortest = min(len(ref), len(alt))
    return next((at for at in range(shortest) if ref[at] != alt[at]), shortest)
