"""The exact score distribution of all peptides of one nominal mass (Kim 2012, chapters 2 and 6).

A peptide is a path from mass 0 to the parent mass, and its energy is how far it scores below the
best path. Only paths up to some energy are asked for, so each node keeps only the scores from which
the threshold can still be reached: for a good match most nodes keep none. A float64 cell holds the
probability of any peptide of up to 150 residues. Scaled float32 cells are a third faster, and good
to six digits down to 1e-55.
"""

from typing import Any, NamedTuple

import numpy as np

from pepspan_engine.pvalues.random_peptides import PathSteps, RandomPeptides
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.arrays import Floats, Int8s, Int32s, Ints
from pepspan_engine.runtime.jit import as_int, kernel, leaf

UNREACHABLE = -(1 << 28)
"""The score of a node that no path reaches."""
_LINE, _LANES, _WIDEST = 16, 32, 64
"""The sizes of SIMD vectors. The smallest is one cache line of float32 cells."""
_SINGLE_SCALE, _LEAST_SINGLE, _HEAVIEST_SINGLE = 2.0**100, 1e-55, 4000


class Graph(NamedTuple):
    """The spectrum graph of one parent mass: the scores of its nodes and edges.

    The node of nominal mass m is at index `margin + m`, and the margins hold zeros.
    """

    parent_mass: int
    margin: int
    node: Int32s
    inner_edge: Int8s
    """[step, the node that the step ends at]"""
    first_edge: Ints
    """[first step]; `last_edge` is by last step."""
    last_edge: Ints


@kernel
def empty_graph(parent_mass: int, peptides: RandomPeptides) -> Graph:
    """Return a graph in which everything scores 0."""
    margin = peptides.inner.nominal_mass[-1] + _LANES
    size = parent_mass + 2 * margin
    return Graph(
        parent_mass,
        margin,
        np.zeros(size, np.int32),
        np.zeros((len(peptides.inner.mass), size), np.int8),
        np.zeros(len(peptides.first.mass), np.int64),
        np.zeros(len(peptides.last.mass), np.int64),
    )


@kernel
def sites_graph(prefix: Int8s, suffix: Int8s, parent_mass: int, peptides: RandomPeptides) -> Graph:
    """Return the graph that scores only fragmentation sites and no edges, as the band does."""
    graph = empty_graph(parent_mass, peptides)
    inside = graph.node[graph.margin + 1 : graph.margin + parent_mass]
    for site in range(len(inside)):
        inside[site] = np.int32(prefix[site + 1]) + suffix[np.uint64(len(inside) - site)]
    return graph


@kernel
def best_scores(graph: Graph, peptides: RandomPeptides) -> tuple[int, Int32s, Int32s]:
    """Return the best score of a whole path, and of the paths up to and on from each node."""
    forward = np.full(len(graph.node), UNREACHABLE, np.int32)
    backward = np.full(len(graph.node), UNREACHABLE, np.int32)
    _best_from_start(graph, peptides, forward)
    _best_to_end(graph, peptides, backward)
    best = UNREACHABLE
    for step, mass in enumerate(peptides.first.nominal_mass):
        if mass < graph.parent_mass:
            best = max(best, graph.first_edge[step] + backward[graph.margin + mass])
    return best, forward, backward


@kernel
def score_distribution(graph: Graph, peptides: RandomPeptides, lowest: int) -> tuple[int, Floats]:
    """Return the best score of any peptide, and the probabilities of the scores down to `lowest`.

    Element e is the summed probability of the peptides of energy e, which score e below the best.
    """
    return _distribution(graph, peptides, lowest, np.float64(1))


@kernel
def quick_distribution(graph: Graph, peptides: RandomPeptides, lowest: int) -> tuple[int, Floats]:
    """Return `score_distribution` to six digits, computed in float32 where that is safe."""
    if graph.parent_mass <= _HEAVIEST_SINGLE:
        best, found = _distribution(graph, peptides, lowest, np.float32(_SINGLE_SCALE))
        if len(found) == 0 or (found[0] >= _LEAST_SINGLE and found.sum() < np.inf):
            return best, found
    return score_distribution(graph, peptides, lowest)


@kernel
def _distribution(
    graph: Graph, peptides: RandomPeptides, lowest: int, one: Any
) -> tuple[int, Floats]:
    """Compute `score_distribution` in cells of the type of `one`, which means probability 1."""
    best, forward, backward = best_scores(graph, peptides)
    if best < max(lowest, UNREACHABLE // 2):
        return best, np.zeros(0)

    energies, kind, nodes = best - lowest + 1, type(one), len(graph.node)
    stride, ring = 2 * _WIDEST + _rounded_up(energies), 1
    while ring <= max(graph.margin, peptides.last.nominal_mass[-1]):
        ring *= 2
    cells = np.zeros(ring * stride + _LINE, kind)
    table = _Table(
        cells[-(as_int(cells.ctypes.data) // cells.itemsize) % _LINE :],
        forward,
        backward,
        lowest,
        one,
        peptides.inner.probability.astype(kind),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(len(peptides.inner.mass) * _LANES, np.int32),
        np.empty(_LANES, np.int64),
    )
    _place_rows(table, graph, ring, stride)
    end, at_once = graph.margin + graph.parent_mass, min(_LANES, peptides.inner.nominal_mass[0])
    for start in range(graph.margin + 1, end, at_once):
        _fill_rows(table, graph, peptides, start, min(start + at_once, end))
    distribution = np.zeros(energies)
    _finish(table, graph, peptides, best, distribution)
    return best, distribution


class _Table(NamedTuple):
    """The dynamic-programming table, whose rows are reused in a ring.

    A node's row sums the paths that reach it, by falling score. Scores that are multiples of
    `_LINE` begin a cache line in every row, so a step without an edge score reads whole lines.
    """

    cells: Any
    forward: Int32s
    backward: Int32s
    lowest: int
    one: Any
    probability: Any
    """The probability of each inner step."""
    row: Int32s
    """[node]: where its row begins, with `_WIDEST` zeros for the scores that no path reaches."""
    origin: Int32s
    """[node]: score s is in cell `origin` - s. It is `UNREACHABLE` for a node without cells."""
    offset: Int32s
    """[node]: minus the highest score that is summed, before the node's own is added."""
    width: Int32s
    """[node]: the number of scores from that one down to the last that can reach `lowest`."""
    source: Int32s
    """[step * `_LANES` + node of the run]: the cell that the step reads from. This is scratch."""
    unfinished: Ints
    """The nodes of the run that still have cells to fill. This is scratch."""


@leaf
def _rounded_up(score: int) -> int:
    return (score + _LINE - 1) & -_LINE


@leaf
def _place_rows(table: _Table, graph: Graph, ring: int, stride: int) -> None:
    """Give cells to the nodes through which a path can reach the lowest score asked for."""
    for node in range(len(graph.node)):
        table.row[node] = np.int32(node & (ring - 1)) * np.int32(stride)
    for node in range(len(graph.node)):
        arrival, least = table.forward[node] - graph.node[node], table.lowest - table.backward[node]
        origin = table.row[node] + _WIDEST + _rounded_up(table.forward[node])
        table.origin[node] = origin if arrival >= least else UNREACHABLE
        table.offset[node] = -_rounded_up(arrival)
        table.width[node] = _rounded_up(arrival) - least + 1 if arrival >= least else 0


@leaf
def _best_from_start(graph: Graph, peptides: RandomPeptides, best: Int32s) -> None:
    """Fill in the best score of a path up to and including each node."""
    steps = peptides.inner.nominal_mass
    for step, mass in enumerate(peptides.first.nominal_mass):
        if mass < graph.parent_mass:
            node = graph.margin + mass
            best[node] = max(best[node], graph.first_edge[step] + graph.node[node])
    # Nodes closer than the lightest step do not depend on each other.
    end = graph.margin + graph.parent_mass
    for node in range(graph.margin + 1, end, min(_LANES, steps[0])):
        top = simd.splat(np.int32(UNREACHABLE), _LANES)
        for step in range(len(steps)):
            edge = simd.load(graph.inner_edge[step], node, top)
            top = simd.maximum(top, simd.add(simd.load(best, node - steps[step], top), edge))
        top = simd.add(top, simd.load(graph.node, node, top))
        simd.store(best, node, simd.maximum(top, simd.load(best, node, top)))


@leaf
def _best_to_end(graph: Graph, peptides: RandomPeptides, best: Int32s) -> None:
    """Fill in the best score of a path from and including each node."""
    steps = peptides.inner.nominal_mass
    end = graph.margin + graph.parent_mass
    for step, mass in enumerate(peptides.last.nominal_mass):
        if mass < graph.parent_mass:
            best[end - mass] = max(best[end - mass], graph.last_edge[step] + graph.node[end - mass])
    for node in range(end - _LANES, graph.margin - _LANES, -min(_LANES, steps[0])):
        top = simd.splat(np.int32(UNREACHABLE), _LANES)
        for step in range(len(steps)):
            edge = simd.load(graph.inner_edge[step], node + steps[step], top)
            top = simd.maximum(top, simd.add(simd.load(best, node + steps[step], top), edge))
        top = simd.add(top, simd.load(graph.node, node, top))
        simd.store(best, node, simd.maximum(top, simd.load(best, node, top)))


@leaf
def _fill_rows(table: _Table, graph: Graph, peptides: RandomPeptides, start: int, end: int) -> None:
    """Fill in the rows of a run of nodes, which is no longer than the lightest step.

    Cells beyond a row's `width` are left with stale sums, which only ever feed other such cells.
    """
    count, done, zero = 0, 0, table.one - table.one
    for node in range(start, end):
        table.unfinished[np.uint64(count)] = node
        count += table.width[np.uint64(node)] > 0
    for node in table.unfinished[:count]:
        simd.store(table.cells, table.row[np.uint64(node)] + _WIDEST, simd.splat(zero, _LINE))
    while count:
        _find_sources(table, graph, peptides.inner, start, done)
        nodes, count = table.unfinished[:count], 0
        for node in nodes:
            at = np.uint64(node)
            target = table.origin[at] - graph.node[at] + table.offset[at] + done
            left = table.width[at] - done
            if left > _LANES:
                _sum_steps(table, node - start, target, simd.splat(zero, _WIDEST))
            elif left > _LINE:
                _sum_steps(table, node - start, target, simd.splat(zero, _LANES))
            else:
                _sum_steps(table, node - start, target, simd.splat(zero, _LINE))
            table.unfinished[np.uint64(count)] = node
            count += left > _WIDEST
        done += _WIDEST
    if start - graph.margin <= peptides.first.nominal_mass[-1]:
        _add_first_steps(table, graph, peptides.first, start, end)


@leaf
def _find_sources(table: _Table, graph: Graph, inner: PathSteps, start: int, done: int) -> None:
    """Fill in `source` for the nodes from `start`, whose first `done` scores are summed."""
    offset = simd.splat(np.int32(done), _LANES)
    offset = simd.add(offset, simd.load(table.offset, start, offset))
    for step, mass in enumerate(inner.nominal_mass):
        source = simd.add(offset, simd.load(graph.inner_edge[step], start, offset))
        source = simd.add(source, simd.load(table.origin, start - mass, offset))
        source = simd.maximum(source, simd.load(table.row, start - mass, offset))
        simd.store(table.source, step * _LANES, source)


@leaf
def _sum_steps(table: _Table, lane: int, target: int, total: Any) -> None:
    """Fill in one SIMD vector of a row's cells, summing over the inner steps into the node."""
    for step in range(len(table.probability)):
        paths = simd.load(table.cells, table.source[np.uint64(step * _LANES + lane)], total)
        total = simd.add_scaled(total, paths, table.probability[step])
    simd.store(table.cells, target, total)


@leaf
def _add_first_steps(table: _Table, graph: Graph, first: PathSteps, start: int, end: int) -> None:
    """Add the paths of one step to the rows of the nodes from `start` to `end`."""
    for step, mass in enumerate(first.nominal_mass):
        node, score = graph.margin + mass, graph.first_edge[step]
        if start <= node < end and score + table.backward[node] >= table.lowest:
            cell = table.origin[node] - graph.node[node] - score
            table.cells[cell] += first.probability[step] * table.one


@leaf
def _finish(
    table: _Table, graph: Graph, peptides: RandomPeptides, best: int, distribution: Floats
) -> None:
    """Add the paths that each last step completes to `distribution`."""
    for step, mass in enumerate(peptides.last.nominal_mass):
        if mass < graph.parent_mass:
            node = graph.margin + graph.parent_mass - mass
            needed = best - graph.last_edge[step]
            weight = peptides.last.probability[step] / table.one
            for energy in range(needed - table.forward[node], len(distribution)):
                distribution[energy] += table.cells[table.origin[node] - needed + energy] * weight
