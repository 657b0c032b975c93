"""The lattice: one sparse graph of all paths that score within some energy of the best.

An edge's score loss is how much lower the best path through it scores than the best path on from
its source node. The losses along a path add up to its energy, which is how far it scores below the
best.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.pvalues.generating_function import Graph, best_scores
from pepspan_engine.pvalues.random_peptides import RandomPeptides
from pepspan_engine.runtime.arrays import Floats, Int32s, Ints
from pepspan_engine.runtime.jit import kernel, leaf

START, END = 0, 1
"""The nodes at which every path begins and ends."""


class Lattice(NamedTuple):
    """The nodes and edges of a lattice. `source`, `target`, `step` and `score_loss` are by edge.

    An edge comes after all that leave its target, so reading them in order runs from `END` back to
    `START`.
    """

    depth: int
    """The greatest energy of a path that counts."""
    nominal_mass: Ints
    """The nominal mass of the prefix that ends at each node."""
    parent_mass: Ints
    """The nominal parent mass of each node's spectrum graph."""
    source: Ints
    target: Ints
    step: Ints
    """The edge's index into the arrays of `Spelling`."""
    score_loss: Ints


@kernel
def make_lattice(graphs: list[Graph], peptides: RandomPeptides, best: int, depth: int) -> Lattice:
    """Return the edges of all paths that score at least `best - depth` in any of the graphs."""
    first, inner, last = peptides
    nodes = 2
    for graph in graphs:
        nodes += graph.parent_mass
    edges = np.empty(
        (4, nodes * len(inner.mass) + len(graphs) * (len(first.mass) + len(last.mass))), np.int64
    )
    first_edges = np.empty((4, len(graphs) * len(first.mass)), np.int64)
    masses, nodes, count, first_count = np.zeros((2, nodes), np.int64), 2, 0, 0
    for graph in graphs:
        _, forward, backward = best_scores(graph, peptides)
        number = np.full(len(forward), -1, np.int64)
        for at in range(graph.margin + graph.parent_mass - 1, graph.margin, -1):
            slack = forward[at] + backward[at] - graph.node[at] - (best - depth)
            if slack >= 0:
                number[at] = nodes
                masses[0, nodes], masses[1, nodes] = at - graph.margin, graph.parent_mass
                count = _add_edges(edges, count, graph, peptides, backward, number, at, slack)
                nodes += 1
        for step, width in enumerate(first.nominal_mass):
            if width < graph.parent_mass:
                loss = best - graph.first_edge[step] - backward[graph.margin + width]
                if loss <= depth:
                    first_count = _add_edge(
                        first_edges, first_count, START, number[graph.margin + width], step, loss
                    )
    for edge in range(first_count):
        count = _add_edge(
            edges, count, START, first_edges[1, edge], first_edges[2, edge], first_edges[3, edge]
        )
    source, target, steps, score_losses = edges[0], edges[1], edges[2], edges[3]
    return Lattice(
        depth,
        masses[0][:nodes],
        masses[1][:nodes],
        source[:count],
        target[:count],
        steps[:count],
        score_losses[:count],
    )


@leaf
def _add_edge(edges: Ints, count: int, source: int, target: int, step: int, score_loss: int) -> int:
    """Append one edge, and return the new number of edges."""
    edges[0, count], edges[1, count], edges[2, count], edges[3, count] = (
        source,
        target,
        step,
        score_loss,
    )
    return count + 1


@leaf
def _add_edges(
    edges: Ints,
    count: int,
    graph: Graph,
    peptides: RandomPeptides,
    backward: Int32s,
    number: Ints,
    at: int,
    slack: int,
) -> int:
    """Append the edges that leave node `at` and lose at most `slack`; return the new count."""
    first, inner, last = peptides
    onward, left = backward[at] - graph.node[at], graph.margin + graph.parent_mass - at
    for step, width in enumerate(inner.nominal_mass):
        if width < left:
            score_loss = onward - graph.inner_edge[step, at + width] - backward[at + width]
            if score_loss <= slack:
                count = _add_edge(
                    edges, count, number[at], number[at + width], len(first.mass) + step, score_loss
                )
    for step, width in enumerate(last.nominal_mass):
        if width == left and onward - graph.last_edge[step] <= slack:
            last_step = len(first.mass) + len(inner.mass) + step
            count = _add_edge(
                edges, count, number[at], END, last_step, onward - graph.last_edge[step]
            )
    return count


@kernel
def completions(lattice: Lattice, weight: Floats) -> Floats:
    """Return, by [node, energy], the summed weight of the paths on to `END`.

    A path's weight is the product of its edges' weights.
    """
    table = np.zeros((len(lattice.nominal_mass), lattice.depth + 1))
    table[END, 0] = 1.0
    for edge, score_loss in enumerate(lattice.score_loss):
        _add_shifted(
            table[lattice.source[edge]], table[lattice.target[edge]], score_loss, weight[edge]
        )
    return table


@kernel
def node_shares(lattice: Lattice, weight: Floats) -> Floats:
    """Return the weighted share of the paths that pass through each node, by forward-backward."""
    backward = completions(lattice, weight)
    forward, shares = np.zeros(backward.shape), np.zeros(len(backward))
    forward[START, 0] = 1.0
    for edge in range(len(weight) - 1, -1, -1):
        source, target = lattice.source[edge], lattice.target[edge]
        _add_shifted(forward[target], forward[source], lattice.score_loss[edge], weight[edge])
    for node in range(len(shares)):
        within = 0.0
        for energy in range(lattice.depth + 1):
            within += backward[node, energy]
            shares[node] += within * forward[node, lattice.depth - energy]
    total = shares[START]
    for node in range(len(shares)):
        shares[node] /= total
    return shares


@leaf
def _add_shifted(sums: Floats, parts: Floats, score_loss: int, weight: float) -> None:
    """Add `weight * parts` to `sums`, shifted up by `score_loss` energies."""
    shifted = sums[score_loss:]
    for energy in range(len(shifted)):
        shifted[energy] += weight * parts[energy]
