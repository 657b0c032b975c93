"""Writing out the paths of a lattice that have the accurate precursor mass, best first."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.sequencing.lattice import END, START, Lattice
from pepspan_engine.sequencing.spelling import Spelling

_EDGES_PER_PEPTIDOFORM, _LEAST_EDGES = 2_000, 2_000_000
"""The work allowed. A precursor that few paths fit would otherwise be sought among billions."""

_ROUNDING = 1e-7


class Demands(NamedTuple):
    """What a path needs beside its score: a summed mass in one of the closed ranges, and so on."""

    low: Floats
    high: Floats
    most_mods: int


class Paths(NamedTuple):
    peptidoforms: Bytes
    length: Ints
    energy: Ints
    log_probability: Floats
    mass: Floats
    """Of the residues, without water."""


class _Trail(NamedTuple):
    """The path being tried. Element i is of its first i steps, or of the step that follows them."""

    edge: Ints
    energy_left: Ints
    mods: Ints
    mass: Floats


def enumerate_paths(
    lattice: Lattice, spelling: Spelling, demands: Demands, most: int
) -> tuple[Paths, bool]:
    """Return up to `most` paths in order of energy, and whether those are all."""
    lightest = min(steps.nominal_mass[0] for steps in spelling.peptides)
    longest = lattice.nominal_mass.max() // lightest + 1
    # One more than is wanted tells whether there are more.
    columns = (np.empty(most + 1, kind) for kind in (np.int64, np.int64, np.float64, np.float64))
    out = Paths._make([np.zeros((most + 1, longest + 2), np.uint8), *columns])
    first_edge = np.zeros(len(lattice.nominal_mass), np.int64)
    nodes, firsts = np.unique(lattice.source, return_index=True)
    first_edge[nodes] = firsts
    work = max(_EDGES_PER_PEPTIDOFORM * most, _LEAST_EDGES)
    count, is_whole = _enumerate(lattice, first_edge, spelling, demands, work, out)
    return Paths._make(column[: min(count, most)] for column in out), is_whole


@kernel
def _enumerate(
    lattice: Lattice, first_edge: Ints, spelling: Spelling, demands: Demands, work: int, out: Paths
) -> tuple[int, bool]:
    lightest, heaviest = _masses_left(lattice, spelling.mass)
    room = out.peptidoforms.shape[1]
    trail = _Trail(
        np.zeros(room, np.int64), np.zeros(room, np.int64), np.zeros(room, np.int64), np.zeros(room)
    )
    count = 0
    for energy in range(lattice.depth + 1):
        at, trail.edge[0], trail.energy_left[0] = 0, first_edge[START] - 1, energy
        while at >= 0:
            trail.edge[at] += 1
            edge, node = trail.edge[at], lattice.target[trail.edge[at - 1]] if at else START
            if edge == len(lattice.source) or lattice.source[edge] != node:
                at -= 1
                continue
            if (work := work - 1) < 0:
                return count, False
            step, target = lattice.step[edge], lattice.target[edge]
            left, mods = (
                trail.energy_left[at] - lattice.regret[edge],
                trail.mods[at] + spelling.variable_mods[step],
            )
            mass = trail.mass[at] + spelling.mass[step]
            if left < 0 or mods > demands.most_mods:
                continue
            if not _may_fit(demands, mass + lightest[target, left], mass + heaviest[target, left]):
                continue
            if target == END:
                out.energy[count], out.mass[count] = energy, mass
                _write(out, count, trail.edge[: at + 1], lattice, spelling)
                if (count := count + 1) == len(out.length):
                    return count, False
            else:
                at += 1
                trail.edge[at], trail.energy_left[at] = first_edge[target] - 1, left
                trail.mods[at], trail.mass[at] = mods, mass
    return count, True


@kernel
def _masses_left(lattice: Lattice, mass: Floats) -> tuple[Floats, Floats]:
    """Return, by [node, energy], the least and the greatest mass of a way on to `END`."""
    shape = (len(lattice.nominal_mass), lattice.depth + 1)
    lightest, heaviest = np.full(shape, np.inf), np.full(shape, -np.inf)
    lightest[END, 0] = heaviest[END, 0] = 0.0
    for edge, regret in enumerate(lattice.regret):
        source, target, own = lattice.source[edge], lattice.target[edge], mass[lattice.step[edge]]
        for energy in range(regret, lattice.depth + 1):
            lightest[source, energy] = min(
                lightest[source, energy], lightest[target, energy - regret] + own
            )
            heaviest[source, energy] = max(
                heaviest[source, energy], heaviest[target, energy - regret] + own
            )
    return lightest, heaviest


@leaf
def _may_fit(demands: Demands, lightest: float, heaviest: float) -> bool:
    for window, low in enumerate(demands.low):
        if lightest - _ROUNDING <= demands.high[window] and heaviest + _ROUNDING >= low:
            return True
    return False


@leaf
def _write(out: Paths, row: int, edges: Ints, lattice: Lattice, spelling: Spelling) -> None:
    length, log_probability = len(edges), 0.0
    for slot, edge in enumerate(edges):
        out.peptidoforms[row, slot + 1] = spelling.residue[lattice.step[edge]]
        log_probability += np.log(spelling.probability[lattice.step[edge]])
    out.peptidoforms[row, 0] = spelling.terminus[lattice.step[edges[0]]]
    out.peptidoforms[row, length + 1] = spelling.terminus[lattice.step[edges[length - 1]]]
    out.length[row], out.log_probability[row] = length, log_probability
