"""The best few peptidoforms of each query, kept up to date while candidates are scored.

Equal scores are ordered by a hash of the peptidoform. So the shortlist does not depend on the order
in which candidates arrive, and a target has no advantage over a decoy.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.chemistry.residues import extend_hash
from pepspan_engine.runtime.arrays import Bools, Bytes, Hashes, Int16s, Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf

EMPTY = -32768
"""The score of an unused place."""

_LAST_TERMINUS = int(max(Place))
_HIGHEST_HASH = np.uint64(2**64 - 1)


class Shortlist(NamedTuple):
    """A fixed number of places for each query, holding its best peptidoforms in no order.

    Arrays are indexed by [query, place], except for the last three, which are indexed by query.
    """

    score: Int16s
    tie_break: Hashes
    peptidoform: Bytes
    length: Bytes
    is_decoy: Bools
    has_decoy_twin: Bools
    """Whether this target was also offered as a decoy."""
    threshold: Int16s
    """The lowest score that may enter, even while places are empty."""
    weakest: Ints
    """The place of the worst entry, which the next better peptidoform replaces."""
    candidates: Ints
    """The number of peptidoforms that were scored, decoys included."""


def empty_shortlist(queries: int, places: int, longest: int) -> Shortlist:
    """Return a shortlist with `places` unused places for each query, and no score threshold."""
    shape = (queries, places)
    return Shortlist(
        score=np.full(shape, EMPTY, dtype=np.int16),
        tie_break=np.zeros(shape, dtype=np.uint64),
        peptidoform=np.zeros((*shape, longest + 2), dtype=np.uint8),
        length=np.zeros(shape, dtype=np.uint8),
        is_decoy=np.zeros(shape, dtype=bool),
        has_decoy_twin=np.zeros(shape, dtype=bool),
        threshold=np.full(queries, EMPTY, dtype=np.int16),
        weakest=np.zeros(queries, dtype=np.int64),
        candidates=np.zeros(queries, dtype=np.int64),
    )


@leaf
def threshold_of(shortlist: Shortlist, query: int) -> int:
    """Return the score below which a peptidoform cannot enter a query's shortlist."""
    return as_int(max(shortlist.score[query, shortlist.weakest[query]], shortlist.threshold[query]))


@leaf
def offer(
    shortlist: Shortlist, query: int, score: int, peptidoform: Bytes, length: int, is_decoy: bool
) -> None:
    """Insert a peptidoform if it beats its query's weakest entry. Duplicates are merged.

    One peptidoform has several scores only if junctions of different priors spell it. The best
    then stands for them all.
    """
    tie_break = np.uint64(0)
    for slot in range(length + 2):
        # Peptide and protein termini hash alike unless they have a variable modification.
        tie_break = extend_hash(tie_break, max(as_int(peptidoform[slot]), _LAST_TERMINUS))
    scores, tie_breaks = shortlist.score[query], shortlist.tie_break[query]
    place = shortlist.weakest[query]
    if (score, tie_break) < (scores[place], tie_breaks[place]):
        return
    is_duplicate = False
    for entry in range(len(scores)):
        is_duplicate |= tie_breaks[entry] == tie_break
    for entry in range(len(scores) if is_duplicate else 0):
        if tie_breaks[entry] == tie_break:
            if score == scores[entry]:
                _merge_duplicate(shortlist, query, entry, peptidoform, is_decoy)
            if score <= scores[entry]:
                return
            place = entry
    scores[place], tie_breaks[place] = score, tie_break
    shortlist.has_decoy_twin[query, place] = False
    for slot in range(length + 2):
        shortlist.peptidoform[query, place, slot] = peptidoform[slot]
    shortlist.length[query, place], shortlist.is_decoy[query, place] = length, is_decoy
    shortlist.weakest[query] = _weakest(scores, tie_breaks)


@leaf
def _weakest(scores: Int16s, tie_breaks: Hashes) -> int:
    """Return the first place with the lowest score and tie-break. The loops take no branches."""
    lowest, least, place = scores[0], _HIGHEST_HASH, len(scores)
    for other in range(len(scores)):
        lowest = min(lowest, scores[other])
    for other in range(len(scores)):
        least = min(least, tie_breaks[other] | _HIGHEST_HASH * np.uint64(scores[other] != lowest))
    for other in range(len(scores)):
        is_it = (tie_breaks[other] == least) & (scores[other] == lowest)
        place = min(place, other if is_it else len(scores))
    return place


@leaf
def _merge_duplicate(
    shortlist: Shortlist, query: int, place: int, peptidoform: Bytes, is_decoy: bool
) -> None:
    """Merge a duplicate into the entry at `place`. A target replaces a decoy, and I replaces L."""
    kept, end = shortlist.peptidoform[query, place], as_int(shortlist.length[query, place]) + 2
    shortlist.has_decoy_twin[query, place] |= is_decoy != shortlist.is_decoy[query, place]
    slot = 0
    while slot < end - 1 and kept[slot] == peptidoform[slot]:
        slot += 1
    if (is_decoy, peptidoform[slot]) < (shortlist.is_decoy[query, place], kept[slot]):
        shortlist.is_decoy[query, place] = is_decoy
        for slot in range(end):
            kept[slot] = peptidoform[slot]


class Entries(NamedTuple):
    """The used places of a shortlist, one per row."""

    query: Ints
    score: Int16s
    peptidoform: Bytes
    length: Bytes
    is_decoy: Bools
    has_decoy_twin: Bools


def entries_of(shortlist: Shortlist) -> Entries:
    """Return the used places of a shortlist, for merging into another."""
    used = np.nonzero(shortlist.score != EMPTY)
    return Entries(used[0].copy(), *(getattr(shortlist, n)[used] for n in Entries._fields[1:]))


@kernel
def merge_entries(shortlist: Shortlist, entries: Entries) -> None:
    """Merge in the entries of another shortlist of the same queries."""
    for row, query in enumerate(entries.query):
        score, length = as_int(entries.score[row]), as_int(entries.length[row])
        offer(shortlist, query, score, entries.peptidoform[row], length, entries.is_decoy[row])
        if entries.has_decoy_twin[row]:
            offer(shortlist, query, score, entries.peptidoform[row], length, True)
