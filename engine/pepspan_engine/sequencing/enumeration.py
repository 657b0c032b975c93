"""Enumerate the paths of a lattice that have the accurate precursor mass, best first."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.sequencing.lattice import END, START, Lattice
from pepspan_engine.sequencing.spelling import Spelling

_EDGES_PER_PEPTIDOFORM, _LEAST_EDGES = 2_000, 2_000_000
"""The limit on the edges visited: so many for each path wanted, and at least so many in all.
Without it, a precursor that few paths fit would be sought among billions."""

_ROUNDING = 1e-7


class PathConstraints(NamedTuple):
    """Limits on a path: closed ranges for its summed mass, and the most variable modifications."""

    low: Floats
    high: Floats
    most_mods: int


class Paths(NamedTuple):
    """Enumerated paths, one a row, as peptidoforms."""

    peptidoforms: Bytes
    length: Ints
    energy: Ints
    """The score points by which each lies below the best path."""
    log_probability: Floats
    """The log of its probability as a random peptide."""
    mass: Floats
    """The summed mass of the residues, without water."""


class _PathStack(NamedTuple):
    """The depth-first search's stack. Element i describes the first i steps, or the next edge."""

    edge: Ints
    energy_left: Ints
    mods: Ints
    mass: Floats


def enumerate_paths(
    lattice: Lattice, spelling: Spelling, constraints: PathConstraints, most: int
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
    count, is_complete = _enumerate(lattice, first_edge, spelling, constraints, work, out)
    return Paths._make(column[: min(count, most)] for column in out), is_complete


@kernel
def _enumerate(
    lattice: Lattice,
    first_edge: Ints,
    spelling: Spelling,
    constraints: PathConstraints,
    work: int,
    out: Paths,
) -> tuple[int, bool]:
    """Write paths in order of energy; return their number and whether that is all.

    It stops when `out` is full, or after `work` edges.
    """
    lightest, heaviest = _masses_left(lattice, spelling.mass)
    width = out.peptidoforms.shape[1]
    stack = _PathStack(
        np.zeros(width, np.int64),
        np.zeros(width, np.int64),
        np.zeros(width, np.int64),
        np.zeros(width),
    )
    count = 0
    for energy in range(lattice.depth + 1):
        at, stack.edge[0], stack.energy_left[0] = 0, first_edge[START] - 1, energy
        while at >= 0:
            stack.edge[at] += 1
            edge, node = stack.edge[at], lattice.target[stack.edge[at - 1]] if at else START
            if edge == len(lattice.source) or lattice.source[edge] != node:
                at -= 1
                continue
            if (work := work - 1) < 0:
                return count, False
            step, target = lattice.step[edge], lattice.target[edge]
            left, mods = (
                stack.energy_left[at] - lattice.score_loss[edge],
                stack.mods[at] + spelling.variable_mods[step],
            )
            mass = stack.mass[at] + spelling.mass[step]
            if left < 0 or mods > constraints.most_mods:
                continue
            if not _may_fit(
                constraints, mass + lightest[target, left], mass + heaviest[target, left]
            ):
                continue
            if target == END:
                out.energy[count], out.mass[count] = energy, mass
                _write_path(out, count, stack.edge[: at + 1], lattice, spelling)
                if (count := count + 1) == len(out.length):
                    return count, False
            else:
                at += 1
                stack.edge[at], stack.energy_left[at] = first_edge[target] - 1, left
                stack.mods[at], stack.mass[at] = mods, mass
    return count, True


@kernel
def _masses_left(lattice: Lattice, mass: Floats) -> tuple[Floats, Floats]:
    """Return, by [node, energy], the least and the greatest mass of a path on to `END`."""
    shape = (len(lattice.nominal_mass), lattice.depth + 1)
    lightest, heaviest = np.full(shape, np.inf), np.full(shape, -np.inf)
    lightest[END, 0] = heaviest[END, 0] = 0.0
    for edge, score_loss in enumerate(lattice.score_loss):
        source, target, step_mass = (
            lattice.source[edge],
            lattice.target[edge],
            mass[lattice.step[edge]],
        )
        for energy in range(score_loss, lattice.depth + 1):
            lightest[source, energy] = min(
                lightest[source, energy], lightest[target, energy - score_loss] + step_mass
            )
            heaviest[source, energy] = max(
                heaviest[source, energy], heaviest[target, energy - score_loss] + step_mass
            )
    return lightest, heaviest


@leaf
def _may_fit(constraints: PathConstraints, lightest: float, heaviest: float) -> bool:
    """Return whether the range from `lightest` to `heaviest` overlaps an admitted mass range."""
    for window, low in enumerate(constraints.low):
        if lightest - _ROUNDING <= constraints.high[window] and heaviest + _ROUNDING >= low:
            return True
    return False


@leaf
def _write_path(out: Paths, row: int, edges: Ints, lattice: Lattice, spelling: Spelling) -> None:
    """Write the path of these edges as one row of `out`."""
    length, log_probability = len(edges), 0.0
    for slot, edge in enumerate(edges):
        out.peptidoforms[row, slot + 1] = spelling.residue[lattice.step[edge]]
        log_probability += np.log(spelling.probability[lattice.step[edge]])
    out.peptidoforms[row, 0] = spelling.terminus[lattice.step[edges[0]]]
    out.peptidoforms[row, length + 1] = spelling.terminus[lattice.step[edges[length - 1]]]
    out.length[row], out.log_probability[row] = length, log_probability
