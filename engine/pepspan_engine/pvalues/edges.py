"""The raw score, with the accurate-mass evidence that p-values can include (Kim 2012, 6.2.4).

Where the fragmentation sites on both sides of a residue have a peak of the same series, the
accurate distance between the two peaks either fits that residue's mass or does not. This scores the
edge between their nodes. A raw score is the sum of a peptidoform's site and edge scores.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet, nominal_mass_of
from pepspan_engine.chemistry.masses import NOMINAL_SCALE, PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.pvalues.generating_function import Graph, sites_graph
from pepspan_engine.pvalues.random_peptides import PathSteps, RandomPeptides
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Bytes, Floats, Int8s, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.scoring.context import class_of
from pepspan_engine.scoring.tables import EDGE_ERROR_EDGES, Ions, ModelTables
from pepspan_engine.scoring.vectors import POINTS_PER_NAT
from pepspan_engine.spectra.peaks import MOST_PEAKS, PeakList, window_at

NO_PAIR = -1
_NODES_AT_ONCE = 64


class Evidence(NamedTuple):
    """The score vectors and accurate masses of one query, from which its raw scores follow."""

    prefix: Int8s
    suffix: Int8s
    accurate: Floats
    """[is_suffix, nominal mass]: the sum of residues that its strongest peak implies, or NaN."""
    edge_points: Ints
    """[is_suffix, error class]: the score of an edge."""
    tolerance: Tolerance


@kernel
def gather_evidence(prefix: Int8s, suffix: Int8s, peaks: PeakList, tables: ModelTables) -> Evidence:
    """Return one query's evidence. Accurate masses are filled in only at high resolution."""
    accurate = np.full((2, len(prefix)), np.nan)
    if tables.is_high_resolution:
        fill_accurate_masses(accurate, np.empty(len(prefix), np.int64), peaks, tables.ions)
    points = np.empty(tables.accuracy.edge_log_odds.shape, np.int64)
    for side in range(2):
        for error in range(len(points[side])):
            points[side, error] = round(tables.accuracy.edge_log_odds[side, error] * POINTS_PER_NAT)
    return Evidence(prefix, suffix, accurate, points, tables.tolerance)


@leaf
def fill_accurate_masses(accurate: Floats, best_rank: Ints, peaks: PeakList, ions: Ions) -> None:
    """Fill in `accurate`, reading every peak as the most frequent ion type of each side.

    `best_rank` is a scratch buffer.
    """
    for side in range(2):
        accurate[side, 0] = 0.0
        ion = 0
        while ion < len(ions.charge) and ions.is_suffix[ion] != side:
            ion += 1
        if ion == len(ions.charge):
            continue
        for node in range(len(best_rank)):
            best_rank[node] = MOST_PEAKS
        for peak in range(len(peaks.mz)):
            mass = (peaks.mz[peak] - PROTON) * max(peaks.charge[peak], 1) - ions.offset[ion]
            node = round(mass * NOMINAL_SCALE)
            if 0 < node < len(best_rank) and peaks.rank[peak] < best_rank[node]:
                accurate[side, node], best_rank[node] = mass, peaks.rank[peak]


@leaf
def error_class(accurate: Floats, low: int, high: int, mass: float, tolerance: Tolerance) -> int:
    """Return how well the peaks at two nodes of one side fit a residue's mass, or `NO_PAIR`."""
    error = accurate[high] - accurate[low] - mass
    if np.isnan(error):
        return NO_PAIR
    return class_of(abs(error) / window_at(tolerance, accurate[high])[1], EDGE_ERROR_EDGES)


@leaf
def _side_points(evidence: Evidence, side: int, low: int, high: int, mass: float) -> int:
    """Return the score of an edge from the prefix ions alone, or the suffix ions alone."""
    error = error_class(evidence.accurate[side], low, high, mass, evidence.tolerance)
    return 0 if error == NO_PAIR else int(evidence.edge_points[side, error])


@leaf
def _edge_points(evidence: Evidence, start: int, end: int, parent_mass: int, mass: float) -> int:
    """Return the score of a residue of `mass` between nominal prefix masses `start` and `end`."""
    as_prefix = _side_points(evidence, 0, start, end, mass)
    return as_prefix + _side_points(evidence, 1, parent_mass - end, parent_mass - start, mass)


@leaf
def raw_score(peptidoform: Bytes, alphabet: Alphabet, evidence: Evidence) -> int:
    """Return a peptidoform's raw score: the sum over its fragmentation sites and its edges."""
    parent_mass, length = nominal_mass_of(peptidoform, alphabet), len(peptidoform) - 2
    score = start = 0
    for slot in range(1, length + 1):
        end = start + alphabet.nominal_mass[peptidoform[slot]]
        mass = alphabet.mass[peptidoform[slot]]
        if slot == 1 or slot == length:
            terminus = peptidoform[0 if slot == 1 else slot + 1]
            end, mass = end + alphabet.nominal_mass[terminus], mass + alphabet.mass[terminus]
        score += _edge_points(evidence, start, end, parent_mass, mass)
        if slot < length:
            score += np.int64(evidence.prefix[end]) + evidence.suffix[parent_mass - end]
        start = end
    return score


@kernel
def make_graph(evidence: Evidence, parent_mass: int, peptides: RandomPeptides) -> Graph:
    """Return the graph in which every path of that nominal mass has its `raw_score`."""
    graph = sites_graph(evidence.prefix, evidence.suffix, parent_mass, peptides)
    _score_terminal_edges(graph, evidence, peptides)
    has_peak = np.zeros(len(graph.node) + _NODES_AT_ONCE, np.int8)
    for side in range(2):
        _score_inner_edges(graph, evidence, peptides.inner, side, has_peak)
    return graph


@leaf
def _score_terminal_edges(graph: Graph, evidence: Evidence, peptides: RandomPeptides) -> None:
    """Fill in the scores of the graph's first and last edges."""
    first, last, parent = peptides.first, peptides.last, graph.parent_mass
    for step, width in enumerate(first.nominal_mass):
        if width < parent:
            graph.first_edge[step] = _edge_points(evidence, 0, width, parent, first.mass[step])
    for step, width in enumerate(last.nominal_mass):
        if width < parent:
            mass = last.mass[step]
            graph.last_edge[step] = _edge_points(evidence, parent - width, parent, parent, mass)


@leaf
def _score_inner_edges(
    graph: Graph, evidence: Evidence, inner: PathSteps, side: int, has_peak: Int8s
) -> None:
    """Add one side's points to the inner edges that have a peak at both ends.

    `has_peak` is a scratch buffer, with zeros in the graph's margins.
    """
    parent, accurate = graph.parent_mass, evidence.accurate[side]
    inside = has_peak[graph.margin :]
    for mass in range(1, parent):
        inside[np.uint64(mass)] = not np.isnan(accurate[np.uint64(mass)])
    both = simd.splat(np.int8(2), _NODES_AT_ONCE)
    for start in range(1, parent, _NODES_AT_ONCE):
        at_high = simd.load(inside, start, both)
        for step, width in enumerate(inner.nominal_mass):
            at_low = simd.load(has_peak, graph.margin + start - width, both)
            pairs = simd.at_least(simd.add(at_high, at_low), both)
            while pairs:
                high = start + simd.lowest_bit(pairs)
                end = parent - high + width if side else high
                points = _side_points(evidence, side, high - width, high, inner.mass[step])
                graph.inner_edge[step, graph.margin + end] += points
                pairs &= pairs - np.uint64(1)
