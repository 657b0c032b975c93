"""Digesting an exon graph: a depth-first walk along every path from each possible start.

A walk reads the codon before a peptide, the peptide, and the codon after it, so that termini are
judged on the path too. It may read only the bases on the track of its frame. Once a variant has
taken it out of that frame, it may read all that is transcribed, and take introns in any phase.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.digestion import closes_protein, is_specific_end, is_specific_start
from pepspan_engine.runtime.arrays import Bools, Bytes, Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.search_space.candidates import AT_PROTEIN_END, AT_PROTEIN_START
from pepspan_indexer.digest import NO_RESIDUE, DigestRules
from pepspan_indexer.genome.codes import CodeMap, code_row
from pepspan_indexer.genome.strands import residue_at
from pepspan_indexer.graph.edges import LEAVES_FRAME, NO_VARIANT, OWN, Edges
from pepspan_indexer.graph.tracks import (
    PROTEIN_STARTS,
    TRANSCRIBED,
    Tracks,
    count_below,
    end_on_track,
)

MOST_PATHS = 2000
"""The most paths from one start. Beyond it, a path may take only `FEWER_EDGES`, as many as fit."""
FEWER_EDGES = 4
NO_EDGE = NOWHERE = -1
_ROWS = 1 << 18
_MET, _ISOLEUCINE, _LEUCINE, _VALINE = b"MILV"
_NO_START, _ANY_METHIONINE, _START_CODON = range(3)
_NO_CODON = 0
_DONE, _TANGLED, _FULL = range(3)
_PEPTIDES, _STARTS, _TANGLES = range(3)
"""The places in `Walked.counts`."""


class Walk(NamedTuple):
    """A graph, and the rules for which of its peptides are wanted."""

    bases: Bytes
    frames: Bytes
    """The residues of the six frames."""
    codons: Bytes
    codes: CodeMap
    base_bits: Bytes
    rules: DigestRules
    edges: Edges
    tracks: Tracks
    required: int
    """The marks that a peptide's path must have."""
    is_inferred: bool
    """Whether a path may take only one edge that is `OWN`, which must lie within the peptide."""


class Walked(NamedTuple):
    """A batch of peptides, with a row for each path that spells one."""

    mass_units: Ints
    flags: Bytes
    first: Ints
    """The first base in the genome; `last` is the last."""
    last: Ints
    in_frames: Ints
    """The base from which the six frames have the same peptide at that place, or `NOWHERE`."""
    is_spliced: Bools
    letter_offsets: Ints
    letters: Bytes
    edge_offsets: Ints
    edges: Ints
    """The introns within each peptide, and the variants that it depends on."""
    starts: Ints
    """Further starts, after a frameshift or within an allele: a position and that edge."""
    tangles: Ints
    """The starts with over `MOST_PATHS`: a position and the number of edges that it was left."""
    counts: Ints


class _Path(NamedTuple):
    """The path so far. Going back to an edge only shortens what counts of these arrays."""

    position: Ints
    """By base read; `bits` are the bases themselves."""
    bits: Ints
    residue: Bytes
    """By codon, from the one before the peptide on; so are `mass` and `missed`."""
    mass: Ints
    missed: Ints
    may_open: Ints
    """The `_start_at` the first codon, and then whether the peptide starts a protein."""
    edge: Ints
    """By edge taken; `read_before` is the number of bases that had been read."""
    read_before: Ints
    marks: Ints
    """By the number of edges taken: their marks together."""
    code: Ints
    """The row of the contig's genetic code, in its first place."""


def walk_from(walk: Walk, positions: Ints) -> Iterator[Walked]:
    """Yield, in batches, the peptides after the codons that begin at these positions.

    Those further on that depend on a variant there are included.
    """
    starts = np.column_stack([positions, np.full(len(positions), NO_EDGE)])
    size, seen = 3 * (walk.rules.digestion.longest + 3), set[tuple[int, int]]()
    path = _Path._make(
        np.zeros(size, np.uint8 if name == "residue" else np.int64) for name in _Path._fields
    )
    out, done = _empty_batch(), 0
    while len(starts):
        done += _walk_starts(walk, starts[done:], path, out)
        further = set(map(tuple, out.starts[: out.counts[_STARTS]].tolist())) - seen
        seen |= further
        out.counts[_STARTS] = 0
        if done < len(starts):
            yield _trimmed(out)
            out = _empty_batch()
        more = np.array(sorted(further), np.int64).reshape(-1, 2)
        starts, done = np.concatenate([starts[done:], more]), 0
    yield _trimmed(out)


def _empty_batch() -> Walked:
    def ints(*shape: int) -> Ints:
        return np.zeros(shape, np.int64)

    return Walked(
        ints(_ROWS),
        np.zeros(_ROWS, np.uint8),
        ints(_ROWS),
        ints(_ROWS),
        ints(_ROWS),
        np.zeros(_ROWS, np.bool_),
        ints(_ROWS + 1),
        np.zeros(32 * _ROWS, np.uint8),
        ints(_ROWS + 1),
        ints(4 * _ROWS),
        ints(_ROWS, 2),
        ints(_ROWS, 2),
        ints(3),
    )


def _trimmed(out: Walked) -> Walked:
    rows = out.counts[_PEPTIDES]
    return out._replace(
        **{name: getattr(out, name)[:rows] for name in Walked._fields[:6]},
        letter_offsets=out.letter_offsets[: rows + 1],
        letters=out.letters[: out.letter_offsets[rows]],
        edge_offsets=out.edge_offsets[: rows + 1],
        edges=out.edges[: out.edge_offsets[rows]],
        tangles=out.tangles[: out.counts[_TANGLES]],
    )


@kernel
def _walk_starts(walk: Walk, starts: Ints, path: _Path, out: Walked) -> int:
    """Add the peptides of the starts to `out` until it is full. Return how many are done."""
    for number in range(len(starts)):
        start, cause = starts[number, 0], starts[number, 1]
        rows, further = out.counts[_PEPTIDES], out.counts[_STARTS]
        most_edges, outcome = len(path.edge) - 2, _TANGLED
        if out.counts[_TANGLES] == len(out.tangles):
            return number
        place = _in_genome(walk.edges, start, False)
        path.may_open[0] = _start_at(walk.tracks, place)
        path.code[0] = code_row(walk.codes, place)
        while outcome != _DONE:
            # A protein's first peptide has no codon before it.
            for skipped in range(0, 6 if path.may_open[0] else 3, 3):
                outcome = _walk_paths(walk, start, cause, skipped, most_edges, path, out)
                if outcome != _DONE:
                    break
            if outcome != _DONE:
                out.counts[_PEPTIDES], out.counts[_STARTS] = rows, further
                if outcome == _FULL and (rows or further):
                    return number
                most_edges = min(most_edges - 1, FEWER_EDGES)
        if most_edges <= FEWER_EDGES:
            out.tangles[out.counts[_TANGLES], 0] = place
            out.tangles[out.counts[_TANGLES], 1] = most_edges
            out.counts[_TANGLES] += 1
    return len(starts)


@leaf
def _walk_paths(
    walk: Walk, start: int, cause: int, skipped: int, most_edges: int, path: _Path, out: Walked
) -> int:
    """Add the peptides of all paths from one start, as if `skipped` bases had been read."""
    edges, size = walk.edges, walk.edges.letters_from
    at, read, taken, paths = start, skipped, 0, 1
    edge = count_below(edges.start, start) if start < size else 0
    path.residue[0], path.marks[0] = _NO_CODON, 0
    if cause != NO_EDGE:
        path.edge[0], path.read_before[0], path.marks[1] = cause, -1, edges.marks[cause, 0]
        taken, edge = 1, max(edge, edges.following[cause])
    given, limit = taken, -1
    while True:
        if limit < 0 and at < size:
            track = TRANSCRIBED if path.marks[taken] & LEAVES_FRAME else (at - read) % 3
            limit = end_on_track(walk.tracks, track, at)
        if edge < len(edges.start) and edges.start[edge] == at:
            is_first = read == skipped and cause == NO_EDGE
            if taken - given < most_edges and _may_take(
                walk, path, edge, taken, read, at < limit, is_first
            ):
                paths += 1
                if paths > MOST_PATHS:
                    return _TANGLED
                path.edge[taken], path.read_before[taken] = edge, read
                path.marks[taken + 1] = path.marks[taken] | edges.marks[edge, read % 3]
                at, edge, taken, limit = edges.target[edge], edges.following[edge], taken + 1, -1
            else:
                edge += 1
            continue

        goes_on = at >= size or at < limit
        if goes_on:
            base = walk.bases[at] if at < size else edges.letters[at - size]
            path.position[read], path.bits[read] = at, walk.base_bits[base]
            at, read = at + 1 if at < size else edges.after_letter[at - size], read + 1
            if read % 3 == 0:
                if _is_full(out, path):
                    return _FULL
                goes_on = _add_codon(walk, path, read // 3 - 1, taken, at, out)
        if not goes_on:
            if taken == given:
                return _DONE
            taken -= 1
            at, read = edges.start[path.edge[taken]], path.read_before[taken]
            edge, limit = path.edge[taken] + 1, -1


@leaf
def _may_take(
    walk: Walk, path: _Path, edge: int, taken: int, read: int, is_readable: bool, is_first: bool
) -> bool:
    """Say whether the path may take an edge that starts where it stands.

    One that only moves the start of a path adds nothing to the paths that start where it ends.
    """
    edges, marks = walk.edges, walk.edges.marks[edge, read % 3]
    if edges.variant[edge] != NO_VARIANT:
        has_effect = edges.target[edge] != edges.end[edge] or marks & LEAVES_FRAME > 0
        ends_an_exon = edges.start[edge] == edges.end[edge] and not is_first
        return (is_readable or ends_an_exon) and (has_effect or not is_first)
    if is_first or (walk.is_inferred and marks & path.marks[taken] & OWN > 0):
        return False
    is_after_an_edge = taken > 0 and path.read_before[taken - 1] == read
    if is_after_an_edge and edges.variant[path.edge[taken - 1]] == NO_VARIANT:
        return False  # An exon has at least one base.
    return bool(marks > 0 or path.marks[taken] & LEAVES_FRAME > 0)


@leaf
def _add_codon(walk: Walk, path: _Path, codon: int, taken: int, at: int, out: Walked) -> bool:
    """Translate the codon just read, add the peptide that it ends, and say whether to read on."""
    rules, digestion, bits = walk.rules, walk.rules.digestion, path.bits
    residue = walk.codons[path.code[0], bits[3 * codon], bits[3 * codon + 1], bits[3 * codon + 2]]
    is_first = codon == 0 or (codon == 1 and path.residue[0] == _NO_CODON)
    if (
        is_first
        and path.may_open[0] == _START_CODON
        and residue in (_ISOLEUCINE, _LEUCINE, _VALINE)
    ):
        residue = np.uint8(_MET)
    path.residue[codon], is_residue = residue, rules.mass[residue] != NO_RESIDUE
    if codon == 0:
        is_stop = closes_protein(residue)
        if is_stop and not path.may_open[0]:
            return False
        if at >= walk.edges.letters_from or (path.marks[taken] & LEAVES_FRAME and not is_stop):
            _add_start(walk, path, taken, at, out)
        return True
    before = path.residue[codon - 1]
    if codon == 1:
        if before == _NO_CODON:
            opens = is_start = residue == _MET
        else:
            opens = before == _MET and path.may_open[0] > 0
            is_start = opens or closes_protein(before) or digestion.cleaves[before, residue]
        path.may_open[1], path.missed[1] = opens, 0
        path.mass[1] = rules.start_mass[as_int(opens)] + rules.mass[residue]
        return bool(is_residue and is_start)
    if codon > digestion.shortest and is_specific_end(before, residue, digestion):
        _add_peptide(walk, path, codon - 1, taken, out)
    path.mass[codon] = path.mass[codon - 1] + rules.mass[residue]
    path.missed[codon] = path.missed[codon - 1] + digestion.misses[before, residue]
    is_short = codon <= digestion.longest and path.missed[codon] <= digestion.missed_cleavages
    return bool(is_residue and is_short)


@leaf
def _add_start(walk: Walk, path: _Path, taken: int, at: int, out: Walked) -> None:
    """Note the next codon as a start that depends on the path's variant, if it has just one."""
    cause, variants = NO_EDGE, 0
    for edge in path.edge[:taken]:
        if walk.edges.variant[edge] != NO_VARIANT:
            cause, variants = edge, variants + 1
    if variants == 1:
        out.starts[out.counts[_STARTS], 0], out.starts[out.counts[_STARTS], 1] = at, cause
        out.counts[_STARTS] += 1


@leaf
def _add_peptide(walk: Walk, path: _Path, length: int, taken: int, out: Walked) -> None:
    """Add the path's residues 1 to `length` as a row, if the walk wants such a peptide."""
    if path.marks[taken] & walk.required != walk.required:
        return
    row, end = out.counts[_PEPTIDES], 3 * length + 3
    count, is_spliced = out.edge_offsets[row], False
    for number in range(taken):
        edge, read = path.edge[number], path.read_before[number]
        is_intron = walk.edges.variant[edge] == NO_VARIANT
        if not is_intron or 3 < read < end:
            out.edges[count], count, is_spliced = edge, count + 1, is_spliced or is_intron
        elif walk.is_inferred and walk.edges.marks[edge, read % 3] & OWN:
            return
    first = _in_genome(walk.edges, path.position[3], False)
    last = _in_genome(walk.edges, path.position[end - 1], True)
    out.in_frames[row] = NOWHERE
    for base in (first, last + 1 - 3 * length):
        if _is_in_frames(walk, path, length, base):
            out.in_frames[row] = base
    for place in range(length):
        out.letters[out.letter_offsets[row] + place] = path.residue[1 + place]
    closes = closes_protein(path.residue[length + 1])
    out.mass_units[row] = path.mass[length] + walk.rules.end_mass[as_int(closes)]
    out.flags[row] = AT_PROTEIN_START * path.may_open[1] + AT_PROTEIN_END * closes
    out.first[row], out.last[row], out.is_spliced[row] = first, max(first, last), is_spliced
    out.letter_offsets[row + 1], out.edge_offsets[row + 1] = out.letter_offsets[row] + length, count
    out.counts[_PEPTIDES] += 1


@leaf
def _is_in_frames(walk: Walk, path: _Path, length: int, first_base: int) -> bool:
    """Say whether the path's peptide is the six frames' peptide at that base, with I as L."""
    if first_base < 3:
        return False
    frames, digestion = walk.frames, walk.rules.digestion
    start = residue_at(first_base, frames)
    for place in range(length):
        own, other = path.residue[1 + place], frames[start + place]
        if own != other and (min(own, other) != _ISOLEUCINE or max(own, other) != _LEUCINE):
            return False
    return is_specific_start(frames, start, frames[start], digestion) and is_specific_end(
        frames[start + length - 1], frames[start + length], digestion
    )


@leaf
def _in_genome(edges: Edges, position: int, is_last: bool) -> int:
    """Return a position, or for a letter of an allele the base that it replaces.

    An inserted letter gets the base after the insertion, or if `is_last` the one before.
    """
    if position < edges.letters_from:
        return position
    edge = edges.edge_of_letter[position - edges.letters_from]
    if edges.target[edge] + edges.end[edge] - edges.start[edge] > position:
        return as_int(edges.start[edge] + position - edges.target[edge])
    return as_int(edges.end[edge] - is_last)


@leaf
def _start_at(tracks: Tracks, position: int) -> int:
    """Return how a protein may start at a position. At a start codon, GTG and the like give M."""
    end = end_on_track(tracks, PROTEIN_STARTS, position)
    if end == position + 1 and end_on_track(tracks, PROTEIN_STARTS, position - 1) < position:
        return _START_CODON
    return _ANY_METHIONINE if end > position else _NO_START


@leaf
def _is_full(out: Walked, path: _Path) -> bool:
    """Say whether `out` may lack room for another peptide or start."""
    rows = out.counts[_PEPTIDES]
    return bool(
        max(rows, out.counts[_STARTS]) == len(out.flags)
        or out.letter_offsets[rows] + len(path.edge) > len(out.letters)
        or out.edge_offsets[rows] + len(path.edge) > len(out.edges)
    )
