"""Reading the splice junctions that RNA-seq aligners list: STAR's table, BED12 and BED6."""

import re
from array import array
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Bytes, Ints
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.annotation.contigs import PackedGenome
from pepspan_indexer.genome.strands import reverse_complement
from pepspan_indexer.settings import SPLICE_SITES
from pepspan_indexer.support.text_files import line_error, quote, read_lines

_FEWEST_TO_TEST, _MOST_MISFITS = 20, 0.5
"""The fewest introns to test, and the largest share of them that may lack a splice motif."""
_MOST_ON_THE_OTHER_STRAND = 0.1
"""The share of junctions whose motif may contradict their strand without a warning."""
_LARGEST_NUMBER = 10**11
_NO_COUNT = -1
_STAR_STRANDS = {"0": 0, "1": 1, "2": -1, "0.0": 0, "1.0": 1, "2.0": -1}
_BED_STRANDS = {".": 0, "?": 0, "*": 0, "+": 1, "-": -1}
_NO_DATA = ("#", "track ", "track\t", "browser ", "browser\t")
_HEADER = re.compile(r"(chr|seq|contig)\w*\s+\w*(start|first)", re.IGNORECASE)
_BLOCK_LIST = re.compile(r"\d+(, ?\d+)*,?")
_MOTIF = re.compile(r"[A-Z]{2}-[A-Z]{2}", re.IGNORECASE)
_MOTIFS = [site.replace("-", "").encode() for site in SPLICE_SITES]
_MOTIFS_BY_STRAND = [
    np.frombuffer(b"".join(motifs), np.uint32)
    for motifs in (_MOTIFS, map(reverse_complement, _MOTIFS))
]

_Intron = tuple[int, int, int, int]
"""The start from 0, the exclusive end, the strand (1, -1, or 0 if unknown) and the reads."""


class ListedJunctions(NamedTuple):
    """The distinct junctions of a file, in order, as positions in the bases of both strands."""

    donor: Ints
    """The first base of the intron."""
    acceptor: Ints
    """The first base of the next exon."""
    reads: Ints


class _JunctionFormat(NamedTuple):
    """A format's name, the columns that each of its lines needs, and their parser."""

    name: str
    columns: int
    parse: Callable[[list[str]], list[_Intron]]


def read_junctions(path: Path, genome: PackedGenome, progress: Progress) -> ListedJunctions:
    """Read a file of junctions, and sum the reads of those that it repeats.

    One without a strand gets that of its splice motif, or else both.
    """
    kind, contigs, rows = _read_rows(path, progress)
    counts = np.bincount(rows[:, 0], minlength=len(contigs)).tolist()
    names = genome.match_contigs(
        path, dict(zip(contigs, counts, strict=True)), "junctions", progress
    )
    starts, lengths = genome.extents([names.get(name) for name in contigs])
    contig, low, high, strand, reads = rows[lengths[rows[:, 0]] > 0].T
    if not len(contig):
        progress.warn(f"{path}: has no junctions on this genome.")
        return ListedJunctions(low, high, reads)

    # A junction needs a base of an exon on either side.
    is_inside = (low > 0) & (high < lengths[contig])
    outside = len(low) - int(is_inside.sum())
    if outside > _MOST_MISFITS * len(low):
        raise InputError(
            f"{path}: {outside:,} of its {len(low):,} junctions run off their contig, so it is "
            "probably for another assembly; give the genome that the reads were aligned to."
        )
    low, high = (starts[contig] + low)[is_inside], (starts[contig] + high)[is_inside]
    strand, reads = strand[is_inside], reads[is_inside]
    motif = motif_strands(genome.forward, low, high)
    check_motifs(path, genome.forward, low, high)
    _check_strands(path, strand, motif, progress)
    if outside:
        progress.warn(f"{path}: left out {outside:,} junctions that run off their contig.")

    strand = np.where(strand == 0, motif, strand)
    is_plus, is_minus, size = strand >= 0, strand <= 0, 2 * len(genome.forward)
    junctions = _summed(
        np.concatenate([low[is_plus], size - high[is_minus]]),
        np.concatenate([high[is_plus], size - low[is_minus]]),
        np.concatenate([reads[is_plus], reads[is_minus]]),
    )
    facts = f"{len(low):,} junctions with {reads.sum():,} reads, as {kind}"
    if unusual := np.count_nonzero(motif == 0):
        facts += f"; {unusual:,} have no usual splice motif"
    if both := np.count_nonzero(strand == 0):
        facts += f", and {both:,} of those are taken on both strands"
    progress.note(f"{path.name}: {facts}")
    return junctions


def motif_strands(forward: Bytes, low: Ints, high: Ints) -> Ints:
    """Return the strand on which each intron is GT-AG, GC-AG or AT-AC: 1, -1, or 0 for neither.

    The introns are half-open ranges of the packed forward strand.
    """
    ends = np.stack([forward[at] for at in (low, low + 1, high - 2, high - 1)], axis=1)
    is_plus, is_minus = (np.isin(ends.view(np.uint32)[:, 0], each) for each in _MOTIFS_BY_STRAND)
    return is_plus.astype(np.int64) - is_minus


def check_motifs(path: Path, forward: Bytes, low: Ints, high: Ints) -> None:
    """Fail if most of many introns have no splice motif, and name a shift that would mend that."""

    def misfits(start_shift: int, end_shift: int) -> int:
        strands = motif_strands(forward, low + start_shift, high + end_shift)
        return int(np.count_nonzero(strands == 0))

    allowed = _MOST_MISFITS * len(low)
    if len(low) < _FEWEST_TO_TEST or (count := misfits(0, 0)) <= allowed:
        return
    cause = "it is probably for another assembly; give the genome that it was made for"
    for shifts in product((0, -1, 1), repeat=2):
        if misfits(*shifts) <= allowed:
            moves = zip(shifts, ("starts", "ends"), strict=True)
            fix = " and ".join(f"{shift:+d} to their {side}" for shift, side in moves if shift)
            cause = f"its coordinates are off by one; add {fix}"
    raise InputError(
        f"{path}: {count:,} of its {len(low):,} introns are none of {', '.join(SPLICE_SITES)} "
        f"in this genome, so {cause}."
    )


def _check_strands(path: Path, stated: Ints, motif: Ints, progress: Progress) -> None:
    """Warn if many stated strands contradict the splice motif, and fail if most do."""
    total, opposite = np.count_nonzero(stated * motif), np.count_nonzero(stated * motif < 0)
    if total >= _FEWEST_TO_TEST and opposite > _MOST_ON_THE_OTHER_STRAND * total:
        message = (
            f"{path}: {opposite:,} of {total:,} junctions have their splice motif on the other "
            "strand; extract them with the library's strandedness (regtools -s), or write ? as "
            "their strand."
        )
        if opposite > _MOST_MISFITS * total:
            raise InputError(message)
        progress.warn(message)


def _summed(donor: Ints, acceptor: Ints, reads: Ints) -> ListedJunctions:
    """Return the distinct junctions in order, each with the sum of its reads."""
    order = np.lexsort((acceptor, donor))
    donor, acceptor = donor[order], acceptor[order]
    is_new: Bools = (np.diff(donor, prepend=-1) != 0) | (np.diff(acceptor, prepend=-1) != 0)
    first = np.flatnonzero(is_new)
    return ListedJunctions(donor[first], acceptor[first], np.add.reduceat(reads[order], first))


def _read_rows(path: Path, progress: Progress) -> tuple[str, list[str], Ints]:
    """Return the format's name, the contigs, and rows of a contig's number and an `_Intron`."""
    form: _JunctionFormat | None = None
    contigs: dict[str, int] = {}
    values = array("q")
    for line, columns in _data_lines(path, progress):
        try:
            form = form or _detect(columns)
            # BED12 read as BED6 would give its anchors to the intron.
            if len(columns) < form.columns or (form.parse is _parse_bed6 and len(columns) >= 12):
                raise ValueError(
                    f"has {len(columns)} columns, not the {form.columns} of {form.name}, which the "
                    "file began as; is it cut off, or are two formats joined?"
                )
            for intron in form.parse(columns):
                if not 0 <= intron[0] < intron[1]:
                    raise ValueError(f"is no intron in {form.name}; put its lower end first.")
                values.append(contigs.setdefault(columns[0], len(contigs)))
                values.extend(intron)
        except ValueError as error:
            raise line_error(path, line, f"{quote(' '.join(columns))} {error}") from None
    rows = np.array(values, np.int64).reshape(-1, 5)
    kind, reads = form.name if form else "", rows[:, 4]
    # Lists of introns that come from no reads have the score 0 throughout.
    if form and form.parse is not _parse_star and not (reads > 0).any():
        kind += " without scores, so that each counts as one read"
        reads[:] = 1
    reads[reads == _NO_COUNT] = 1
    return kind, list(contigs), rows


def _data_lines(path: Path, progress: Progress) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the columns of each line that is no comment, header or track line."""
    for line, text in read_lines(path, progress):
        text = text.replace('"', "").strip()
        if text and not text.startswith(_NO_DATA) and not _HEADER.match(text):
            columns = text.split("\t") if "\t" in text else text.split()
            yield line, [column.strip() for column in columns] if " " in text else columns


def _detect(columns: list[str]) -> _JunctionFormat:
    """Return the format of a file's first junction."""
    if len(columns) >= 6 and columns[5] in _BED_STRANDS:
        if len(columns) >= 14 and _MOTIF.fullmatch(columns[6]):
            return _JunctionFormat("a table of regtools annotate", 14, _parse_regtools_table)
        if len(columns) >= 12:
            return _JunctionFormat("BED12", 12, _parse_bed12)
        return _JunctionFormat("BED6", 6, _parse_bed6)
    if len(columns) >= 9 and columns[3] in _STAR_STRANDS:
        return _JunctionFormat("SJ.out.tab", 9, _parse_star)
    raise ValueError(
        "is no junction; give STAR's SJ.out.tab, the BED12 of regtools or TopHat, or a BED6 of "
        "introns, with tabs between the columns."
    )


def _parse_star(columns: list[str]) -> list[_Intron]:
    """Parse a line of STAR, which gives the intron's first and last base, counted from 1."""
    if (strand := _STAR_STRANDS.get(columns[3])) is None:
        raise ValueError("needs the strand 0, 1 or 2 in column 4, as the file began as SJ.out.tab.")
    return [(_number(columns[1]) - 1, _number(columns[2]), strand, _number(columns[6]))]


def _parse_bed6(columns: list[str]) -> list[_Intron]:
    """Parse a BED line that spans the intron, and whose score is its reads."""
    if (strand := _BED_STRANDS.get(columns[5])) is None:
        raise ValueError("needs the strand +, -, . or ? in column 6, as the file began as BED.")
    reads = _NO_COUNT if columns[4] == "." else _number(columns[4])
    return [(_number(columns[1]), _number(columns[2]), strand, reads)]


def _parse_regtools_table(columns: list[str]) -> list[_Intron]:
    """Parse a line of `regtools junctions annotate`, which ends one base into the next exon."""
    return [(low, high - 1, strand, reads) for low, high, strand, reads in _parse_bed6(columns)]


def _parse_bed12(columns: list[str]) -> list[_Intron]:
    """Parse a BED12 line, whose introns are the gaps between its blocks."""
    [(start, _, strand, reads)] = _parse_bed6(columns)
    if not all(map(_BLOCK_LIST.fullmatch, columns[10:12])):
        raise ValueError(
            "needs the blocks of BED12 in columns 11 and 12, such as 20,30 and 0,250; if it spans "
            "just the intron, keep only its first 6 columns."
        )
    sizes, offsets = ([*map(_number, each.rstrip(",").split(","))] for each in columns[10:12])
    if not len(sizes) == len(offsets) == _number(columns[9]):
        raise ValueError("needs a size and a start for each block; is the file cut off?")
    if start + offsets[-1] + sizes[-1] != _number(columns[2]):
        raise ValueError("needs its last block to reach its end; is the file cut off?")
    return [
        (start + offsets[block] + sizes[block], start + offsets[block + 1], strand, reads)
        for block in range(len(sizes) - 1)
    ]


def _number(text: str) -> int:
    """Parse a whole number that is not negative. R and spreadsheets may write 1e+05 or 7.0."""
    try:
        value = float(text)
    except ValueError:
        value = -1.0
    if not (0 <= value < _LARGEST_NUMBER and value.is_integer()):
        raise ValueError(f"needs a position or a count in place of {quote(text)}.")
    return int(value)
