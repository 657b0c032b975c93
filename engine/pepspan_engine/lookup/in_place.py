"""Scoring semi-specific and non-specific peptides where they lie in the sequences.

Such a class has tens of peptides for each residue, and a batch of narrow precursor windows holds
few of them. So none is copied or sorted. For each stretch of residues and each length:

1. `_select` tests the masses and termini of 64 starts at a time, by `running_sums`, and keeps
   those whose mass lies in a bin with a window (`mass_bins`).
2. `_score` reads the fragment masses of each, and of its decoy, from the same sums.

The shortlist is the one that the band scorer gives for the same peptides.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet, next_placement
from pepspan_engine.chemistry.residues import folded
from pepspan_engine.lookup.mass_bins import (
    BINS_PER_DALTON,
    MassBins,
    make_mass_bins,
)
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Bytes, Int32s, Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.scoring.shortlist import Shortlist, offer, threshold_of
from pepspan_engine.scoring.vectors import ScoreVectors, band_score
from pepspan_engine.search_space.allowance import Allowance
from pepspan_engine.search_space.candidates import decoy_source
from pepspan_engine.search_space.digest_rules import UNITS_PER_DALTON, DigestRules
from pepspan_engine.search_space.running_sums import (
    LANES,
    PER_GAP,
    PER_TERMINUS,
    STARTS,
    PeptideLimits,
    RunningSums,
    fill_sums,
    make_limits,
    make_sums,
    within_limits,
)
from pepspan_engine.spectra.queries import Windows

_UNITS_PER_BIN = UNITS_PER_DALTON // BINS_PER_DALTON
_UNKNOWN = 1 << 20
"""A bound above every score."""


class Subsequences(NamedTuple):
    """The peptides of some residues that have an exact number of non-enzymatic termini."""

    residues: Bytes
    rules: DigestRules
    non_enzymatic_termini: int = 0
    any_missed_cleavages: bool = False
    """Whether all peptides with too many missed cleavages belong too, whatever their ends."""


class _Pass(NamedTuple):
    """All that a pass over the residues reads, and its scratch buffers."""

    residues: Bytes
    rules: DigestRules
    alphabet: Alphabet
    most_mods: Ints
    """[cleavage code]: the most variable modifications, or -1 if the class lacks such peptides."""
    limits: PeptideLimits
    bins: MassBins
    vectors: ScoreVectors
    sums: RunningSums
    selected: Int32s
    peptidoform: Bytes
    slots: Ints


def score_in_place(
    peptides: Subsequences,
    alphabet: Alphabet,
    allowance: Allowance,
    windows: Windows,
    vectors: ScoreVectors,
    shortlist: Shortlist,
    parts: Sequence[range] = (),
) -> None:
    """Score the peptidoforms of all the peptides, or of those that start in `parts`.

    The length of a part must be a multiple of `STARTS`.
    """
    rules, most_mods = peptides.rules, _most_mods(peptides, allowance)
    if not len(windows.query) or most_mods.max() < 0:
        return
    bins, codes = make_mass_bins(windows, alphabet), np.flatnonzero(most_mods >= 0).tolist()
    whole = _Pass(
        peptides.residues,
        rules,
        alphabet,
        most_mods,
        make_limits(rules, bins.low.min(), bins.high.max(), (codes[0], codes[-1])),
        bins,
        vectors,
        make_sums(rules, alphabet),
        np.zeros(STARTS + 1, np.int32),
        np.zeros(shortlist.peptidoform.shape[2], np.uint8),
        np.full(alphabet.combinations.shape[1], -1, np.int64),
    )
    parts = parts or [range(len(peptides.residues))]
    firsts = 1 + np.concatenate([np.arange(part.start, part.stop, STARTS) for part in parts])
    _pass(whole, firsts[firsts < len(peptides.residues)], shortlist)


def _most_mods(peptides: Subsequences, allowance: Allowance) -> Ints:
    """Return `_Pass.most_mods`."""
    termini, missed = np.divmod(np.arange(PER_GAP), PER_TERMINUS)
    is_in_class = np.where(
        missed > peptides.rules.digestion.missed_cleavages,
        peptides.any_missed_cleavages,
        termini == peptides.non_enzymatic_termini,
    )
    return np.where(is_in_class, allowance.most_mods[missed * allowance.misses.any()], -1)


@kernel
def _pass(whole: _Pass, firsts: Ints, shortlist: Shortlist) -> None:
    for first in firsts:
        fill_sums(whole.sums, whole.residues, first, whole.rules)
        for length in range(whole.limits.length[0], whole.limits.length[1] + 1):
            _score(whole, first, length, _select(whole, length), shortlist)


@leaf
def _select(whole: _Pass, length: int) -> int:
    """Write to `selected` the starts whose peptide of this length may match. Return their count."""
    sums, limits, bins, count = whole.sums, whole.limits, whole.bins, 0
    last_bin = np.uint64(len(bins.fewest_sites) - 1)
    for first in range(0, STARTS, LANES):
        lanes = within_limits(sums, first, length, limits)
        while lanes:
            start = np.uint64(first + simd.lowest_bit(lanes))
            end = start + np.uint64(length)
            own = min(_bin_of(sums.start.units[start] + sums.end.units[end], bins), last_bin)
            whole.selected[np.uint64(count)] = start
            count += sums.sites[end] - sums.sites[start] >= bins.fewest_sites[own]
            lanes &= lanes - np.uint64(1)
    return count


@leaf
def _bin_of(units: int, bins: MassBins) -> np.uint64:
    """Return the bin of a mass. One below the table wraps around to beyond it."""
    return np.uint64(units) // np.uint64(_UNITS_PER_BIN) - np.uint64(bins.first_bin)


@leaf
def _score(whole: _Pass, first: int, length: int, count: int, shortlist: Shortlist) -> None:
    """Score the selected peptides for each query and modification combination that they fit."""
    sums, bins = whole.sums, whole.bins
    for number in range(count):
        start = as_int(whole.selected[number])
        end = start + length
        units = sums.start.units[start] + sums.end.units[end]
        own = min(_bin_of(units, bins), np.uint64(len(bins.fewest_sites) - 1))
        mass, sites = units / UNITS_PER_DALTON, sums.sites[end] - sums.sites[start]
        most_mods = whole.most_mods[sums.start.code[start] + sums.end.code[end]]
        for row in range(bins.offsets[own], bins.offsets[own + np.uint64(1)]):
            query, combination = bins.query[row], bins.combination[row]
            mods = whole.alphabet.combination_size[combination]
            fits = (bins.low[row] <= mass) & (mass <= bins.high[row])
            if not (fits & (bins.sites[row] <= sites) & (mods <= most_mods)):
                continue
            best, scored = _best_placement(whole, query, combination, first, start, end)
            if best < threshold_of(shortlist, query):
                shortlist.candidates[query] += scored
            else:
                _offer_all(whole, query, combination, first, start, length, shortlist)


@leaf
def _best_placement(
    whole: _Pass, query: int, combination: int, first: int, start: int, end: int
) -> tuple[int, int]:
    """Return a combination's best score on a peptide and its decoy, and how many were scored.

    Most peptidoforms have one modification at most, and fail here without being spelled in tokens.
    For the others the score is `_UNKNOWN`.
    """
    alphabet, best, scored = whole.alphabet, -_UNKNOWN, 0
    if alphabet.combination_size[combination] == 0:
        return _best_of_pair(whole, query, start, end, end, 0), 2
    variation = alphabet.combinations[combination, 0]
    varied, needed = alphabet.varied[variation], alphabet.needs_residue[variation]
    if needed:
        # A decoy that keeps one end in place brings the residue beside it to the other.
        is_there = False
        for at in (start, start + 1, end - 2, end - 1):
            is_there |= folded(whole.residues[first + at]) == needed
        return (_UNKNOWN if is_there else best), 0
    if alphabet.combination_size[combination] > 1:
        return _UNKNOWN, 0
    for at in range(start - 1, end + 1):
        token = whole.sums.start.terminus[start] if at < start else whole.residues[first + at]
        token = whole.sums.end.terminus[end] if at == end else token
        if varied[token]:
            shift = alphabet.nominal_mass[varied[token]] - alphabet.nominal_mass[token]
            best, scored = max(best, _best_of_pair(whole, query, start, end, at, shift)), scored + 2
    return best, scored


@leaf
def _best_of_pair(whole: _Pass, query: int, start: int, end: int, modified: int, shift: int) -> int:
    """Return the higher of the scores of a peptide and its decoy, with a shift at one place."""
    sums, nominal_mass = whole.sums.nominal_mass, whole.alphabet.nominal_mass
    offsets, prefix, suffix = whole.vectors
    to_prefix = offsets[query] + nominal_mass[whole.sums.start.terminus[start]] - sums[start]
    to_suffix = offsets[query] + nominal_mass[whole.sums.end.terminus[end]] + sums[end] + shift
    # The decoy's sites are the target's, mirrored within the part that is reversed.
    left, right = start + whole.alphabet.decoy_margins[0], end - whole.alphabet.decoy_margins[1]
    mirror = sums[left] + shift * (left > modified) + sums[right] + shift * (right > modified)
    target, decoy = 0, 0
    for site in range(start + 1, end):
        other = left + right - site
        mass = sums[np.uint64(site)] + shift * (site > modified)
        mirrored = mirror - sums[np.uint64(other)] - shift * (other > modified)
        target += as_int(prefix[np.uint64(to_prefix + mass)]) + suffix[np.uint64(to_suffix - mass)]
        decoy += as_int(prefix[np.uint64(to_prefix + mirrored)])
        decoy += suffix[np.uint64(to_suffix - mirrored)]
    return max(target, decoy)


@leaf
def _offer_all(
    whole: _Pass,
    query: int,
    combination: int,
    first: int,
    start: int,
    length: int,
    shortlist: Shortlist,
) -> None:
    """Score each placement of a combination on a peptide and its decoy, and offer the good ones."""
    alphabet, tokens = whole.alphabet, whole.peptidoform
    is_modified = alphabet.combination_size[combination] > 0
    tokens[0] = whole.sums.start.terminus[start]
    tokens[length + 1] = whole.sums.end.terminus[start + length]
    for is_decoy in range(2):
        for index in range(length):
            source = decoy_source(index, length, alphabet.decoy_margins) if is_decoy else index
            tokens[index + 1] = whole.residues[first + start + source]
        while not is_modified or next_placement(alphabet, combination, tokens, length, whole.slots):
            shortlist.candidates[query] += 1
            score = band_score(whole.vectors, query, tokens, length, alphabet.nominal_mass)
            if score >= threshold_of(shortlist, query):
                offer(shortlist, query, score, tokens, length, is_decoy == 1)
            if not is_modified:
                break
