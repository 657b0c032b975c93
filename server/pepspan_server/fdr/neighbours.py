"""The accepted peptides that bear on a novel one: a junction's neighbours, a variant's parent.

Neighbours lie in the open frames that lead to a junction and from it.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.digestion import SEPARATOR, STOP
from pepspan_engine.runtime.arrays import Bools, Bytes, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_indexer.genome.strands import residues_at
from pepspan_indexer.lookup.kmer_hits import make_sought_kmers, scan

_REACH = 200
"""The most residues of an open frame that are read on each side of a spliced peptide."""


class OpenFrames(NamedTuple):
    """A genome's six frames, in which neighbours are sought."""

    residues: Bytes
    chemistry: Chemistry
    pool: Executor

    def have_neighbours(self, spliced: Matches, accepted: Matches) -> Bools:
        """Return, by spliced match, whether its shorter and its longer half have a neighbour.

        A neighbour lies wholly beyond the peptide, so the two share no evidence. Decoys have real
        halves, and are treated like targets.
        """
        distinct = np.unique(accepted.scores["peptide_hash"], return_index=True)[1]
        sequences = map(self.chemistry.sequence, accepted.take(distinct).trimmed_peptidoforms())
        facts = spliced.scores
        before = self._open_frames(facts["first_base"] - 3, -1)[:, ::-1]
        flanks = np.stack([before, self._open_frames(facts["end_base"], 1)], axis=1)
        flanks = np.pad(flanks, ((0, 0), (0, 0), (1, 1)), constant_values=SEPARATOR)
        text = np.frombuffer(flanks.tobytes(), np.uint8)
        sought = make_sought_kmers(list(sequences), lambda length: length)
        found = np.zeros(flanks.shape[:2], bool)
        for positions in scan(text, sought, self.pool, lambda hits: hits.position):
            found.flat[positions // flanks.shape[2]] = True
        is_prefix_longer = 2 * facts["bases_before_intron"] > 3 * facts["length"]
        return np.where(is_prefix_longer[:, None], found[:, ::-1], found)

    def _open_frames(self, bases: Ints, step: int) -> Bytes:
        """Return the residues from each codon on, in one direction, blanked from the first stop."""
        first = residues_at(bases, self.residues)
        rows = self.residues.take(first[:, None] + step * np.arange(_REACH), mode="clip")
        is_closed = np.logical_or.accumulate((rows == STOP) | (rows == SEPARATOR), axis=1)
        return np.where(is_closed, np.uint8(SEPARATOR), rows)


def have_parents(variants: Matches, accepted: Matches, chemistry: Chemistry) -> Bools:
    """Return which variants share their length, and their first or last half, with one accepted.

    One changed residue leaves a half as it is. Decoys are treated like targets.
    """

    def halves(matches: Matches) -> Iterator[set[str]]:
        for peptidoform in matches.trimmed_peptidoforms():
            sequence = chemistry.sequence(peptidoform).replace("I", "L")
            half, size = len(sequence) // 2, len(sequence)
            yield {sequence[:half].ljust(size), sequence[-half:].rjust(size)}

    distinct = np.unique(accepted.scores["peptide_hash"], return_index=True)[1]
    known = set[str]().union(*halves(accepted.take(distinct)))
    return np.array([not known.isdisjoint(own) for own in halves(variants)], bool)
