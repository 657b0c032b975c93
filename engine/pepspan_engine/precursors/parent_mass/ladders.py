"""Score how well the peaks form a ladder of residues from 0 up to each parent mass.

Pairs alone confuse a mass with its neighbours when isotopes are strong or one ion series is weak. A
ladder has to reach both termini, so even a single series supports one nominal mass.
"""

import math

import numpy as np

from pepspan_engine.chemistry.masses import NOMINAL_SCALE, WATER
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.precursors.parent_mass.convolution import SHIFTS
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.scoring.model import shipped_model
from pepspan_engine.scoring.vectors import (
    POINTS_PER_NAT,
    ScoreVectors,
    empty_vectors,
    fill_rank_vectors,
)
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.peaks import prepare_peaks
from pepspan_engine.spectra.queries import Queries, Windows

RESIDUE_PROBABILITY = 0.05
LEAST_LIKELIHOOD = 1e-300

_TOLERANCE = Tolerance(-0.5, 0.5, is_ppm=False)
_TOO_LARGE, _LANES = 1e100, 64
_ODDS = np.exp(np.arange(256, dtype=np.uint8).view(np.int8) / POINTS_PER_NAT)
"""The likelihood ratio of each int8 score, indexed by its byte."""


def ladder_likelihoods(spectra: Spectra, queries: Queries, residues: Ints) -> Floats:
    """Return the log-likelihood ratio against noise of each [query, shift], in nats.

    It is summed over all sequences of the nominal masses in `residues`.
    """
    masses = queries.neutral_mass[:, None] + SHIFTS
    model, reach = shipped_model("trap"), Windows(np.arange(len(masses)), *masses.T[[0, -1]])
    vectors, peaks = (
        empty_vectors(queries, reach, 0),
        prepare_peaks(spectra, queries, model.cleaning(_TOLERANCE)),
    )
    fill_rank_vectors(vectors, queries, peaks, model.tables(_TOLERANCE))
    parents = np.maximum(np.rint((masses - WATER) * NOMINAL_SCALE), 1).astype(np.int64)
    return summed_ladders(vectors, parents, residues)


def summed_ladders(vectors: ScoreVectors, parents: Ints, residues: Ints) -> Floats:
    """Return the log of the summed likelihood ratios of all ladders up to each of `parents`.

    `parents` are nominal masses by [query, shift]. `residues` must be distinct, positive and
    sorted.
    """
    found = np.zeros(parents.shape)
    _sum_ladders(vectors, parents, residues, found)
    return found


@kernel
def _sum_ladders(vectors: ScoreVectors, parents: Ints, residues: Ints, found: Floats) -> None:
    """Fill in `found`, reusing the sum where consecutive shifts have the same nominal mass."""
    for query in range(len(parents)):
        first, size = vectors.offsets[query], vectors.offsets[query + 1] - vectors.offsets[query]
        prefix, suffix = np.empty(size), np.empty(size)
        for mass in range(size):
            prefix[mass] = _ODDS[np.uint8(vectors.prefix[first + mass])]
            suffix[mass] = _ODDS[np.uint8(vectors.suffix[first + mass])]
        odds = np.zeros(2 * residues[-1] + size + _LANES)
        for step, parent in enumerate(parents[query]):
            if step and parent == parents[query, step - 1]:
                found[query, step] = found[query, step - 1]
            else:
                found[query, step] = _ladder_sum(prefix, suffix, residues, parent, odds)


@leaf
def _ladder_sum(prefix: Floats, suffix: Floats, residues: Ints, parent: int, odds: Floats) -> float:
    """Return the log of the summed odds of all ladders up to the mass `parent`.

    Masses are taken in blocks no longer than the lightest residue. No mass in a block depends on
    another, so a block is one SIMD vector. `odds` begins with a margin of zeros, for the heaviest.
    """
    margin, width, log_scale = residues[-1], min(residues[0], _LANES), 0.0
    of_mass = odds[margin:]
    for mass in range(residues[0]):
        of_mass[mass] = mass == 0
    of_mass[parent] = 0
    for start in range(residues[0], parent + 1, width):
        total, summed = simd.splat(0.0, _LANES), 0.0
        for residue in residues:
            total = simd.add_scaled(total, simd.load(odds, margin + start - residue, total), 1.0)
        simd.store(of_mass, start, total)
        end = min(start + width, parent + 1)
        for mass in range(start, min(end, parent)):
            at = np.uint64(mass)
            of_mass[at] *= RESIDUE_PROBABILITY * prefix[at] * suffix[np.uint64(parent - mass)]
            summed += of_mass[at]
        if summed > _TOO_LARGE:
            log_scale += math.log(summed)
            for mass in range(end):
                of_mass[mass] /= summed
    return math.log(max(of_mass[parent] * RESIDUE_PROBABILITY, LEAST_LIKELIHOOD)) + log_scale
