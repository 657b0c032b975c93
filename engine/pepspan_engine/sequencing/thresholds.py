"""The spectrum graphs of a query's nominal masses, and the score threshold of its dictionary."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import WATER
from pepspan_engine.pvalues.edges import Evidence, make_graph
from pepspan_engine.pvalues.generating_function import (
    UNREACHABLE,
    Graph,
    best_scores,
    score_distribution,
)
from pepspan_engine.pvalues.random_peptides import RandomPeptides, total_probabilities
from pepspan_engine.runtime.arrays import Floats, Ints, offsets_of
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.spectra.queries import Windows

NO_PEPTIDE = UNREACHABLE // 2
"""A bound on best scores: one below it means that no path has the mass."""


class AdmittedMasses(NamedTuple):
    """For each query, the ranges of its residues' summed mass, and the nominal masses in them."""

    window_offsets: Ints
    low: Floats
    high: Floats
    mass_offsets: Ints
    nominal_mass: Ints


def admitted_masses(windows: Windows, sizes: Ints, peptides: RandomPeptides) -> AdmittedMasses:
    """Return the mass ranges and the nominal masses that each query's precursor windows admit.

    `sizes` are the lengths of the score vectors; every nominal mass stays below its query's.
    """
    order = np.lexsort((windows.low, windows.query))
    query, low, high = windows.query[order], windows.low[order] - WATER, windows.high[order] - WATER
    # Each step's mass is rounded on its own, so a sum may be rounded up or down.
    first, inner, last = peptides
    ratio = inner.nominal_mass / inner.mass
    least, most = (
        mass * rate + sum(bound(end.nominal_mass - end.mass * rate) for end in (first, last))
        for mass, rate, bound in ((low, ratio.min(), np.min), (high, ratio.max(), np.max))
    )
    start = np.maximum(np.ceil(least - 1e-6), 1).astype(np.int64)
    counts = np.maximum(np.minimum(most + 1e-6, sizes[query] - 1).astype(np.int64) + 1 - start, 0)
    masses = np.arange(counts.sum()) + np.repeat(start - offsets_of(counts)[:-1], counts)
    owner, masses = np.unique([np.repeat(query, counts), masses], axis=1)
    return AdmittedMasses(
        offsets_of(np.bincount(query, minlength=len(sizes))),
        low,
        high,
        offsets_of(np.bincount(owner, minlength=len(sizes))),
        np.ascontiguousarray(masses),
    )


@kernel
def make_graphs(evidence: Evidence, masses: Ints, peptides: RandomPeptides) -> list[Graph]:
    """Return a spectrum graph for each nominal parent mass."""
    return [make_graph(evidence, mass, peptides) for mass in masses]


@kernel
def best_of(graphs: list[Graph], peptides: RandomPeptides) -> int:
    """Return the best score of a path in any of the graphs."""
    best = UNREACHABLE
    for graph in graphs:
        best = max(best, best_scores(graph, peptides)[0])
    return best


@kernel
def probabilities_down_to(
    graphs: list[Graph], peptides: RandomPeptides, best: int, probability: float
) -> Floats:
    """Return the probability of each energy, from the best score down to the threshold.

    The threshold is the first energy at which the sum reaches `probability`, or after which there
    are no more peptides.
    """
    energies, total = 32, 0.0
    while True:
        summed = np.zeros(energies)
        for graph in graphs:
            of_graph = score_distribution(graph, peptides, best - energies + 1)[1]
            for energy in range(len(of_graph)):
                summed[energies - len(of_graph) + energy] += of_graph[energy]
        # The total probability is computed only now, because most dictionaries end earlier.
        if energies == 256:
            for graph in graphs:
                total += total_probabilities(peptides, graph.parent_mass + 1)[-1]
            probability = min(probability, total * (1 - 1e-12))
        tail = 0.0
        for energy in range(energies):
            tail += summed[energy]
            if tail >= probability:
                return summed[: energy + 1]
        energies += 32 if energies < 128 else energies
