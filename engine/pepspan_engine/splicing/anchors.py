"""The score that half of a spliced peptide needs on its own before it is joined to a partner.

A peptide's score is its prefix's, plus its suffix's, plus that of the fragmentation site between
them. However the score threshold is split in two, a peptide that reaches it has a half that reaches
its own part. Such a half is an anchor. The split decides only how many halves pass, never which
peptides are found. For each mass it is chosen so that both sides pass equally rarely (by Chernoff's
bound), and is then tightened by the best score that the other side could add.
"""

import math
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import WATER
from pepspan_engine.pvalues.generating_function import Graph, best_scores, sites_graph
from pepspan_engine.pvalues.random_peptides import PathSteps, RandomPeptides
from pepspan_engine.pvalues.thresholds import IMPOSSIBLE_SCORE, ScoreThresholds
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Floats, Int8s, Int16s, Ints, offsets_of
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.scoring.band import STRIP
from pepspan_engine.scoring.vectors import ScoreVectors
from pepspan_engine.spectra.queries import Windows

_NODES_AT_ONCE = 16


class Lanes(NamedTuple):
    """SIMD lanes, in order of nominal parent mass: one for each precursor window and such mass."""

    windows: Windows
    parent_mass: Ints


class Anchors(NamedTuple):
    """Score tables that decide which halves are anchors.

    A strip is `STRIP` consecutive lanes. Both tables are indexed by [is_suffix, strip offset + the
    half's nominal mass * `STRIP` + lane in the strip].
    """

    lanes: Lanes
    strip_offsets: Ints
    site_score: Int8s
    """The score of the fragmentation site at which a half of that mass ends."""
    required_score: Int16s
    """The least summed score of the sites inside an anchor, or `IMPOSSIBLE_SCORE`."""


def make_lanes(
    windows: Windows, vectors: ScoreVectors, thresholds: ScoreThresholds, peptides: RandomPeptides
) -> Lanes:
    """Return a lane for every nominal mass that a peptide within a window can have."""
    ratios = np.concatenate([steps.nominal_mass / steps.mass for steps in peptides])
    low = np.maximum(np.ceil((windows.low - WATER) * ratios.min() - 1e-6), 1).astype(np.int64)
    high = np.floor((windows.high - WATER) * ratios.max() + 1e-6).astype(np.int64)
    high = np.minimum(high, np.diff(vectors.offsets)[windows.query] - 1)
    counts = np.maximum(high - low + 1, 0) * (thresholds.score[windows.query] < IMPOSSIBLE_SCORE)
    window = np.repeat(np.arange(len(counts)), counts)
    parent_mass = low[window] + np.arange(len(window)) - offsets_of(counts)[window]
    order = np.argsort(parent_mass, kind="stable")
    return Lanes(Windows._make(column[window[order]] for column in windows), parent_mass[order])


def make_anchors(
    lanes: Lanes, vectors: ScoreVectors, thresholds: ScoreThresholds, peptides: RandomPeptides
) -> Anchors:
    """Return the site scores and the required scores of these lanes."""
    count = len(lanes.parent_mass)
    last_lanes = np.minimum(np.arange(STRIP, count + STRIP, STRIP), count) - 1
    offsets = offsets_of(lanes.parent_mass[last_lanes] * STRIP)
    shape = (2, offsets[-1])
    anchors = Anchors(
        lanes, offsets, np.zeros(shape, np.int8), np.full(shape, IMPOSSIBLE_SCORE, np.int16)
    )
    _fill_anchors(anchors, vectors, thresholds, peptides)
    return anchors


@kernel
def _fill_anchors(
    anchors: Anchors, vectors: ScoreVectors, thresholds: ScoreThresholds, peptides: RandomPeptides
) -> None:
    """Fill in both tables, splitting each lane's score threshold at every nominal mass."""
    for lane, parent in enumerate(anchors.lanes.parent_mass):
        query = anchors.lanes.windows.query[lane]
        own = slice(vectors.offsets[query], vectors.offsets[query + 1])
        graph = sites_graph(vectors.prefix[own], vectors.suffix[own], parent, peptides)
        _, forward, backward = best_scores(graph, peptides)
        slope = min(max(thresholds.slope[query], 0.05), 1.0)
        prefixes, suffixes = _tilted_sums(graph, peptides, slope)
        base = anchors.strip_offsets[lane // STRIP] + lane % STRIP
        for mass in range(1, parent):
            node, cells = graph.margin + mass, (mass * STRIP, (parent - mass) * STRIP)
            score = graph.node[node]
            anchors.site_score[0, base + cells[0]] = anchors.site_score[1, base + cells[1]] = score
            needed = thresholds.score[query] - score
            best_prefix, best_suffix = forward[node] - score, backward[node] - score
            if best_prefix + best_suffix < needed:
                continue
            balance = math.log(prefixes[node] / suffixes[graph.margin + parent - mass]) / slope
            balanced = needed / 2 + (0.0 if math.isnan(balance) else balance / 2)
            required = round(min(max(balanced, needed - best_suffix), best_prefix + 1))
            if required <= best_prefix:
                anchors.required_score[0, base + cells[0]] = required
            if needed - required + 1 <= best_suffix:
                anchors.required_score[1, base + cells[1]] = needed - required + 1


@kernel
def _tilted_sums(graph: Graph, peptides: RandomPeptides, slope: float) -> tuple[Floats, Floats]:
    """Return probability * exp(slope * score), summed over the prefixes and suffixes of each mass.

    Each sum includes the fragmentation site at its mass, which cancels in their ratio.
    """
    weights, sums = np.zeros((2, len(graph.node))), np.zeros((2, len(graph.node)))
    powers = np.exp(slope * np.arange(-128, 128))
    for mass in range(1, graph.parent_mass):
        weight = powers[graph.node[graph.margin + mass] + 128]
        weights[0, graph.margin + mass] = weight
        weights[1, graph.margin + graph.parent_mass - mass] = weight
    _sum_paths(sums[0], weights[0], peptides.first, peptides.inner, graph)
    _sum_paths(sums[1], weights[1], peptides.last, peptides.inner, graph)
    return sums[0], sums[1]


@leaf
def _sum_paths(
    sums: Floats, weights: Floats, outer: PathSteps, inner: PathSteps, graph: Graph
) -> None:
    """Fill in, for each mass, the summed weight of the paths that begin with an `outer` step."""
    for step, mass in enumerate(outer.nominal_mass):
        if mass < graph.parent_mass:
            sums[graph.margin + mass] += outer.probability[step]
    for node in range(graph.margin, graph.margin + graph.parent_mass, _NODES_AT_ONCE):
        total = simd.load(sums, node, simd.splat(np.float64(0), _NODES_AT_ONCE))
        for step, mass in enumerate(inner.nominal_mass):
            before = simd.load(sums, node - mass, total)
            total = simd.add_scaled(total, before, inner.probability[step])
        simd.store(sums, node, total)
        for each in range(node, node + _NODES_AT_ONCE):
            sums[each] *= weights[each]
