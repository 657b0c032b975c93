"""The band scorer, which scores every peptidoform against every query whose window holds its mass.

Precursor windows and candidates are both sorted by mass, so the pairs to score form a diagonal
band. It is swept in strips of 64 windows that fit the cache (Roos et al. 2007). The score vectors
of a strip are stored transposed, one SIMD lane for each window, so one fragmentation site of a
peptide is one vector addition for all of them. A variable modification shifts the band, and is
placed only on the candidates that then fall inside it.

`sweep` is the entry point, and `_score_peptidoform` computes the score.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet, next_placement
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Bytes, Floats, Int8s, Int16s, Ints, offsets_of
from pepspan_engine.runtime.jit import as_int, kernel, leaf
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

STRIP = 64
"""The number of windows in a strip, which is the number of SIMD lanes."""

_CACHE_LINE, _MASSES_AT_ONCE = 64, 128
_ROWS_AHEAD = 8
"""How many rows before its turn a peptide's residues are fetched into the cache."""

_N_TERM, _PROTEIN_N_TERM = int(Place.N_TERM), int(Place.PROTEIN_N_TERM)
_C_TERM, _PROTEIN_C_TERM = int(Place.C_TERM), int(Place.PROTEIN_C_TERM)


class Band(NamedTuple):
    """Precursor windows with their queries' score vectors, transposed strip by strip."""

    windows: Windows
    strip_offsets: Ints
    prefix: Int8s
    """Prefix scores at `strip offset + nominal mass * STRIP + lane`; `suffix` is laid out alike."""
    suffix: Int8s


class _Strip(NamedTuple):
    """One strip's part of the band, with scratch buffers for scoring it."""

    query: Ints
    prefix: Int8s
    suffix: Int8s
    thresholds: Int16s
    """[lane]: the score that a peptidoform needs to enter that query's shortlist."""
    scores: Int16s
    peptidoform: Bytes
    slots: Ints
    allowance: Allowance


def make_band(windows: Windows, vectors: ScoreVectors) -> Band:
    """Return the windows with their queries' score vectors, transposed strip by strip."""
    sizes = np.diff(vectors.offsets)[windows.query]
    offsets = offsets_of(np.maximum.reduceat(sizes, np.arange(0, len(sizes), STRIP)) * STRIP)
    band = Band(windows, offsets, aligned_zeros(offsets[-1]), aligned_zeros(offsets[-1]))
    _transpose(band, vectors)
    return band


def aligned_zeros(size: int) -> Int8s:
    """Return zeros that begin a cache line, so that no load of a row's lanes needs two."""
    room = np.zeros(size + _CACHE_LINE, np.int8)
    return room[-room.ctypes.data % _CACHE_LINE :][:size]


@kernel
def _transpose(band: Band, vectors: ScoreVectors) -> None:
    """Copy the vectors into the band, a few masses of a strip at a time, which fit the cache."""
    for number in range(len(band.strip_offsets) - 1):
        queries, cells = band.windows.query[number * STRIP :], band.strip_offsets[number]
        for first in range(0, (band.strip_offsets[number + 1] - cells) // STRIP, _MASSES_AT_ONCE):
            for lane, query in enumerate(queries[:STRIP]):
                start, target = vectors.offsets[query] + first, cells + first * STRIP + lane
                for source in range(
                    start, min(start + _MASSES_AT_ONCE, vectors.offsets[query + 1])
                ):
                    band.prefix[np.uint64(target)] = vectors.prefix[np.uint64(source)]
                    band.suffix[np.uint64(target)] = vectors.suffix[np.uint64(source)]
                    target += STRIP


@kernel
def sweep(
    band: Band,
    block: CandidateBlock,
    alphabet: Alphabet,
    allowance: Allowance,
    shortlist: Shortlist,
) -> None:
    """Score every peptidoform of a block's targets and decoys, and update the shortlist."""
    thresholds, scores = np.zeros(STRIP, np.int16), np.zeros(STRIP, np.int16)
    peptidoform = np.zeros(shortlist.peptidoform.shape[2], np.uint8)
    slots = np.full(alphabet.combinations.shape[1], -1, np.int64)
    bounds = np.zeros((2, STRIP), np.int64)
    for number in range(len(band.strip_offsets) - 1):
        windows = slice(number * STRIP, (number + 1) * STRIP)
        cells = slice(band.strip_offsets[number], band.strip_offsets[number + 1])
        query, low, high = band.windows
        strip = _Strip(
            query[windows],
            band.prefix[cells],
            band.suffix[cells],
            thresholds,
            scores,
            peptidoform,
            slots,
            allowance,
        )
        for lane in range(len(strip.query)):
            thresholds[lane] = threshold_of(shortlist, strip.query[lane])
        for combination, shift in enumerate(alphabet.combination_shift):
            for lane in range(len(strip.query)):
                window = number * STRIP + lane
                bounds[0, lane] = count_below(block.neutral_mass, low[window] - shift, False)
                bounds[1, lane] = count_below(block.neutral_mass, high[window] - shift, True)
            _sweep_strip(strip, bounds, block, alphabet, combination, shortlist)


@leaf
def count_below(masses: Floats, mass: float, or_equal: bool) -> int:
    """Return how many of the sorted masses are below `mass`, or not above it if `or_equal`."""
    low, high = 0, len(masses)
    if high == 0 or mass < masses[0]:
        return 0
    if mass > masses[high - 1]:
        return high
    while low < high:
        middle = (low + high) // 2
        if masses[middle] < mass or (or_equal and masses[middle] == mass):
            low = middle + 1
        else:
            high = middle
    return low


@leaf
def _sweep_strip(
    strip: _Strip,
    bounds: Ints,
    block: CandidateBlock,
    alphabet: Alphabet,
    combination: int,
    shortlist: Shortlist,
) -> None:
    """Score one modification combination of a block against one strip.

    `bounds[0, lane]` to `bounds[1, lane]` are the rows in that lane's window. The rows are taken in
    runs that lie in the same windows, whose lanes are the bits of `open_lanes`.
    """
    row, rows = bounds[0, 0], len(block.neutral_mass)
    while row < rows:
        open_lanes, run_end = np.uint64(0), rows
        for lane in range(len(strip.query)):
            if row < bounds[0, lane]:
                run_end = min(run_end, bounds[0, lane])
            elif row < bounds[1, lane]:
                run_end = min(run_end, bounds[1, lane])
                open_lanes |= np.uint64(1) << np.uint64(lane)
        if open_lanes:
            scored = _score_rows(
                strip, open_lanes, block, row, run_end, alphabet, combination, shortlist
            )
            while open_lanes:
                shortlist.candidates[strip.query[simd.lowest_bit(open_lanes)]] += scored
                open_lanes &= open_lanes - np.uint64(1)
        row = run_end


@leaf
def _score_rows(
    strip: _Strip,
    open_lanes: np.uint64,
    block: CandidateBlock,
    first_row: int,
    end_row: int,
    alphabet: Alphabet,
    combination: int,
    shortlist: Shortlist,
) -> int:
    """Score each placement of a combination on a run of candidates and on their decoys.

    Offer those that reach a lane's threshold to the shortlist, and return how many were scored.
    """
    scored, peptidoform = 0, strip.peptidoform
    mods = alphabet.combination_size[combination]
    is_modified = mods > 0
    for row in range(first_row, end_row):
        ahead = block.position[min(row + _ROWS_AHEAD, len(block.position) - 1)]
        simd.prefetch(block.residues, ahead)
        simd.prefetch(block.residues, ahead + 16)
        position, length, flags = block.position[row], as_int(block.length[row]), block.flags[row]
        prior = np.int16(block.prior[row] if len(block.prior) else 0)
        if strip.allowance.is_binding and mods > most_mods(block, row, strip.allowance):
            continue
        if is_modified and not may_take(block, row, alphabet, combination):
            continue
        peptidoform[0] = _PROTEIN_N_TERM if flags & AT_PROTEIN_START else _N_TERM
        peptidoform[length + 1] = _PROTEIN_C_TERM if flags & AT_PROTEIN_END else _C_TERM
        residues = block.residues[position : position + length]
        for is_decoy in range(2 if flags & HAS_DECOY else 1):
            for i in range(length):
                source = decoy_source(i, length, alphabet.decoy_margins) if is_decoy else i
                peptidoform[i + 1] = residues[np.uint64(source)]
            while not is_modified or next_placement(
                alphabet, combination, peptidoform, length, strip.slots
            ):
                scored += 1
                passing = _score_peptidoform(strip, length, alphabet.nominal_mass, prior)
                passing &= open_lanes
                while passing:
                    lane = simd.lowest_bit(passing)
                    query, score = strip.query[lane], strip.scores[lane]
                    offer(
                        shortlist,
                        query,
                        score,
                        peptidoform,
                        length,
                        is_decoy == 1 or flags & IS_DECOY > 0,
                    )
                    strip.thresholds[lane] = threshold_of(shortlist, query)
                    passing &= passing - np.uint64(1)
                if not is_modified:
                    break
    return scored


@leaf
def most_mods(block: CandidateBlock, row: int, allowance: Allowance) -> int:
    """Return how many variable modifications a candidate's missed cleavages leave it."""
    missed = 0
    for at in range(block.position[row] + 1, block.position[row] + as_int(block.length[row])):
        missed += allowance.misses[block.residues[at - 1], block.residues[at]]
    return int(allowance.most_mods[missed])


@leaf
def may_take(block: CandidateBlock, row: int, alphabet: Alphabet, combination: int) -> bool:
    """Say whether a candidate may have enough sites for a combination's first variation.

    Most have not, which this tells sooner than an attempt to place it.
    """
    variation, missing = alphabet.combinations[combination, 0], 0
    for depth in range(alphabet.combination_size[combination]):
        missing += alphabet.combinations[combination, depth] == variation
    for terminus in (_N_TERM, _PROTEIN_N_TERM, _C_TERM, _PROTEIN_C_TERM):
        missing -= alphabet.varied[variation, terminus] > 0
    for at in range(block.position[row], block.position[row] + as_int(block.length[row])):
        missing -= alphabet.varied[variation, block.residues[np.uint64(at)]] > 0
    return missing <= 0


@leaf
def _score_peptidoform(
    strip: _Strip, length: int, nominal_mass: Ints, prior: np.int16
) -> np.uint64:
    """Score `strip.peptidoform` in every lane, and return the lanes that reach their threshold.

    The score is the `prior` plus the prefix and suffix scores of the fragmentation sites. It is
    left in `strip.scores`, and the result has one bit for each lane.
    """
    prefix_mass = nominal_mass[strip.peptidoform[0]]
    suffix_mass = nominal_mass[strip.peptidoform[length + 1]]
    scores = simd.splat(prior, STRIP)
    for slot in range(1, length):
        prefix_mass += nominal_mass[strip.peptidoform[np.uint64(slot)]]
        suffix_mass += nominal_mass[strip.peptidoform[np.uint64(length + 1 - slot)]]
        scores = simd.add(scores, simd.load(strip.prefix, prefix_mass * STRIP, scores))
        scores = simd.add(scores, simd.load(strip.suffix, suffix_mass * STRIP, scores))
    simd.store(strip.scores, 0, scores)
    passing: np.uint64 = simd.at_least(scores, simd.load(strip.thresholds, 0, scores))
    return passing
