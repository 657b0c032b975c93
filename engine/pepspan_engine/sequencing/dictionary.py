"""One query's dictionary: its size, its profile, and its reconstructions, rescored."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.matching import Batch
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
from pepspan_engine.scoring.tables import Tables
from pepspan_engine.scoring.vectors import POINTS_PER_NAT
from pepspan_engine.sequencing.enumeration import Demands, Paths, enumerate_paths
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
"""A path further below the best is a billion times less likely, and adds nothing to a profile."""


class Question(NamedTuple):
    """All that is known of one query."""

    query: int
    charge: int
    peaks: PeakList
    partners: Partners
    evidence: Evidence
    nominal_masses: Ints
    low: Floats
    """With `high`: the ranges in which its residues' summed mass may lie."""
    high: Floats


class Reconstructions(NamedTuple):
    """Best first, by `score`: the likelihood, and the probability of such residues, in nats."""

    paths: Paths
    likelihood: Floats
    score: Floats
    is_whole: bool


def questions(batch: Batch, tables: Tables, spelling: Spelling) -> Iterator[Question]:
    """Yield one for each query that has peaks."""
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
            yield Question(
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
    """It may reach deeper."""

    @staticmethod
    def of(question: Question, spelling: Spelling, probability: float) -> "Dictionary | None":
        """A probability of 0 asks for all that is plausible. None if no peptide has the mass."""
        best, depth, lattice = _explore(
            question.evidence, question.nominal_masses, spelling, probability
        )
        return None if best < NO_PEPTIDE else Dictionary(spelling, best, best - depth, lattice)

    @cached_property
    def _own(self) -> Lattice:
        return self.lattice._replace(depth=self.best - self.threshold)

    def counts(self) -> Floats:
        """Return how many peptides there are of each energy; exactly, up to 2 ** 53."""
        return completions(self._own, np.ones(len(self.lattice.step)))[START]

    def probabilities(self, parent_mass: int | None = None) -> Floats:
        """Return the summed probability of each energy: of all peptides, or of one nominal mass."""
        return completions(self._own, self._weights(parent_mass))[START]

    def profile(self) -> Floats:
        """Return, by nominal mass, the share of the peptides that have a cut there (Kim 4.2)."""
        return self._by_mass(node_shares(self._own, np.ones(len(self.lattice.step))))

    def site_probabilities(self, parent_mass: int | None) -> Floats:
        """Return the profile in which each peptide of that nominal mass counts as much as it is
        probable, given the spectrum. Raw scores are log-odds, so nothing has to be fitted."""
        return self._by_mass(node_shares(*self._posterior(parent_mass)))

    def log_evidence(self) -> float:
        """Return the log of the odds of all peptides, weighted by their probabilities."""
        return self.best / POINTS_PER_NAT + np.log(completions(*self._posterior(None))[START, 0])

    def _posterior(self, parent_mass: int | None) -> tuple[Lattice, Floats]:
        lattice = self.lattice
        weight = self._weights(parent_mass) * np.exp(-lattice.regret / POINTS_PER_NAT)
        return lattice._replace(depth=0, regret=np.zeros_like(lattice.regret)), weight

    def paths(self, demands: Demands, most: int) -> tuple[Paths, bool]:
        return enumerate_paths(self._own, self.spelling, demands, most)

    def _weights(self, parent_mass: int | None) -> Floats:
        lattice, weight = self.lattice, self.spelling.probability[self.lattice.step]
        if parent_mass is not None:
            weight[
                (lattice.source == START) & (lattice.parent_mass[lattice.target] != parent_mass)
            ] = 0
        return weight

    def _by_mass(self, shares: Floats) -> Floats:
        size = self.lattice.parent_mass.max()
        return np.minimum(np.bincount(self.lattice.nominal_mass[2:], shares[2:], size), 1.0)


def rescored(
    question: Question, paths: Paths, is_whole: bool, alphabet: Alphabet, tables: Tables
) -> Reconstructions:
    """A raw score may count one peak as a prefix and as a suffix. Here no peak serves two ions."""
    query, charge, peaks, partners = question[:4]
    annotations = make_annotations(
        peaks, charge, tables, partners, query, paths.peptidoforms.shape[1]
    )
    likelihood = _likelihoods(paths, annotations, alphabet)
    score = likelihood + paths.log_probability
    order = np.argsort(-score, kind="stable")
    return Reconstructions(
        Paths._make(c[order] for c in paths), likelihood[order], score[order], is_whole
    )


@kernel
def _explore(
    evidence: Evidence, masses: Ints, spelling: Spelling, probability: float
) -> tuple[int, int, Lattice]:
    graphs, depth = make_graphs(evidence, masses, spelling.peptides), PLAUSIBLE_ENERGY
    best = max(best_of(graphs, spelling.peptides), NO_PEPTIDE - 1)
    if probability > 0 and best >= NO_PEPTIDE:
        depth = len(probabilities_down_to(graphs, spelling.peptides, best, probability)) - 1
    return best, depth, make_lattice(graphs, spelling.peptides, best, max(depth, PLAUSIBLE_ENERGY))


@kernel
def _likelihoods(paths: Paths, annotations: FragmentAnnotations, alphabet: Alphabet) -> Floats:
    likelihood = np.empty(len(paths.length))
    for row, length in enumerate(paths.length):
        ladder = ladder_of(paths.peptidoforms[row][: length + 2], alphabet)
        likelihood[row] = summed_likelihood(annotations, ladder)
    return likelihood
