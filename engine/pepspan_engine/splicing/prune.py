"""The strategy for few spectra or long introns: score the halves, and join only the anchors.

It finds exactly what joining everything finds above the floors. Its cost grows with the number of
spectra, and hardly with the intron limit. Halves are sifted by an upper bound on their score that
fits a byte, so that one addition serves 64 lanes; a joined pair then gets its exact score.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.masses import WATER
from pepspan_engine.pvalues.thresholds import HOPELESS
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Bytes, Hashes, Int8s, Int16s, Ints, offsets_of
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.scoring.band import STRIP
from pepspan_engine.scoring.shortlist import Shortlist, offer, threshold_of
from pepspan_engine.splicing.anchors import Anchors, Lanes
from pepspan_engine.splicing.pieces import (
    GROUPS,
    Pieces,
    SpliceRules,
    Tile,
    can_meet,
    first_within_reach,
    length_of,
    make_pieces,
    sort_pieces,
    write_joined,
)

_BIAS, _FULL = 5, 255
"""Added to every cut, of which the few below -`_BIAS` count as that."""

_PIECES_AT_ONCE = 1024
_STRETCHES = _MASS_BINS = 32


class Side(NamedTuple):
    """One side's pieces in all their forms, by nominal mass, group and junction."""

    pieces: Pieces
    cells: Ints
    """Offsets, by nominal mass * `GROUPS` + group."""
    width: Ints
    """By nominal mass: the most inner cuts of any piece."""
    first_cut: Ints
    """By nominal mass: where its pieces begin in `cuts`."""
    cuts: NDArray[np.uint16]
    """The nominal masses of each piece's inner cuts, filled up to the width with 0."""
    nearby: NDArray[np.uint32]
    """[cell, stretch]: a bit for each fraction of a dalton that a piece within reach of the stretch
    has. Nine in ten anchors have no partner, which this tells at a glance."""
    stretch_bits: int
    """A junction shifted by so many is its stretch; those that lie `_STRETCHES` apart are one."""


class _AnchorStrip(NamedTuple):
    lanes: Lanes
    first_lane: int
    own_cut: Int8s
    other_cut: Int8s
    share: Int16s


class _Scratch(NamedTuple):
    biased: Bytes
    least: Bytes
    anchors: Ints
    passing: Hashes
    peptidoform: Bytes


def make_sides(tile: Tile, alphabet: Alphabet, rules: SpliceRules) -> tuple[Side, Side]:
    def side(is_suffix: bool) -> Side:
        pieces = make_pieces(tile, is_suffix, alphabet, rules, len(alphabet.combinations))
        masses = pieces.nominal_mass.astype(np.int64)
        width = np.zeros(masses.max(initial=0) + 1, np.int64)
        np.maximum.at(width, masses, np.diff(pieces.offsets) - 2)
        pieces, cells = sort_pieces(pieces, masses * GROUPS + pieces.group, len(width) * GROUPS)
        first_cut = offsets_of(width * np.diff(cells[::GROUPS]))
        cuts, nearby = np.zeros(first_cut[-1], np.uint16), np.zeros((len(cells), _STRETCHES), "u4")
        made = Side(pieces, cells, width, first_cut, cuts, nearby, rules.max_intron.bit_length())
        _fill_side(made, alphabet.nominal_mass, rules.max_intron)
        return made

    return side(False), side(True)


@kernel
def _fill_side(side: Side, nominal_mass: Ints, reach: int) -> None:
    pieces = side.pieces
    for piece, mass in enumerate(pieces.nominal_mass):
        first, at = pieces.offsets[piece], _cuts_of(side, piece, mass)
        cut = nominal_mass[pieces.tokens[first]]
        for inner in range(length_of(pieces, piece) - 1):
            cut += nominal_mass[pieces.tokens[first + 1 + inner]]
            side.cuts[at + inner] = cut
        cell, junction = as_int(mass) * GROUPS + pieces.group[piece], pieces.junction[piece]
        bit = np.uint32(1 << (math.floor(pieces.mass[piece] * _MASS_BINS) % _MASS_BINS))
        for along in (junction - reach, junction, junction + reach):
            side.nearby[cell, (along >> side.stretch_bits) % _STRETCHES] |= bit


@leaf
def _cuts_of(side: Side, piece: int, mass: int) -> int:
    return side.first_cut[mass] + (piece - side.cells[mass * GROUPS]) * side.width[mass]


@kernel
def prune_and_join(
    anchors: Anchors, sides: tuple[Side, Side], rules: SpliceRules, shortlist: Shortlist
) -> None:
    """Offer every target and decoy of the tile that reaches its query's floor."""
    offsets, largest = anchors.strip_offsets, 0
    for number in range(len(offsets) - 1):
        largest = max(largest, offsets[number + 1] - offsets[number])
    spare = np.empty(largest + STRIP, np.uint8)
    room = _Scratch(
        spare[-np.int64(spare.ctypes.data) % STRIP :],  # A row is then one cache line.
        np.empty(STRIP, np.uint8),
        np.empty(_PIECES_AT_ONCE, np.int64),
        np.empty(_PIECES_AT_ONCE, np.uint64),
        np.zeros(shortlist.peptidoform.shape[2], np.uint8),
    )
    for side in range(2):
        _scan(anchors, side, sides[side], sides[1 - side], rules, shortlist, room)


@leaf
def _scan(
    anchors: Anchors,
    side: int,
    own: Side,
    other: Side,
    rules: SpliceRules,
    shortlist: Shortlist,
    room: _Scratch,
) -> None:
    highest = simd.splat(np.int16(HOPELESS - 1), STRIP)
    for number in range(len(anchors.strip_offsets) - 1):
        cells = slice(anchors.strip_offsets[number], anchors.strip_offsets[number + 1])
        cut, share = anchors.cut[side][cells], anchors.share[side][cells]
        strip = _AnchorStrip(
            anchors.lanes, number * STRIP, cut, anchors.cut[1 - side][cells], share
        )
        for cell in range(len(cut)):
            room.biased[cell] = max(cut[cell], np.int8(-_BIAS)) + _BIAS
        for mass in range(min(len(share) // STRIP, len(own.width))):
            open_lanes = simd.at_least(highest, simd.load(share, mass * STRIP, highest))
            first, end = own.cells[mass * GROUPS], own.cells[(mass + 1) * GROUPS]
            while open_lanes and first < end:
                stop = min(first + _PIECES_AT_ONCE, end)
                for found in range(_sift(share, open_lanes, own, mass, first, stop, room)):
                    anchor, passing = room.anchors[found], room.passing[found]
                    while passing:
                        lane = simd.lowest_bit(passing)
                        _complete(
                            strip,
                            lane,
                            side,
                            own,
                            anchor,
                            other,
                            rules,
                            shortlist,
                            room.peptidoform,
                        )
                        passing &= passing - np.uint64(1)
                first = stop


@leaf
def _sift(
    share: Int16s, open_lanes: np.uint64, own: Side, mass: int, first: int, end: int, room: _Scratch
) -> int:
    """Note the pieces that may reach their share in some lane, and return how many there are."""
    width, shares = own.width[mass], share[mass * STRIP :]
    for lane in range(STRIP):
        room.least[lane] = min(max(as_int(shares[lane]) + _BIAS * width, 0), _FULL)
    nothing = simd.splat(np.uint8(0), STRIP)
    least, at, count = simd.load(room.least, 0, nothing), _cuts_of(own, first, mass), 0
    for piece in range(first, end):
        bound = nothing
        for cut in range(at, at + width):
            row = as_int(own.cuts[np.uint64(cut)]) * STRIP
            bound = simd.add_saturating(bound, simd.load(room.biased, row, bound))
        passing = simd.at_least(bound, least) & open_lanes
        room.anchors[np.uint64(count)], room.passing[np.uint64(count)] = piece, passing
        at, count = at + width, count + (passing != 0)
    return count


@leaf
def _complete(
    strip: _AnchorStrip,
    lane: int,
    side: int,
    own: Side,
    anchor: int,
    other: Side,
    rules: SpliceRules,
    shortlist: Shortlist,
    peptidoform: Bytes,
) -> None:
    """Join an anchor with each piece within reach that has the missing mass."""
    number, mass = strip.first_lane + lane, as_int(own.pieces.nominal_mass[anchor])
    missing = strip.lanes.parent_mass[number] - mass
    if missing >= len(other.width):
        return
    junction, cell = own.pieces.junction[anchor], missing * GROUPS + own.pieces.group[anchor]
    query, low, high = strip.lanes.windows
    rest = own.pieces.mass[anchor] + WATER
    if not _may_have(other, cell, junction, low[number] - rest, high[number] - rest):
        return
    end = other.cells[cell + 1]
    first = first_within_reach(other.pieces, other.cells[cell], end, junction, rules.max_intron)
    for partner in range(first, end):
        if other.pieces.junction[partner] > junction + rules.max_intron:
            break
        pair_mass = own.pieces.mass[anchor] + other.pieces.mass[partner] + WATER
        if not low[number] <= pair_mass <= high[number]:
            continue
        score = _inner_score(other, partner, missing, strip.other_cut, lane)
        score += _inner_score(own, anchor, mass, strip.own_cut, lane)
        score += strip.own_cut[mass * STRIP + lane]
        if score < threshold_of(shortlist, query[number]):
            continue
        prefixes, suffixes = (other.pieces, own.pieces) if side else (own.pieces, other.pieces)
        prefix, suffix = (partner, anchor) if side else (anchor, partner)
        if can_meet(prefixes, prefix, suffixes, suffix, rules):
            write_joined(prefixes, prefix, suffixes, suffix, 1, peptidoform, 0)
            length = length_of(prefixes, prefix) + length_of(suffixes, suffix)
            is_decoy = suffixes.junction[suffix] < prefixes.junction[prefix]
            offer(shortlist, query[number], score, peptidoform, length, is_decoy)


@leaf
def _may_have(side: Side, cell: int, junction: int, lightest: float, heaviest: float) -> bool:
    bits = np.uint64(
        side.nearby[np.uint64(cell), (junction >> side.stretch_bits) & (_STRETCHES - 1)]
    )
    first = math.floor(lightest * _MASS_BINS - 1e-6)
    count = min(math.floor(heaviest * _MASS_BINS + 1e-6) - first + 1, _MASS_BINS)
    turned = (bits | bits << np.uint64(_MASS_BINS)) >> np.uint64(first & (_MASS_BINS - 1))
    return bool(turned & np.uint64((1 << count) - 1))


@leaf
def _inner_score(side: Side, piece: int, mass: int, table: Int8s, lane: int) -> int:
    score, first = 0, _cuts_of(side, piece, mass)
    for cut in range(first, first + side.width[mass]):
        score += table[np.uint64(as_int(side.cuts[np.uint64(cut)]) * STRIP + lane)]
    return score
