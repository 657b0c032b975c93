"""Estimate the likeliest parent mass of each query, and the likely charges of each spectrum."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.masses import NOMINAL_SCALE
from pepspan_engine.precursors.parent_mass.convolution import SHIFTS, convolve
from pepspan_engine.precursors.parent_mass.ladders import ladder_likelihoods
from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.runtime.parallel import Map
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import HEAVIEST_PRECURSOR, Queries

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
CHARGE_CLASSES = 3
"""The number of charge classes: 1, 2, and all above."""

LOG_PRIOR = -((SHIFTS / 2.0) ** 2) / 2
"""The log prior of each shift. An ion trap's precursors are off by about 2 Da."""

_QUERIES_AT_ONCE = 256
_MOST_NATS_BEHIND = 30.0
_LEAST_CHARGE_ODDS = 0.01
"""The least odds, against the likeliest charge, of a charge that is searched. A needless charge
only costs time, while a missing one loses the peptide."""


class ParentMassWeights(NamedTuple):
    """The weights of two conditional logistic regressions, each by [charge class, feature]."""

    mass: Floats
    charge: Floats


class ParentMassEstimates(NamedTuple):
    """Each query's likeliest parent mass, and the features that score its charge."""

    neutral_mass: Floats
    charge_features: Floats


@cache
def shipped_weights() -> ParentMassWeights:
    """Return the weights that come with the package."""
    stored = json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))
    return ParentMassWeights(np.array(stored["mass"]), np.array(stored["charge"]))


def charge_class(charge: Ints) -> Ints:
    """Return the row of `ParentMassWeights` for each charge."""
    return np.minimum(charge, CHARGE_CLASSES) - 1


def residues_of(alphabet: Alphabet) -> Ints:
    """Return the nominal masses of the common residues, modified ones included."""
    masses = alphabet.nominal_mass[np.isin(alphabet.plain, list(b"ACDEFGHKLMNPQRSTVWY"))]
    return np.unique(masses[masses > 0])


def features_of(spectra: Spectra, queries: Queries, residues: Ints) -> tuple[Floats, Floats]:
    """Return the mass features, [query, feature, shift], and the charge features of each query."""
    votes, above = convolve(spectra, queries)
    ladders = ladder_likelihoods(spectra, queries, residues)
    best = ladders.max(axis=1, keepdims=True)
    behind = np.maximum(ladders - best, -_MOST_NATS_BEHIND)[:, None]
    # The masses of peptides cluster, about a dalton apart.
    phase = 2 * np.pi * NOMINAL_SCALE * (queries.neutral_mass[:, None, None] + SHIFTS)
    of_charge = np.column_stack([np.ones(len(best)), np.arcsinh(best / 10), np.sqrt(above), above])
    return np.concatenate([np.sqrt(votes), behind, np.cos(phase)], axis=1), of_charge


def estimate(
    spectra: Spectra, queries: Queries, residues: Ints, mass_weights: Floats, each: Map = map
) -> ParentMassEstimates:
    """Return each query's likeliest parent mass and its charge features.

    An estimate does not depend on the other queries, even in its rounding.
    """

    def part(start: int) -> tuple[Floats, Floats]:
        own = queries.take(slice(start, start + _QUERIES_AT_ONCE))
        of_masses, of_charge = features_of(spectra, own, residues)
        weights = mass_weights[charge_class(own.charge), :, None]
        score = (of_masses * weights).sum(axis=1)
        prominence = np.log1p(score.max(axis=1) - np.median(score, axis=1))
        features = np.column_stack([of_charge, prominence])
        return own.neutral_mass + SHIFTS[(score + LOG_PRIOR).argmax(axis=1)], features

    parts = each(part, range(0, max(len(queries.charge), 1), _QUERIES_AT_ONCE))
    return ParentMassEstimates(*map(np.concatenate, zip(*parts, strict=True)))


def correct_precursors(
    spectra: Spectra,
    queries: Queries,
    charges: Sequence[int],
    alphabet: Alphabet,
    moves_masses: bool = True,
    each: Map = map,
) -> Queries:
    """Return the queries of the likely charges by mass, which is corrected if `moves_masses`.

    An ion trap's charges are guesses, so all of `charges` that the peaks allow are searched. The
    likeliest of a spectrum's stated charges is always kept.
    """
    weights = shipped_weights()
    tried, is_stated = _with_other_charges(queries, charges)
    found = estimate(spectra, tried, residues_of(alphabet), weights.mass, each)
    odds = (found.charge_features * weights.charge[charge_class(tried.charge)]).sum(axis=1)
    best, best_stated = np.full((2, len(spectra)), -np.inf)
    np.maximum.at(best, tried.spectrum, odds)
    np.maximum.at(best_stated, tried.spectrum[is_stated], odds[is_stated])
    is_kept = odds >= best[tried.spectrum] + np.log(_LEAST_CHARGE_ODDS)
    is_kept |= is_stated & (odds == best_stated[tried.spectrum])
    # A corrected mass must stay within the range that the kernels are given.
    is_in_range = (found.neutral_mass > 0) & (found.neutral_mass <= HEAVIEST_PRECURSOR)
    mass = np.where(is_in_range & moves_masses, found.neutral_mass, tried.neutral_mass)
    return tried._replace(neutral_mass=mass).take(np.flatnonzero(is_kept)).by_mass()


def _with_other_charges(queries: Queries, charges: Sequence[int]) -> tuple[Queries, Bools]:
    """Return the queries plus one for each charge that a spectrum lacks, and which are original."""
    spectra, first = np.unique(queries.spectrum, return_index=True)
    parts, per_charge = [queries], (queries.neutral_mass / queries.charge)[first]
    for charge in charges:
        is_new = ~np.isin(spectra, queries.spectrum[queries.charge == charge])
        rows = np.flatnonzero(is_new & (per_charge * charge <= HEAVIEST_PRECURSOR))
        parts.append(Queries(spectra[rows], np.full(len(rows), charge), per_charge[rows] * charge))
    tried = Queries.concatenate(parts)
    return tried, np.arange(len(tried.charge)) < len(queries.charge)
