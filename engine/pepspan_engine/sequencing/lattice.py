"""All paths that score within some energy of the best, as one sparse graph.

An edge's regret is what taking it costs against the best way on from its node. The regrets along a
path add up to its energy, which is how far it scores below the best.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.pvalues.generating_function import Graph, best_scores
from pepspan_engine.pvalues.random_peptides import RandomPeptides
from pepspan_engine.runtime.arrays import Floats, Int32s, Ints
from pepspan_engine.runtime.jit import kernel, leaf

START, END = 0, 1


class Lattice(NamedTuple):
    """`source`, `target`, `step` and `regret` are by edge. An edge comes after all that leave its
    target, so reading them in order runs from `END` back to `START`."""

    depth: int
    """The greatest energy that is of interest."""
    nominal_mass: Ints
    """By node: of the prefix that ends there."""
    parent_mass: Ints
    """By node: that of its graph."""
    source: Ints
    target: Ints
    step: Ints
    regret: Ints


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
    openings = np.empty((4, len(graphs) * len(first.mass)), np.int64)
    masses, nodes, count, opened = np.zeros((2, nodes), np.int64), 2, 0, 0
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
                regret = best - graph.first_edge[step] - backward[graph.margin + width]
                if regret <= depth:
                    opened = _add(
                        openings, opened, START, number[graph.margin + width], step, regret
                    )
    for edge in range(opened):
        count = _add(edges, count, START, openings[1, edge], openings[2, edge], openings[3, edge])
    source, target, steps, regrets = edges[0], edges[1], edges[2], edges[3]
    return Lattice(
        depth,
        masses[0][:nodes],
        masses[1][:nodes],
        source[:count],
        target[:count],
        steps[:count],
        regrets[:count],
    )


@leaf
def _add(edges: Ints, count: int, source: int, target: int, step: int, regret: int) -> int:
    edges[0, count], edges[1, count], edges[2, count], edges[3, count] = (
        source,
        target,
        step,
        regret,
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
    first, inner, last = peptides
    onward, left = backward[at] - graph.node[at], graph.margin + graph.parent_mass - at
    for step, width in enumerate(inner.nominal_mass):
        if width < left:
            regret = onward - graph.inner_edge[step, at + width] - backward[at + width]
            if regret <= slack:
                count = _add(
                    edges, count, number[at], number[at + width], len(first.mass) + step, regret
                )
    for step, width in enumerate(last.nominal_mass):
        if width == left and onward - graph.last_edge[step] <= slack:
            own = len(first.mass) + len(inner.mass) + step
            count = _add(edges, count, number[at], END, own, onward - graph.last_edge[step])
    return count


@kernel
def completions(lattice: Lattice, weight: Floats) -> Floats:
    """Return, by [node, energy], the sum over the ways on to `END` of their edges' product."""
    table = np.zeros((len(lattice.nominal_mass), lattice.depth + 1))
    table[END, 0] = 1.0
    for edge, regret in enumerate(lattice.regret):
        _spread(table[lattice.source[edge]], table[lattice.target[edge]], regret, weight[edge])
    return table


@kernel
def node_shares(lattice: Lattice, weight: Floats) -> Floats:
    """Return the weighted share of the paths that pass each node, by forward-backward."""
    backward = completions(lattice, weight)
    forward, shares = np.zeros(backward.shape), np.zeros(len(backward))
    forward[START, 0] = 1.0
    for edge in range(len(weight) - 1, -1, -1):
        source, target = lattice.source[edge], lattice.target[edge]
        _spread(forward[target], forward[source], lattice.regret[edge], weight[edge])
    for node in range(len(shares)):
        within = 0.0
        for energy in range(lattice.depth + 1):
            within += backward[node, energy]
            shares[node] += within * forward[node, lattice.depth - energy]
    everything = shares[START]
    for node in range(len(shares)):
        shares[node] /= everything
    return shares


@leaf
def _spread(sums: Floats, parts: Floats, regret: int, weight: float) -> None:
    shifted = sums[regret:]
    for energy in range(len(shifted)):
        shifted[energy] += weight * parts[energy]
