"""Plainer explanations of a novel hit that were not searched for.

A known peptide with a modification, a wrong isotope or a ragged end is missing from the search
space, and a novel look-alike then scores well and is false. So wherever a plainer sequence shares
one end of the hit, it is read on from there, and whatever mass is then missing is put on each site.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.digestion import Digestion, ragged_ends
from pepspan_engine.chemistry.masses import ISOTOPE_STEP, WATER
from pepspan_engine.chemistry.modifications import Modification, Place, Site, parse_modifications
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.scoring.annotations import (
    NO_PARTNERS,
    Partners,
    Witnesses,
    annotate_all,
    make_witnesses,
    summed_likelihood,
    summed_ratios,
)
from pepspan_engine.scoring.context import UNSEEN, Ladder
from pepspan_engine.scoring.fragments import ladder_of
from pepspan_engine.scoring.tables import Tables
from pepspan_engine.search_space.candidates import Seeds
from pepspan_engine.spectra.peaks import Peaks, peaks_of
from pepspan_engine.spectra.queries import Queries

NATS_PER_PENALTY = math.log(10)
_ISOTOPE_PENALTY, _COMMON_PENALTY, _UNKNOWN_PENALTY = 0.6, 1.2, 4.0
_LARGEST_SHIFT = 350.0
_N_TERM, _C_TERM = int(Place.N_TERM), int(Place.C_TERM)

_COMMON = (
    "Acetyl@K,S,N-term",
    "Ammonia-loss@N,C,Q",
    "Carbamidomethyl@C,D,E,H,K,M,N-term",
    "Carbamyl@K,M,R,N-term",
    "Cation:Fe[III]@D,E",
    "Cation:K@D,E,C-term",
    "Cation:Na@D,E,C-term",
    "Deamidated@N,Q,R",
    "Dehydrated@D,E,S,T",
    "Dethiomethyl@M",
    "Dimethyl@K,R,N-term",
    "Dioxidation@C,M,W",
    "Formyl@K,S,T,N-term",
    "Methyl@D,E,H,K,R,N-term",
    "Oxidation@C,F,H,M,P,W,Y",
    "Phospho@S,T,Y",
    "Trioxidation@C",
    "Trp->Kynurenin@W",
)


class CommonShifts(NamedTuple):
    mass: Floats
    applies: Bools
    """[shift, plain token]"""


class Plainer(NamedTuple):
    """Sequences to read on from, and the terms on which they compete. Penalties are in log10."""

    residues: Bytes
    digestion: Digestion
    penalty: float
    terminus_penalty: float
    most_ragged_ends: int


class Hits(NamedTuple):
    """Novel matches, each with its own query and peaks."""

    queries: Queries
    peaks: Peaks
    forms: Bytes
    length: Ints
    calculated_mass: Floats
    partners: Partners = NO_PARTNERS


class Judge(NamedTuple):
    alphabet: Alphabet
    tables: Tables
    precursor_tolerance: Tolerance
    shifts: CommonShifts


def common_shifts(fixed: Sequence[Modification], variable: Sequence[Modification]) -> CommonShifts:
    """Return the usual accidents of chemistry, and those of this search's own labels."""
    side_chains = tuple(Site(Place.RESIDUE, letter) for letter in "HSTY")
    accidents = (*parse_modifications(_COMMON), *variable)
    shifts = [(mod.mass, mod.sites) for mod in accidents]
    for label, mod in product(fixed, accidents):
        if shared := tuple(set(label.sites) & set(mod.sites)):
            shifts.append((mod.mass - label.mass, shared))
    shifts += [(-mod.mass, mod.sites) for mod in fixed] + [(mod.mass, side_chains) for mod in fixed]
    applies = np.zeros((len(shifts), 256), dtype=bool)
    for row, (_, sites) in enumerate(shifts):
        applies[row, [token for site in sites for token in site.tokens]] = True
    return CommonShifts(np.array([mass for mass, _ in shifts]), applies)


@kernel
def best_near_misses(hits: Hits, seeds: Seeds, plainer: Plainer, judge: Judge) -> Floats:
    """Return each hit's best plainer log-likelihood ratio less its penalty; -inf if it has none."""
    best = np.full(len(hits.length), -np.inf)
    for seed, hit in enumerate(seeds.peptide):
        peaks, charge = peaks_of(hits.peaks, hit), hits.queries.charge[hit]
        longest = plainer.digestion.longest
        witnesses = make_witnesses(peaks, charge, judge.tables, hits.partners, hit, longest)
        form = hits.forms[hit][: hits.length[hit] + 2]
        own = _Hit(form, hits.queries.neutral_mass[hit], hits.calculated_mass[hit], witnesses)
        is_end, shared = seeds.is_end[seed], seeds.matched[seed]
        found = _best_reading(own, is_end, seeds.position[seed], shared, plainer, judge)
        if shared < hits.length[hit]:
            found = max(found, _shared_part_alone(own, is_end, shared, judge))
        best[hit] = max(best[hit], found - plainer.penalty * NATS_PER_PENALTY)
    return best


class _Hit(NamedTuple):
    form: Bytes
    observed_mass: float
    calculated_mass: float
    witnesses: Witnesses


@kernel
def _shared_part_alone(hit: _Hit, is_end: bool, shared: int, judge: Judge) -> float:
    """Return the evidence if the shared residues are right and the rest could be anything."""
    length, witnesses = len(hit.form) - 2, hit.witnesses
    annotate_all(witnesses, ladder_of(hit.form, judge.alphabet))
    first, end = (1, length - shared) if is_end else (shared + 1, length)
    witnesses.own.peak[:, first:end] = UNSEEN
    witnesses.partner.peak[:, first:end] = UNSEEN
    evidence = sum(summed_ratios(witnesses, length))
    return evidence - _UNKNOWN_PENALTY * NATS_PER_PENALTY


@kernel
def _best_reading(
    hit: _Hit, is_end: bool, position: int, shared: int, plainer: Plainer, judge: Judge
) -> float:
    """Try each length at which the plainer sequence comes near the hit's mass."""
    best, residues, longest = -np.inf, plainer.residues, plainer.digestion.longest
    letters, masses = np.zeros(longest, np.uint8), np.zeros(longest)
    for length in range(max(shared - 1, 2), longest + 1):
        start = position - length if is_end else position
        if np.isnan(judge.alphabet.mass[residues[start if is_end else start + length - 1]]):
            break
        for place in range(length):
            letters[place] = residues[start + place]
        mass = _read_on(hit.form, is_end, shared, letters[:length], judge.alphabet, masses)
        if mass > hit.calculated_mass + _LARGEST_SHIFT:
            break
        ragged = ragged_ends(residues, start, start + length, plainer.digestion)
        if mass >= hit.calculated_mass - _LARGEST_SHIFT and ragged <= plainer.most_ragged_ends:
            gaps = (hit.observed_mass - mass, hit.calculated_mass - mass)
            found = _explain(letters[:length], masses[:length], gaps, ragged, hit.witnesses, judge)
            best = max(best, found - ragged * plainer.terminus_penalty * NATS_PER_PENALTY)
    return best


@leaf
def _read_on(
    form: Bytes, is_end: bool, shared: int, letters: Bytes, alphabet: Alphabet, masses: Floats
) -> float:
    """Fill in the residues' masses, modified as in the hit where shared, and return the total."""
    length, total = len(letters), WATER
    for i in range(length):
        place = length - 1 - i if is_end else i
        token = form[len(form) - 2 - i if is_end else 1 + i] if i < shared else letters[place]
        masses[place] = alphabet.mass[token]
    masses[0] += alphabet.mass[_N_TERM] if is_end else alphabet.mass[form[0]]
    masses[length - 1] += alphabet.mass[form[-1]] if is_end else alphabet.mass[_C_TERM]
    for place in range(length):
        total += masses[place]
    return total


@kernel
def _explain(
    letters: Bytes,
    masses: Floats,
    gaps: tuple[float, float],
    ragged: int,
    witnesses: Witnesses,
    judge: Judge,
) -> float:
    """Return the best way to make up the gap to the observed mass, or else to the hit's mass."""
    best, last = -np.inf, len(letters) - 1
    lower, upper, is_ppm = judge.precursor_tolerance
    unit = (masses.sum() + gaps[0]) * 1e-6 if is_ppm else 1.0
    for kind in range(-1, len(judge.shifts.mass)):
        shift, penalty = (0.0, 0.0) if kind < 0 else (judge.shifts.mass[kind], _COMMON_PENALTY)
        error = gaps[0] - shift
        isotopes = 0 if lower * unit <= error <= upper * unit else round(error / ISOTOPE_STEP)
        if not (
            -1 <= isotopes <= 3 and lower * unit <= error - isotopes * ISOTOPE_STEP <= upper * unit
        ):
            continue
        penalty += _ISOTOPE_PENALTY * (isotopes != 0)
        applies = judge.shifts.applies[kind]
        for site in range(last + 1 if kind >= 0 else 1):
            at_terminus = (site == 0 and applies[_N_TERM]) or (site == last and applies[_C_TERM])
            if kind < 0 or at_terminus or applies[letters[site]]:
                found = _likelihood(letters, masses, site, shift, witnesses)
                best = max(best, found - penalty * NATS_PER_PENALTY)
    for site in range(last + 1 if ragged < 2 else 0):
        if masses[site] + gaps[1] > 0:
            found = _likelihood(letters, masses, site, gaps[1], witnesses)
            best = max(best, found - _UNKNOWN_PENALTY * NATS_PER_PENALTY)
    return best


@kernel
def _likelihood(
    letters: Bytes, masses: Floats, site: int, shift: float, witnesses: Witnesses
) -> float:
    prefix_mass = np.zeros(len(letters) + 1)
    for place in range(len(letters)):
        prefix_mass[place + 1] = prefix_mass[place] + masses[place] + shift * (place == site)
    return summed_likelihood(witnesses, Ladder(letters, prefix_mass))
