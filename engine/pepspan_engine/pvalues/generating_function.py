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
from pepspan_engine.runtime.jit import kernel, leaf

UNREACHABLE = -(1 << 28)
"""The score of a node that no path reaches."""
_LANES, _HALF_LANES = 32, 16
_NODES_AT_ONCE, _FEW_NODES = 64, 12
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

    # Rows are reused in a ring. Each begins with a vector of zeros, for steps that lose too much.
    energies = best - lowest + 1
    stride = _LANES + (energies + _HALF_LANES - 1) // _HALF_LANES * _HALF_LANES
    ring, longest_step = 1, max(graph.margin - _LANES, peptides.last.nominal_mass[-1])
    while ring <= longest_step:
        ring *= 2
    shape, kind = (len(peptides.inner.mass), _NODES_AT_ONCE), type(one)
    table = _Table(
        np.zeros(ring * stride + _LANES, kind),
        ring - 1,
        stride,
        forward,
        backward,
        lowest,
        one,
        peptides.inner.probability.astype(kind),
        np.empty(shape, np.int32),
        np.empty(shape, np.int32),
        np.empty(_NODES_AT_ONCE, np.int64),
    )
    _fill(table, graph, peptides)
    distribution = np.zeros(energies)
    _finish(table, graph, peptides, best, distribution)
    return best, distribution


class _Table(NamedTuple):
    """The dynamic-programming table, whose rows are reused in a ring.

    Cell d of a node's row sums the paths that reach the node d below its best score, `forward`.
    """

    cells: Any
    ring_mask: int
    stride: int
    forward: Int32s
    backward: Int32s
    lowest: int
    one: Any
    probability: Any
    """The probability of each inner step. The later fields are scratch for one run of nodes."""
    source: Int32s
    """[step, node]: the row that the step comes from."""
    loss: Int32s
    """[step, node]: how far the step falls short of the best path into the node."""
    live: Ints
    """The nodes of the run through which a path can still reach `lowest`."""


@leaf
def _row(table: _Table, node: int) -> int:
    """Return the index in `cells` at which a node's row begins."""
    return (node & table.ring_mask) * table.stride + _LANES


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
def _fill(table: _Table, graph: Graph, peptides: RandomPeptides) -> None:
    """Fill in the rows of all nodes through which a path can reach the lowest score asked for."""
    end = graph.margin + graph.parent_mass
    for start in range(graph.margin + 1, end, _NODES_AT_ONCE):
        size, count = min(_NODES_AT_ONCE, end - start), 0
        best, own = table.forward[start : start + size], graph.node[start : start + size]
        rest = table.backward[start : start + size]
        for place in range(size):
            table.live[np.uint64(count)] = place
            count += best[place] + rest[place] - own[place] >= table.lowest
        for step in range(len(table.probability) if count else 0):
            first = start - peptides.inner.nominal_mass[step]
            before, edge = table.forward[first:], graph.inner_edge[step, start:]
            source, loss = table.source[step], table.loss[step]
            # For a good match few nodes are live. Otherwise all are done, by vector instructions.
            for place in table.live[: count if count < _FEW_NODES else 0]:
                at = np.uint64(place)
                shortfall = np.int32(best[at] - own[at] - before[at] - edge[at])
                source[at], loss[at] = _row(table, first + place), max(shortfall, np.int32(0))
            for place in range(0 if count < _FEW_NODES else size):
                shortfall = np.int32(best[place] - own[place] - before[place] - edge[place])
                source[place], loss[place] = _row(table, first + place), max(shortfall, np.int32(0))
        for place in table.live[:count]:
            _fill_row(table, start + place, np.uint64(place), graph, peptides.first)


@leaf
def _fill_row(table: _Table, node: int, place: np.uint64, graph: Graph, first: PathSteps) -> None:
    """Fill in one node's row from the rows of its predecessors.

    Cells from `width` on are left with stale sums, which only ever feed other such cells.
    """
    row, arrival = _row(table, node), table.forward[node] - graph.node[node]
    width, zero, cell = arrival + table.backward[node] - table.lowest + 1, table.one - table.one, 0
    while width - cell > _HALF_LANES:
        _sum_steps(table, place, row, cell, simd.splat(zero, _LANES))
        cell += _LANES
    if cell < width:
        _sum_steps(table, place, row, cell, simd.splat(zero, _HALF_LANES))
    if node - graph.margin <= first.nominal_mass[-1]:
        for step in range(len(first.mass)):
            loss = arrival - graph.first_edge[step]
            if first.nominal_mass[step] == node - graph.margin and loss < width:
                table.cells[row + loss] += first.probability[step] * table.one


@leaf
def _sum_steps(table: _Table, place: np.uint64, row: int, cell: int, total: Any) -> None:
    """Fill in one SIMD vector of a row's cells, summing over the inner steps into the node."""
    for step in range(len(table.probability)):
        source = table.source[step, place] + max(cell - table.loss[step, place], -_LANES)
        paths = simd.load(table.cells, source, total)
        total = simd.add_scaled(total, paths, table.probability[step])
    simd.store(table.cells, row + cell, total)


@leaf
def _finish(
    table: _Table, graph: Graph, peptides: RandomPeptides, best: int, distribution: Floats
) -> None:
    """Add the paths that each last step completes to `distribution`."""
    for step, mass in enumerate(peptides.last.nominal_mass):
        if mass < graph.parent_mass:
            node = graph.margin + graph.parent_mass - mass
            loss = best - table.forward[node] - graph.last_edge[step]
            weight = peptides.last.probability[step] / table.one
            for energy in range(loss, len(distribution)):
                distribution[energy] += table.cells[_row(table, node) + energy - loss] * weight
