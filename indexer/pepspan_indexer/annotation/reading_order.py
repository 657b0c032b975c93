"""Putting the parts of a CDS in reading order, and telling several CDS of one mRNA apart.

Parts nearly always follow their strand. Trans-splicing and the origin of a circular contig break
that order, and not every file says so. Then the order that spells a whole protein decides.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from pepspan_indexer.annotation.transcripts import CdsMarks, CdsPart

_MOST_ROTATED = 64
_MOST_SLIPPAGE = 4
"""The most bases that a ribosome reads twice."""


class CdsFit(NamedTuple):
    """How well parts in some order spell a protein."""

    is_clean: bool
    """Whether no stop lies inside."""
    has_start: bool
    has_stop: bool
    """Whether the last codon or the next is a stop."""


Judge = Callable[[Sequence[CdsPart]], CdsFit]


def reading_orders(
    marks: CdsMarks, lengths: Mapping[str, int], judge: Judge
) -> list[list[CdsPart]]:
    """Return the ordered parts of each protein that a transcript's CDS lines make."""
    parts = marks.parts
    if len(parts) == 1:
        return [list(parts)]
    if len({each.number for each in parts} - {0}) == len(parts):
        return [sorted(parts, key=lambda each: each.number)]
    listed = list(parts)
    if is_numbered := len({each.exon_number for each in parts} - {0}) == len(parts):
        listed.sort(key=lambda each: each.exon_number)
    is_one_strand = len({(each.contig, each.strand) for each in parts}) == 1
    along = sorted(parts, key=lambda each: (each.start, each.end), reverse=parts[0].strand == "-")
    if not is_one_strand:
        return [max(_other_orders(listed, along), key=lambda each: _score(each, judge))]

    # Many files list or number the parts of the minus strand from its end, which says nothing.
    is_stated = listed != along and not (parts[0].strand == "-" and listed == along[::-1])
    is_trusted = marks.is_trans_spliced or (is_stated and (marks.is_circular or is_numbered))
    if is_trusted and _score(listed, judge) >= max(_score(along, judge), (True, 0)):
        return [listed]
    is_nested = any(_shared_bases(*pair) > _MOST_SLIPPAGE for pair in pairwise(along))
    if all(fit := judge(along)) and not is_nested:
        return [along]
    if (is_nested or not fit.is_clean) and (proteins := _whole_proteins(along, judge)):
        return proteins
    spans_contig = min(each.start for each in parts) == 1 and (
        max(each.end for each in parts) == lengths[parts[0].contig]
    )
    if marks.is_trans_spliced or marks.is_circular or spans_contig or is_stated or not fit.is_clean:
        best = max(_other_orders(listed, along), key=lambda each: _score(each, judge))
        if all(judge(best)):
            return [best]
    return [along]


def colinear_runs(parts: Sequence[CdsPart]) -> list[list[CdsPart]]:
    """Divide ordered parts wherever the next does not follow on the same strand."""
    runs = [[parts[0]]]
    for before, after in pairwise(parts):
        is_later = after.start >= before.start if after.strand == "+" else after.end <= before.end
        if is_later and (before.contig, before.strand) == (after.contig, after.strand):
            runs[-1].append(after)
        else:
            runs.append([after])
    return runs


def around_origin(parts: Sequence[CdsPart], lengths: Mapping[str, int]) -> list[CdsPart]:
    """Return ordered parts with the bases beyond a contig's end moved to its start."""
    moved = []
    for part in parts:
        size = lengths[part.contig]
        pieces = [
            part._replace(start=max(part.start - turn, 1), end=min(part.end - turn, size))
            for turn in (0, size)
        ]
        moved += [each for each in pieces[:: 1 if part.strand == "+" else -1] if each.size > 0]
    return moved


def _other_orders(listed: list[CdsPart], along: list[CdsPart]) -> Iterator[list[CdsPart]]:
    """Yield the file's order, its reverse, and those of an origin before each part."""
    yield from (listed, listed[::-1])
    for first in range(min(len(along), _MOST_ROTATED)):
        yield along[first:] + along[:first]


def _score(parts: Sequence[CdsPart], judge: Judge) -> tuple[bool, int]:
    fit = judge(parts)
    return fit.is_clean, fit.has_start + fit.has_stop


def _shared_bases(one: CdsPart, other: CdsPart) -> int:
    return min(one.end, other.end) - max(one.start, other.start) + 1


def _whole_proteins(along: list[CdsPart], judge: Judge) -> list[list[CdsPart]]:
    """Divide the parts into several proteins with a start and a stop each, or return none."""
    if len(along) > _MOST_ROTATED or len({each.identifier for each in along} - {""}) == 1:
        return []
    proteins, first = [], 0
    for end in range(1, len(along) + 1):
        if all(judge(along[first:end])):
            proteins.append(along[first:end])
            first = end
    return proteins if first == len(along) else []
