"""The spectral dictionary of one query: its size, its profile and its rescored reconstructions.

A peptide's energy is the number of score points by which it lies below the best one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.matching import QueryBatch
from pepspan_engine.pvalues.edges import Evidence, gather_evidence
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.scoring.annotations import (
    FragmentAnnotations,
    Partners,
    make_annotations,
    summed_likelihood,
)
from pepspan_engine.scoring.fragments import ladder_of
from pepspan_engine.scoring.tables import ModelTables
from pepspan_engine.scoring.vectors import POINTS_PER_NAT
from pepspan_engine.sequencing.enumeration import PathConstraints, Paths, enumerate_paths
from pepspan_engine.sequencing.lattice import START, Lattice, completions, make_lattice, node_shares
from pepspan_engine.sequencing.spelling import Spelling
from pepspan_engine.sequencing.thresholds import (
    NO_PEPTIDE,
    admitted_masses,
    best_of,
    make_graphs,
    probabilities_down_to,
)
from pepspan_engine.spectra.peaks import PeakList, peaks_of

PLAUSIBLE_ENERGY = 40
"""The greatest energy that a profile takes into account. A path further below the best is a billion
times less likely."""


class SequencingQuery(NamedTuple):
    """One query with all that sequencing needs: its peaks, edge scores and admitted masses."""

    query: int
    charge: int
    peaks: PeakList
    partners: Partners
    evidence: Evidence
    nominal_masses: Ints
    """The nominal parent masses that its precursor windows admit."""
    low: Floats
    """The lower bounds of the ranges in which its residues' summed mass may lie, in daltons."""
    high: Floats


class Reconstructions(NamedTuple):
    """Peptides of a dictionary, in descending order of `score`."""

    paths: Paths
    likelihood: Floats
    """The log-likelihood ratio of the fragments, in nats."""
    score: Floats
    """`likelihood` plus the log-probability of the residues."""
    is_whole: bool
    """False if the enumeration stopped at a limit."""


def questions(
    batch: QueryBatch, tables: ModelTables, spelling: Spelling
) -> Iterator[SequencingQuery]:
    """Yield a `SequencingQuery` for each query of the batch that has peaks."""
    vectors = batch.prepared.rank_vectors
    admitted = admitted_masses(batch.windows, np.diff(vectors.offsets), spelling.peptides)
    for query, charge in enumerate(batch.prepared.queries.charge.tolist()):
        cells, windows, masses = (
            slice(offsets[query], offsets[query + 1])
            for offsets in (vectors.offsets, admitted.window_offsets, admitted.mass_offsets)
        )
        if len((peaks := peaks_of(batch.prepared.peaks, query)).mz):
            evidence = gather_evidence(vectors.prefix[cells], vectors.suffix[cells], peaks, tables)
            ranges = (admitted.low[windows], admitted.high[windows])
            yield SequencingQuery(
                query,
                charge,
                peaks,
                batch.prepared.partners,
                evidence,
                admitted.nominal_mass[masses],
                *ranges,
            )


@dataclass(frozen=True)
class Dictionary:
    """All peptides of the admitted nominal masses that score from `best` down to `threshold`."""

    spelling: Spelling
    best: int
    threshold: int
    lattice: Lattice
    """The paths of those peptides. It may also hold paths below `threshold`."""

    @staticmethod
    def of(query: SequencingQuery, spelling: Spelling, probability: float) -> "Dictionary | None":
        """Return the dictionary of this spectral probability, or None if no peptide has the mass.

        A probability of 0 asks for all peptides up to `PLAUSIBLE_ENERGY`.
        """
        best, depth, lattice = _search_graphs(
            query.evidence, query.nominal_masses, spelling, probability
        )
        return None if best < NO_PEPTIDE else Dictionary(spelling, best, best - depth, lattice)

    @cached_property
    def _within_threshold(self) -> Lattice:
        """The lattice, limited to the paths that reach `threshold`."""
        return self.lattice._replace(depth=self.best - self.threshold)

    def counts(self) -> Floats:
        """Return the number of peptides of each energy, which is exact up to 2 ** 53."""
        return completions(self._within_threshold, np.ones(len(self.lattice.step)))[START]

    def probabilities(self, parent_mass: int | None = None) -> Floats:
        """Return the summed probability of each energy: of all peptides, or of one nominal mass."""
        return completions(self._within_threshold, self._weights(parent_mass))[START]

    def profile(self) -> Floats:
        """Return, by nominal mass, the share of peptides with a fragmentation site there.

        This is the spectral profile of Kim 2012, 4.2.
        """
        return self._by_mass(node_shares(self._within_threshold, np.ones(len(self.lattice.step))))

    def site_probabilities(self, parent_mass: int | None) -> Floats:
        """Return, by nominal mass, the posterior probability of a fragmentation site there.

        It is the profile of the peptides of this nominal parent mass (None: of all), each weighted
        by its probability given the spectrum. Raw scores are log-odds, so nothing has to be fitted.
        """
        return self._by_mass(node_shares(*self._posterior(parent_mass)))

    def log_evidence(self) -> float:
        """Return the log of the peptides' summed odds, each weighted by its prior probability."""
        return self.best / POINTS_PER_NAT + np.log(completions(*self._posterior(None))[START, 0])

    def _posterior(self, parent_mass: int | None) -> tuple[Lattice, Floats]:
        """Return the lattice with its scores moved into the edge weights, and those weights."""
        lattice = self.lattice
        weight = self._weights(parent_mass) * np.exp(-lattice.score_loss / POINTS_PER_NAT)
        return lattice._replace(depth=0, score_loss=np.zeros_like(lattice.score_loss)), weight

    def paths(self, constraints: PathConstraints, most: int) -> tuple[Paths, bool]:
        """Return the best `most` paths within the constraints, and whether there are no more."""
        return enumerate_paths(self._within_threshold, self.spelling, constraints, most)

    def _weights(self, parent_mass: int | None) -> Floats:
        """Return each edge's probability, with 0 for first edges into other parent masses."""
        lattice, weight = self.lattice, self.spelling.probability[self.lattice.step]
        if parent_mass is not None:
            weight[
                (lattice.source == START) & (lattice.parent_mass[lattice.target] != parent_mass)
            ] = 0
        return weight

    def _by_mass(self, shares: Floats) -> Floats:
        """Return the nodes' shares, summed by nominal mass."""
        size = self.lattice.parent_mass.max()
        return np.minimum(np.bincount(self.lattice.nominal_mass[2:], shares[2:], size), 1.0)


def rescored(
    sequencing_query: SequencingQuery,
    paths: Paths,
    is_complete: bool,
    alphabet: Alphabet,
    tables: ModelTables,
) -> Reconstructions:
    """Return the paths ranked by their fragment likelihood and their residues' probability.

    A raw score may count one peak as both a prefix and a suffix ion. Here no peak serves two ions.
    """
    query, charge, peaks, partners = sequencing_query[:4]
    annotations = make_annotations(
        peaks, charge, tables, partners, query, paths.peptidoforms.shape[1]
    )
    likelihood = _likelihoods(paths, annotations, alphabet)
    score = likelihood + paths.log_probability
    order = np.argsort(-score, kind="stable")
    return Reconstructions(
        Paths._make(c[order] for c in paths), likelihood[order], score[order], is_complete
    )


@kernel
def _search_graphs(
    evidence: Evidence, masses: Ints, spelling: Spelling, probability: float
) -> tuple[int, int, Lattice]:
    """Return the best score, the energy at which the dictionary ends, and the lattice."""
    graphs, depth = make_graphs(evidence, masses, spelling.peptides), PLAUSIBLE_ENERGY
    best = max(best_of(graphs, spelling.peptides), NO_PEPTIDE - 1)
    if probability > 0 and best >= NO_PEPTIDE:
        depth = len(probabilities_down_to(graphs, spelling.peptides, best, probability)) - 1
    return best, depth, make_lattice(graphs, spelling.peptides, best, max(depth, PLAUSIBLE_ENERGY))


@kernel
def _likelihoods(paths: Paths, annotations: FragmentAnnotations, alphabet: Alphabet) -> Floats:
    """Return the log-likelihood ratio of each path's fragments."""
    likelihood = np.empty(len(paths.length))
    for row, length in enumerate(paths.length):
        ladder = ladder_of(paths.peptidoforms[row][: length + 2], alphabet)
        likelihood[row] = summed_likelihood(annotations, ladder)
    return likelihood
