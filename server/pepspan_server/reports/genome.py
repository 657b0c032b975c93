"""The report's chromosome map, and its events with the gene models around them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from pepspan_server.results.events.clusters import REACH
from pepspan_server.store.stored_search import Row, StoredSearch

_MOST_TRACKS, _BINS = 26, 360
_OF_A_KNOWN_LOCUS = ("sequence", "contig", "strand", "start_pos", "end_pos", "blocks")


def genome(search: StoredSearch) -> Row | None:
    """Return the data of the map and of the events, or None if the search had no genome."""
    sequences = set(search.accepted("peptides")["sequence"].to_pylist())
    loci = search.full_loci(search.read("loci"))
    lengths = {row["contig"]: row["length"] for row in search.rows("contigs")}
    if has_no_lengths := not lengths:
        # An earlier release stored none, so a contig ends with its last locus.
        for locus in loci:
            lengths[locus["contig"]] = max(lengths.get(locus["contig"], 0), locus["end_pos"])
    if not lengths:
        return None
    loci = [locus for locus in loci if locus["sequence"] in sequences]
    events, novel = search.rows("events"), search.full_loci(search.read("novel_peptides"))
    tracks, origins = _tracks(lengths, loci)
    by_event = defaultdict(list)
    for locus in novel:
        by_event[locus["event_id"]].append(locus)
    for event in events:
        track, offset = origins[event["contig"]]
        event |= {"track": track, "offset": offset, "contigLength": lengths[event["contig"]]}
        event["loci"] = by_event[event["event_id"]]
    novel_sequences = {locus["sequence"] for locus in novel}
    known = [locus for locus in loci if locus["sequence"] not in novel_sequences]
    return {
        "contigs": len(lengths),
        "hasLengths": not has_no_lengths,
        "loci": len(loci),
        "tracks": tracks,
        "events": events,
        "reach": REACH,
        "transcripts": _transcripts(search),
        "known": [{key: each[key] for key in _OF_A_KNOWN_LOCUS} for each in _near(known, events)],
    }


def _tracks(
    lengths: Mapping[str, int], loci: Sequence[Row]
) -> tuple[list[Row], dict[str, tuple[int, int]]]:
    """Return the map's rows, and for each contig its row and where in that it begins.

    Of many contigs, those with the most loci get a row each. The rest share one, end to end.
    """
    hits = Counter(locus["contig"] for locus in loci)
    ranked = sorted(lengths, key=lambda name: (-hits[name], -lengths[name]))
    if len(ranked) > _MOST_TRACKS:
        ranked = ranked[: min(max(len(hits), 1), _MOST_TRACKS - 1)]
    alone, longest = set(ranked), max(lengths[name] for name in ranked)
    rest = [name for name in lengths if name not in alone]
    groups = [[name] for name in lengths if name in alone] + [rest] * bool(rest)
    tracks: list[Row] = []
    origins: dict[str, tuple[int, int]] = {}
    for names in groups:
        *starts, length = accumulate((lengths[name] for name in names), initial=0)
        origins |= {name: (len(tracks), at) for name, at in zip(names, starts, strict=True)}
        is_pooled = len(names) > 1
        span = max(length if is_pooled else longest, 1)
        name = f"{len(names):,} more" if is_pooled else names[0]
        counts = {strand: np.zeros(_BINS * length // span + 1, np.int64) for strand in "+-"}
        tracks.append({"name": name, "length": length, "span": span, "isPooled": is_pooled})
        tracks[-1] |= {"bin": span / _BINS, **counts}
    for locus in loci:
        number, offset = origins[locus["contig"]]
        track = tracks[number]
        track[locus["strand"]][(offset + locus["start_pos"] - 1) * _BINS // track["span"]] += 1
    return tracks, origins


def _transcripts(search: StoredSearch) -> list[Row]:
    """Return each stored transcript with its exons, its CDS and its extent."""
    found: dict[tuple[str, ...], Row] = {}
    for row in search.rows("gene_models"):
        names = {key: row[key] for key in ("gene", "transcript", "biotype", "contig", "strand")}
        own = found.setdefault(tuple(names.values()), names | {"exon": [], "CDS": []})
        own[row["feature"]].append((row["start_pos"], row["end_pos"]))
    for own in found.values():
        starts, ends = zip(*own["exon"], *own["CDS"], strict=True)
        own |= {"start_pos": min(starts), "end_pos": max(ends)}
    return list(found.values())


def _near(loci: Sequence[Row], events: Sequence[Row]) -> list[Row]:
    """Return the loci that begin or end within `REACH` of an event, and some just beyond."""
    tiles = {
        (event["contig"], tile)
        for event in events
        for tile in range(event["start_pos"] // REACH - 1, event["end_pos"] // REACH + 2)
    }
    return [
        locus
        for locus in loci
        if any((locus["contig"], locus[end] // REACH) in tiles for end in ("start_pos", "end_pos"))
    ]
