"""Grouping the loci of novel peptides into clusters by distance, and clusters into events.

An event is the loci of one type and gene that are linked by gaps of at most 1,000 bases.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from pepspan_server.results.events.kinds import EventType, LocusClassification
from pepspan_server.results.events.novel import NovelLocus

REACH = 1000
"""The largest gap between neighbouring loci of one cluster, in bases."""
_WHOLE_FRAME_TYPES = (
    EventType.FRAME_SHIFT,
    EventType.READ_THROUGH,
    EventType.NOVEL_GENE,
    EventType.ANTISENSE,
)
"""The event types that apply to a whole open reading frame."""


def linked(loci: Iterable[NovelLocus]) -> Iterator[list[NovelLocus]]:
    """Yield clusters of loci on one strand of one contig, by single linkage.

    Neighbours are linked if they are close enough or lie in one open reading frame.
    """
    cluster: list[NovelLocus] = []
    end = 0
    for locus in sorted(loci, key=lambda each: each.span):
        if cluster:
            last = cluster[-1]
            is_apart = _contig_strand(locus) != _contig_strand(last) or locus.span[0] - end > REACH
            if is_apart and (locus.frame_end is None or locus.frame_end != last.frame_end):
                yield cluster
                cluster = []
        cluster.append(locus)
        end = max(end, locus.span[1])
    if cluster:
        yield cluster


def events_of(cluster: Sequence[NovelLocus]) -> Iterator[list[NovelLocus]]:
    """Yield a cluster's events, each of which has a peptide with only one locus.

    The loci are first reclassified in place, so that those of one gene agree.
    """
    _agree_within_frames(cluster)
    if any(locus.classification.kind is EventType.NOVEL_GENE for locus in cluster):
        for locus in cluster:
            if locus.classification[:2] == (EventType.NOVEL_JUNCTION, None):
                locus.classification = LocusClassification(EventType.NOVEL_GENE)
    groups = defaultdict(list)
    for locus in cluster:
        kind, transcript, site = locus.classification
        # Two variants, or two junctions, of one gene are no evidence for each other.
        groups[kind, transcript and transcript.gene, site].append(locus)
    for group in groups.values():
        yield from (event for event in linked(group) if any(locus.loci == 1 for locus in event))


def _contig_strand(locus: NovelLocus) -> tuple[str, str]:
    """Return a locus's contig and strand."""
    return locus.row["contig"], locus.row["strand"]


def _agree_within_frames(cluster: Sequence[NovelLocus]) -> None:
    """Give the loci of one open reading frame the same classification, in place, by a vote.

    One open frame is one protein, although its ends may overlap neighbouring genes.
    """
    frames = defaultdict(list)
    for locus in cluster:
        if locus.frame_end and locus.classification.kind in _WHOLE_FRAME_TYPES:
            frames[locus.frame_end].append(locus)
    for loci in frames.values():
        votes = Counter(locus.classification.kind for locus in loci)
        kind = max(_WHOLE_FRAME_TYPES, key=votes.__getitem__)
        # Only the first peptide can tell a read-through from a gene with a start of its own.
        kind = EventType.READ_THROUGH if votes[EventType.READ_THROUGH] else kind
        classification = next(
            locus.classification for locus in loci if locus.classification.kind is kind
        )
        for locus in loci:
            locus.classification = classification
