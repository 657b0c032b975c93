"""The band scorer for wide windows, in which a candidate meets hundreds of queries.

`band` builds each peptidoform anew for every strip. Here the peptidoforms of some thousand
candidates are listed once, with their nominal prefix masses, and the list passes by all strips.
The shortlist is the same.

A second shortlist may rank the peptidoforms with the precursor's mass difference on their best
residue (Yu et al. 2020). Up to that residue a fragmentation site has its own prefix and the rest of
the precursor as its suffix, and from there on its own suffix and the rest as its prefix. Neither
score depends on the difference, so one pass along the peptide tries all residues.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet, next_placement
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Int8s, Int16s, Ints, offsets_of
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.scoring.band import aligned_zeros, count_below, may_take, most_mods
from pepspan_engine.scoring.shortlist import Shortlist, offer, threshold_of
from pepspan_engine.scoring.vectors import ScoreVectors
from pepspan_engine.search_space.allowance import Allowance
from pepspan_engine.search_space.candidates import (
    AT_PROTEIN_END,
    AT_PROTEIN_START,
    HAS_DECOY,
    IS_DECOY,
    CandidateBlock,
    decoy_source,
)
from pepspan_engine.spectra.queries import Windows

_LANES, _ROW = 64, 128
_LISTED = 16_384
"""The number of peptidoforms that are listed before they are scored."""
_ROWS_AHEAD = 16
_TOP = np.int8(127)

_N_TERM, _PROTEIN_N_TERM = int(Place.N_TERM), int(Place.PROTEIN_N_TERM)
_C_TERM, _PROTEIN_C_TERM = int(Place.C_TERM), int(Place.PROTEIN_C_TERM)


class _Strips(NamedTuple):
    """Windows with their queries' scores, at `strip offset + nominal mass * _ROW + lane`.

    `_LANES` further on is that score plus that of the other fragment which completes the precursor.
    """

    windows: Windows
    offsets: Ints
    prefix: Int8s
    suffix: Int8s
    places_shifts: bool


class _Listed(NamedTuple):
    """Peptidoforms of one modification combination, in order of mass."""

    plain_mass: Floats
    """The mass of each without its variable modifications."""
    prior: Int8s
    is_decoy: Bools
    offsets: Ints
    tokens: Bytes
    running_mass: Int16s
    """The nominal mass of a peptidoform's tokens up to and including each."""


def sweep_wide(
    windows: Windows,
    vectors: ScoreVectors,
    blocks: Iterable[CandidateBlock],
    alphabet: Alphabet,
    allowance: Allowance,
    shortlist: Shortlist,
    shifted: tuple[Ints, Shortlist] | None = None,
) -> None:
    """Score every peptidoform of the blocks' targets and decoys, and update the shortlist.

    `shifted` has the nominal parent mass of each query's precursor, and the second shortlist.
    """
    parent_mass, second = shifted or (np.zeros(0, np.int64), shortlist)
    sizes = np.diff(vectors.offsets)[windows.query]
    offsets = offsets_of(np.maximum.reduceat(sizes, np.arange(0, len(sizes), _LANES)) * _ROW)
    prefix, suffix = (aligned_zeros(offsets[-1]) for _ in range(2))
    strips = _Strips(windows, offsets, prefix, suffix, places_shifts=shifted is not None)
    _fill_strips(strips, vectors, parent_mass)
    tokens = _LISTED * shortlist.peptidoform.shape[2]
    listed = _Listed(
        np.empty(_LISTED),
        np.empty(_LISTED, np.int8),
        np.empty(_LISTED, bool),
        np.zeros(_LISTED + 1, np.int64),
        np.empty(tokens, np.uint8),
        np.empty(tokens, np.int16),
    )
    for block in blocks:
        _sweep_block(strips, block, alphabet, allowance, listed, shortlist, second)


@kernel
def _fill_strips(strips: _Strips, vectors: ScoreVectors, parent_mass: Ints) -> None:
    for window, query in enumerate(strips.windows.query):
        own = slice(vectors.offsets[query], vectors.offsets[query + 1])
        prefix, suffix = vectors.prefix[own], vectors.suffix[own]
        for mass in range(len(prefix)):
            cell = strips.offsets[window // _LANES] + mass * _ROW + window % _LANES
            strips.prefix[cell], strips.suffix[cell] = prefix[mass], suffix[mass]
            if strips.places_shifts:
                rest = parent_mass[query] - mass
                has_rest = 0 < rest < len(prefix)
                strips.prefix[cell + _LANES] = prefix[mass] + (suffix[rest] if has_rest else 0)
                strips.suffix[cell + _LANES] = suffix[mass] + (prefix[rest] if has_rest else 0)


@kernel
def _sweep_block(
    strips: _Strips,
    block: CandidateBlock,
    alphabet: Alphabet,
    allowance: Allowance,
    listed: _Listed,
    shortlist: Shortlist,
    shifted: Shortlist,
) -> None:
    """List the peptidoforms that any window holds, and score them whenever the list is full."""
    peptidoform = np.zeros(shortlist.peptidoform.shape[2], np.uint8)
    slots, masses = np.full(alphabet.combinations.shape[1], -1, np.int64), block.neutral_mass
    for combination, shift in enumerate(alphabet.combination_shift):
        first = count_below(masses, strips.windows.low[0] - shift, False)
        end = count_below(masses, strips.windows.high.max() - shift, True)
        mods, count = alphabet.combination_size[combination], 0
        for row in range(first, end):
            simd.prefetch(block.residues, block.position[min(row + _ROWS_AHEAD, end - 1)])
            length, flags = as_int(block.length[row]), block.flags[row]
            if allowance.is_binding and mods > most_mods(block, row, allowance):
                continue
            if mods and not may_take(block, row, alphabet, combination):
                continue
            for turn in range(2 if flags & HAS_DECOY else 1):
                _spell(block, row, turn == 1, alphabet.decoy_margins, peptidoform)
                while mods == 0 or next_placement(
                    alphabet, combination, peptidoform, length, slots
                ):
                    listed.plain_mass[count] = masses[row]
                    listed.prior[count] = block.prior[row] if len(block.prior) else 0
                    listed.is_decoy[count] = turn == 1 or flags & IS_DECOY > 0
                    _append(listed, count, peptidoform, length, alphabet.nominal_mass)
                    count += 1
                    if count == len(listed.prior):
                        _score_listed(strips, listed, count, shift, shortlist, shifted)
                        count = 0
                    if mods == 0:
                        break
        _score_listed(strips, listed, count, shift, shortlist, shifted)


@leaf
def _spell(
    block: CandidateBlock, row: int, is_reversed: bool, margins: tuple[int, int], out: Bytes
) -> None:
    """Write the plain tokens of a candidate, or of its decoy."""
    position, length, flags = block.position[row], as_int(block.length[row]), block.flags[row]
    out[0] = _PROTEIN_N_TERM if flags & AT_PROTEIN_START else _N_TERM
    out[length + 1] = _PROTEIN_C_TERM if flags & AT_PROTEIN_END else _C_TERM
    for i in range(length):
        source = decoy_source(i, length, margins) if is_reversed else i
        out[np.uint64(i + 1)] = block.residues[np.uint64(position + source)]


@leaf
def _append(listed: _Listed, count: int, peptidoform: Bytes, length: int, nominal: Ints) -> None:
    """Write a peptidoform's tokens and running masses after the first `count` of the list."""
    first, mass = listed.offsets[count], 0
    for slot in range(length + 2):
        at, token = np.uint64(first + slot), peptidoform[slot]
        mass += nominal[token]
        listed.tokens[at], listed.running_mass[at] = token, mass
    listed.offsets[count + 1] = first + length + 2


@kernel
def _score_listed(
    strips: _Strips,
    listed: _Listed,
    count: int,
    shift: float,
    shortlist: Shortlist,
    shifted: Shortlist,
) -> None:
    """Score the first `count` of the list, whose modifications add `shift`, against each strip.

    They are taken in runs that lie in the same windows, whose lanes are the bits of `open_lanes`.
    """
    masses, (queries, low, high) = listed.plain_mass[:count], strips.windows
    bounds, lanes = np.empty((2, _LANES), np.int64), np.zeros((2, 2 * _LANES), np.int16)
    for strip in range(len(strips.offsets) - 1):
        query = queries[strip * _LANES : (strip + 1) * _LANES]
        for lane in range(len(query)):
            bounds[0, lane] = count_below(masses, low[strip * _LANES + lane] - shift, False)
            bounds[1, lane] = count_below(masses, high[strip * _LANES + lane] - shift, True)
            shortlist.candidates[query[lane]] += bounds[1, lane] - bounds[0, lane]
            lanes[0, lane] = threshold_of(shortlist, query[lane])
            lanes[1, lane] = threshold_of(shifted, query[lane])
        row = bounds[0, 0]
        while row < count:
            open_lanes, run_end = np.uint64(0), count
            for lane in range(len(query)):
                if row < bounds[0, lane]:
                    run_end = min(run_end, bounds[0, lane])
                elif row < bounds[1, lane]:
                    run_end = min(run_end, bounds[1, lane])
                    open_lanes |= np.uint64(1) << np.uint64(lane)
            while open_lanes:
                row = _next_candidate(strips, strip, listed, row, run_end, open_lanes, lanes)
                if row == run_end:
                    break
                passing = _score_exactly(strips, strip, listed, row, lanes)
                for kind in range(1 + strips.places_shifts):
                    own = shifted if kind else shortlist
                    _offer(own, query, passing[kind] & open_lanes, lanes[kind], listed, row)
                row += 1
            row = run_end


@leaf
def _next_candidate(
    strips: _Strips,
    strip: int,
    listed: _Listed,
    first_row: int,
    end_row: int,
    open_lanes: np.uint64,
    lanes: Int16s,
) -> int:
    """Return the first row that may reach a threshold in an open lane, or else `end_row`.

    The sums are those of `_score_exactly`, but clipped to int8, so that a vector holds twice as
    many. Clipping from below only raises a sum, and one that reaches the top always passes.
    """
    base, running, top = strips.offsets[strip], listed.running_mass, simd.splat(_TOP, _LANES)
    wide = simd.splat(np.int16(0), _LANES)
    least = simd.as_int8(simd.load(lanes[0], 0, wide))
    least_shifted = simd.as_int8(simd.load(lanes[1], 0, wide))
    for row in range(first_row, end_row):
        first, last = listed.offsets[np.uint64(row)], listed.offsets[np.uint64(row + 1)] - 1
        parent = base + as_int(running[np.uint64(last)]) * _ROW
        plain = unshifted = best = highest = simd.splat(listed.prior[np.uint64(row)], _LANES)
        for at in range(first + 1, last - 1):
            mass = as_int(running[np.uint64(at)]) * _ROW
            site = simd.load(strips.prefix, base + mass, top)
            site = simd.add(site, simd.load(strips.suffix, parent - mass, top))
            plain = simd.add_saturating(plain, site)
            highest = simd.maximum(highest, plain)
            if strips.places_shifts:
                before = simd.load(strips.prefix, base + mass + _LANES, top)
                after = simd.load(strips.suffix, parent - mass + _LANES, top)
                unshifted = simd.add_saturating(unshifted, before)
                best = simd.maximum(simd.add_saturating(best, after), unshifted)
                highest = simd.maximum(highest, best)
        passing = simd.at_least(plain, least) | simd.at_least(highest, top)
        if strips.places_shifts:
            passing |= simd.at_least(best, least_shifted)
        if passing & open_lanes:
            return row
    return end_row


@leaf
def _score_exactly(
    strips: _Strips, strip: int, listed: _Listed, row: int, lanes: Int16s
) -> tuple[np.uint64, np.uint64]:
    """Score a peptidoform, plain and shifted, and return the lanes that reach each threshold.

    `lanes` has a row for the plain and one for the shifted shortlist: the lanes' thresholds, and
    then room for the scores, which are left there.
    """
    base, running = strips.offsets[strip], listed.running_mass
    first, last = listed.offsets[row], listed.offsets[row + 1] - 1
    parent = base + as_int(running[last]) * _ROW
    plain = unshifted = best = simd.splat(np.int16(listed.prior[row]), _LANES)
    for at in range(first + 1, last - 1):
        mass = as_int(running[np.uint64(at)]) * _ROW
        plain = simd.add(plain, simd.load(strips.prefix, base + mass, plain))
        plain = simd.add(plain, simd.load(strips.suffix, parent - mass, plain))
        before = simd.load(strips.prefix, base + mass + _LANES, plain)
        after = simd.load(strips.suffix, parent - mass + _LANES, plain)
        unshifted = simd.add(unshifted, before)
        best = simd.maximum(simd.add(best, after), unshifted)
    simd.store(lanes[0], _LANES, plain)
    simd.store(lanes[1], _LANES, best)
    return (
        simd.at_least(plain, simd.load(lanes[0], 0, plain)),
        simd.at_least(best, simd.load(lanes[1], 0, best)),
    )


@leaf
def _offer(
    shortlist: Shortlist, query: Ints, passing: np.uint64, lanes: Int16s, listed: _Listed, row: int
) -> None:
    """Offer a peptidoform to the queries of the passing lanes, and renew their thresholds."""
    tokens = listed.tokens[listed.offsets[row] : listed.offsets[row + 1]]
    while passing:
        lane = simd.lowest_bit(passing)
        score = lanes[_LANES + lane]
        offer(shortlist, query[lane], score, tokens, len(tokens) - 2, listed.is_decoy[row])
        lanes[lane] = threshold_of(shortlist, query[lane])
        passing &= passing - np.uint64(1)
