"""From single loci to events: those of one kind and gene that lie within 1,000 bases."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from pepspan_server.results.events.kinds import Kind, Reading
from pepspan_server.results.events.novel import NovelLocus

REACH = 1000
_OF_A_WHOLE_FRAME = (Kind.FRAME_SHIFT, Kind.READ_THROUGH, Kind.NOVEL_GENE, Kind.ANTISENSE)


def linked(loci: Iterable[NovelLocus]) -> Iterator[list[NovelLocus]]:
    """Yield clusters by single linkage, on one strand of one contig. A reading frame links too."""
    cluster: list[NovelLocus] = []
    end = 0
    for locus in sorted(loci, key=lambda each: each.span):
        if cluster:
            last = cluster[-1]
            is_apart = _place(locus) != _place(last) or locus.span[0] - end > REACH
            if is_apart and (locus.frame_end is None or locus.frame_end != last.frame_end):
                yield cluster
                cluster = []
        cluster.append(locus)
        end = max(end, locus.span[1])
    if cluster:
        yield cluster


def events_of(cluster: Sequence[NovelLocus]) -> Iterator[list[NovelLocus]]:
    """Yield a cluster's events. Each has a peptide that lies nowhere else."""
    _agree_within_frames(cluster)
    if any(locus.reading.kind is Kind.NOVEL_GENE for locus in cluster):
        for locus in cluster:
            if locus.reading == Reading(Kind.NOVEL_JUNCTION):
                locus.reading = Reading(Kind.NOVEL_GENE)
    groups = defaultdict(list)
    for locus in cluster:
        kind, transcript = locus.reading
        # Two variants, or two junctions, of one gene are no evidence for each other.
        own = (
            (locus.row["intron_start"], locus.row["intron_end"])
            if kind in (Kind.NOVEL_JUNCTION, Kind.EXON_SKIPPING)
            else None
        )
        site = (
            locus.span[0] + 3 * int(locus.row["substitution"][1:-1])
            if kind is Kind.VARIANT
            else None
        )
        groups[kind, transcript and transcript.gene, own, site].append(locus)
    for group in groups.values():
        yield from (event for event in linked(group) if any(locus.loci == 1 for locus in event))


def _place(locus: NovelLocus) -> tuple[str, str]:
    return locus.row["contig"], locus.row["strand"]


def _agree_within_frames(cluster: Sequence[NovelLocus]) -> None:
    """One open frame is one protein, though its ends may overlap its neighbours."""
    frames = defaultdict(list)
    for locus in cluster:
        if locus.frame_end and locus.reading.kind in _OF_A_WHOLE_FRAME:
            frames[locus.frame_end].append(locus)
    for loci in frames.values():
        votes = Counter(locus.reading.kind for locus in loci)
        kind = max(_OF_A_WHOLE_FRAME, key=votes.__getitem__)
        # Only the first peptide can tell a read-through from a gene with a start of its own.
        kind = Kind.READ_THROUGH if votes[Kind.READ_THROUGH] else kind
        reading = next(locus.reading for locus in loci if locus.reading.kind is kind)
        for locus in loci:
            locus.reading = reading
