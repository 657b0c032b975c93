"""Placing the precursor's mass difference on a residue, in an open search (Yu et al. 2020).

For each query, `_choose_all` takes three steps:

1. `_list_trials` pairs each shortlisted peptidoform with each isotope error, and scores every
   position of the remaining difference by the rank vectors.
2. The best `RESCORED` trials get a likelihood at accurate mass in their best position, and the best
   `_PLACED` of those in all positions. The mean over the positions is a trial's evidence, so a long
   peptide gains nothing from its many chances.
3. If the best trial beats what the query has without a shift, `shifted_record` describes it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, NOMINAL_SCALE, WATER
from pepspan_engine.chemistry.residues import extend_hash
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.localisation.shifted_record import (
    TRIAL,
    add_raw_scores,
    describe_positions,
    describe_trial,
)
from pepspan_engine.pvalues.random_peptides import RandomPeptides
from pepspan_engine.runtime.arrays import Bytes, Floats, Ints, Records
from pepspan_engine.runtime.jit import as_int, kernel, leaf
from pepspan_engine.scoring.annotations import (
    FragmentAnnotations,
    make_annotations,
    summed_likelihood,
)
from pepspan_engine.scoring.context import Ladder
from pepspan_engine.scoring.fragments import fill_ladder, ladder_of
from pepspan_engine.scoring.match_record import MATCH, describe_fragments, describe_peptidoform
from pepspan_engine.scoring.shifts import can_carry, fill_position_scores, shift_ladder
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist
from pepspan_engine.scoring.vectors import POINTS_PER_NAT
from pepspan_engine.spectra.peaks import peaks_of
from pepspan_engine.top_candidates import (
    RESCORED,
    TOP_CANDIDATE_GAP,
    PreparedQueries,
    ScoringSetup,
)

_PLACED = 3
_LEAST_SHIFT_DA = 0.5
_ISOTOPE_NATS = 2.0
"""The log odds against an isotope error."""


class ShiftRules(NamedTuple):
    """The shifts that may be placed, and what each query's match has to beat."""

    window: Tolerance
    """In daltons, unless it says ppm."""
    isotope_errors: Ints
    to_beat: Floats
    """[query]: a log-likelihood ratio."""


def choose_shifted(
    shortlist: Shortlist,
    prepared: PreparedQueries,
    scoring: ScoringSetup,
    peptides: RandomPeptides,
    rules: ShiftRules,
) -> Records:
    """Return a `MATCH` for each query whose best shifted peptidoform beats `rules.to_beat`."""
    matches = np.zeros(len(shortlist.candidates), MATCH)
    trials = np.zeros(shortlist.score.shape[1] * len(rules.isotope_errors), TRIAL)
    return matches[: _choose_all(shortlist, prepared, scoring, peptides, rules, trials, matches)]


@kernel
def _choose_all(
    shortlist: Shortlist,
    prepared: PreparedQueries,
    scoring: ScoringSetup,
    peptides: RandomPeptides,
    rules: ShiftRules,
    room: Records,
    out: Records,
) -> int:
    """Write the matches of all queries to `out`, and return how many there are."""
    count, longest = 0, shortlist.peptidoform.shape[2] - 2
    by_position = np.empty((_PLACED, longest + 1))
    for query, charge in enumerate(prepared.queries.charge):
        peaks = peaks_of(prepared.peaks, query)
        listed = _list_trials(shortlist, query, prepared, scoring, rules, room)
        if listed == 0 or len(peaks.mz) == 0:
            continue
        annotations = make_annotations(
            peaks, charge, scoring.tables, prepared.partners, query, longest
        )
        trials = room[: _bring_forward(room[:listed], RESCORED)]
        for trial in trials:
            ladder = ladder_of(_tokens(shortlist, query, trial), scoring.alphabet)
            likelihood = _likelihood(annotations, ladder, trial["position"], trial["shift"])
            trial["score"] = likelihood - math.log(len(ladder.letters)) + trial["prior"]
        best, placed = 0, _bring_forward(trials, _PLACED)
        least = max(trials[0]["score"], rules.to_beat[query]) - 2 * TOP_CANDIDATE_GAP
        for number in range(placed):
            if trials[number]["score"] >= least:
                tokens = _tokens(shortlist, query, trials[number])
                own = by_position[number, : len(tokens) - 1]
                _try_positions(
                    trials[number], ladder_of(tokens, scoring.alphabet), annotations, own
                )
                best = number if trials[number]["score"] > trials[best]["score"] else best
        if trials[best]["score"] > rules.to_beat[query]:
            trial, match = trials[best], out[count]
            tokens, count = _tokens(shortlist, query, trial), count + 1
            ladder = ladder_of(tokens, scoring.alphabet)
            _likelihood(annotations, ladder, trial["position"], trial["shift"])
            describe_trial(match, query, trials, best, shortlist)
            describe_peptidoform(match, tokens, scoring.alphabet)
            describe_fragments(match, annotations)
            describe_positions(match, trial, by_position[best, : len(tokens) - 1])
            add_raw_scores(match, tokens, trial["parent_mass"], prepared, scoring, peptides)
    return count


@kernel
def _tokens(shortlist: Shortlist, query: int, trial: Any) -> Bytes:
    place = trial["place"]
    return shortlist.peptidoform[query, place, : as_int(shortlist.length[query, place]) + 2]


@kernel
def _list_trials(
    shortlist: Shortlist,
    query: int,
    prepared: PreparedQueries,
    scoring: ScoringSetup,
    rules: ShiftRules,
    out: Records,
) -> int:
    """Write a query's trials, scored by the rank vectors, and return their number."""
    vectors, observed, count = prepared.rank_vectors, prepared.queries.neutral_mass[query], 0
    own = slice(vectors.offsets[query], vectors.offsets[query + 1])
    prefix, suffix, alphabet = vectors.prefix[own], vectors.suffix[own], scoring.alphabet
    room = shortlist.peptidoform.shape[2]
    scores, scratch = np.empty(room, np.int64), Ladder(np.empty(room, np.uint8), np.empty(room))
    for place in range(shortlist.score.shape[1]):
        if shortlist.score[query, place] == EMPTY:
            continue
        length, state = as_int(shortlist.length[query, place]), np.uint64(0)
        tokens = shortlist.peptidoform[query, place, : length + 2]
        ladder = Ladder(scratch.letters[:length], scratch.prefix_mass[: length + 1])
        fill_ladder(ladder, tokens, alphabet)
        for letter in ladder.letters:
            state = extend_hash(state, letter)
        calculated = ladder.prefix_mass[length] + WATER
        unit = calculated * 1e-6 if rules.window.is_ppm else 1.0
        for isotope_error in rules.isotope_errors:
            mass = observed - isotope_error * ISOTOPE_STEP
            shift, parent = mass - calculated, round((mass - WATER) * NOMINAL_SCALE)
            is_inside = rules.window.lower <= shift / unit <= rules.window.upper
            if abs(shift) < _LEAST_SHIFT_DA or not is_inside:
                continue
            fill_position_scores(scores, prefix, suffix, tokens, alphabet.nominal_mass, parent)
            best = 0
            for position in range(1, length + 1):
                if can_carry(ladder, position, shift) and not (
                    best and scores[best] >= scores[position]
                ):
                    best = position
            if best:
                trial, count = out[count], count + 1
                trial["place"], trial["peptide_hash"], trial["position"] = place, state, best
                trial["isotope_error"], trial["shift"] = isotope_error, shift
                trial["parent_mass"], trial["prior"] = parent, -_ISOTOPE_NATS * (isotope_error != 0)
                trial["score"] = scores[best] / POINTS_PER_NAT + trial["prior"]
    return count


@kernel
def _bring_forward(trials: Records, most: int) -> int:
    """Move up to `most` of the best trials to the front, in order, and return how many."""
    spare = trials[:1].copy()
    for turn in range(min(most, len(trials))):
        best = turn
        for other in range(turn + 1, len(trials)):
            if _order(trials[other]) > _order(trials[best]):
                best = other
        spare[0] = trials[turn]
        trials[turn] = trials[best]
        trials[best] = spare[0]
    return min(most, len(trials))


@leaf
def _order(trial: Any) -> tuple[float, np.uint64, float]:
    """Return a key that favours neither targets nor the order in which candidates arrived."""
    return trial["score"], trial["peptide_hash"], trial["shift"]


@kernel
def _likelihood(
    annotations: FragmentAnnotations, ladder: Ladder, position: int, shift: float
) -> float:
    """Annotate the spectra with the shifted peptide, and return its log-likelihood ratio."""
    shifted = Ladder(ladder.letters, ladder.prefix_mass.copy())
    shift_ladder(shifted, position, shift)
    return summed_likelihood(annotations, shifted)


@kernel
def _try_positions(
    trial: Any, ladder: Ladder, annotations: FragmentAnnotations, likelihood: Floats
) -> None:
    """Fill in `likelihood[position]`, and give the trial its best position and mean likelihood."""
    best, total, likelihood[0] = 0, 0.0, -np.inf
    for position in range(1, len(likelihood)):
        likelihood[position] = -np.inf
        if can_carry(ladder, position, trial["shift"]):
            likelihood[position] = _likelihood(annotations, ladder, position, trial["shift"])
        best = position if likelihood[position] > likelihood[best] else best
    for each in likelihood:
        total += math.exp(each - likelihood[best])
    trial["position"] = best
    trial["score"] = likelihood[best] + math.log(total / len(ladder.letters)) + trial["prior"]
