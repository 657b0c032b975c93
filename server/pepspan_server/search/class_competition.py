"""The contest between classes: a spectrum goes to a novel peptide only if nothing plainer will do.

Targets and decoys meet the same tests, which keeps the two comparable within a class.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.matching import Matcher
from pepspan_engine.runtime.arrays import Bools, Floats
from pepspan_engine.scoring.alternatives import (
    NATS_PER_PENALTY,
    AlternativeScorer,
    CanonicalSpace,
    CommonShifts,
    NovelHits,
    best_alternatives,
)
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.search_space.budget import Origin, Pass, Penalties
from pepspan_engine.search_space.candidates import KmerHits, reverse
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.peaks import prepare_peaks
from pepspan_engine.statistics.features import likelihood_of
from pepspan_indexer.index import Index
from pepspan_indexer.lookup.kmer_hits import longest_kmer_hits, make_sought_kmers, scan
from pepspan_indexer.lookup.places import substituted_places
from pepspan_server.search.spaces import ClassSpace
from pepspan_server.settings import Substitution

_EVALUE_MARGIN, _DECISIVE_LEAD = 10.0, 3.0
"""Novel peptides are rare, so a narrow win is not enough: it takes a tenth of the plainer E-value,
or else a lead of so many nats."""

_SEEDS_PER_END = 3
_SHORTEST_SEED = 4
_SEEDS_PER_TASK = 128


@dataclass(frozen=True)
class ClassCompetition:
    index: Index
    spaces: Sequence[ClassSpace]
    chemistry: Chemistry
    matcher: Matcher
    shifts: CommonShifts
    penalties: Penalties
    substitution: Substitution
    pool: Executor

    def compete(self, spectra: Spectra, matches: Matches) -> Matches:
        """Return, for each spectrum, the finalists of the one class that it goes to."""
        spectrum, number = matches.queries.spectrum, matches.scores["search_class"]
        likelihood = likelihood_of(matches)
        best_canonical, least_evalue = np.full(len(spectra), -np.inf), np.full(len(spectra), np.inf)
        owner, stands = np.zeros(len(spectra), np.int64), np.zeros(len(number), dtype=bool)
        for space in self.spaces:
            cost = space.search_class.penalty * NATS_PER_PENALTY
            rows = np.flatnonzero(number == space.number)
            lead = likelihood[rows] - cost - best_canonical[spectrum[rows]]
            is_rarer = matches.evalue[rows] * _EVALUE_MARGIN < least_evalue[spectrum[rows]]
            own = rows[lead > np.where(is_rarer, 0, _DECISIVE_LEAD)]
            if (space.search_class.origin, space.search_class.source) == (
                Origin.VARIANT,
                Origin.PROTEIN,
            ):
                own = own[self._fits_its_codon(matches.take(own))]
            # A further modification is just the kind of near-miss that the others are tested for.
            if space.number and len(own) and space.search_class.kind is Pass.FIRST:
                alternative = self._alternatives(space, spectra, matches.take(own))
                # A near miss is scored without the network, and would share the hit's phosphates.
                alternative += np.maximum(matches.scores["phosphate_likelihood"][own], 0)
                rival = np.maximum(alternative, best_canonical[spectrum[own]]) + cost
                matches.scores["canonical_likelihood"][own] = rival
                own = own[likelihood[own] > rival + 1e-6]
            owner[spectrum[own]], stands[own] = space.number, True
            np.maximum.at(best_canonical, spectrum[rows], likelihood[rows] - cost)
            np.minimum.at(least_evalue, spectrum[own], matches.evalue[own])
        return matches.take(np.flatnonzero(stands & (number == owner[spectrum])))

    def _fits_its_codon(self, matches: Matches) -> Bools:
        """A protein's residue may have had any codon, unless the genome shows which."""
        fits, frames = (
            np.ones(len(matches.evalue), dtype=bool),
            self.index.spaces.get(Origin.GENOME),
        )
        if frames is not None and self.substitution is Substitution.NUCLEOTIDE:
            sequences = map(self.chemistry.sequence, matches.trimmed_peptidoforms())
            margins, kinds = self.chemistry.alphabet.decoy_margins, matches.scores["is_decoy"]
            targets = [
                reverse(s, margins) if d else s for s, d in zip(sequences, kinds, strict=True)
            ]
            for origin in (Origin.PROTEIN, Origin.GENOME):
                rules = (frames.residues, frames.rules.digestion, self.index.substitutions(origin))
                fits[substituted_places(*rules, targets, self.pool).peptide] = (
                    origin is Origin.GENOME
                )
        return fits

    def _alternatives(self, own: ClassSpace, spectra: Spectra, matches: Matches) -> Floats:
        matcher, length = self.matcher, np.ascontiguousarray(matches.scores["length"])
        peaks = prepare_peaks(spectra, matches.queries, matcher.cleaning)
        masses = np.ascontiguousarray(matches.scores["calculated_mass"])
        partners = matcher.partners(spectra, matches.queries)
        hits = NovelHits(matches.queries, peaks, matches.peptidoforms, length, masses, partners)
        scorer = AlternativeScorer(
            matcher.scoring.alphabet,
            matcher.scoring.tables,
            matcher.precursor_tolerance,
            self.shifts,
        )
        sequences = [
            self.chemistry.sequence(peptidoform) for peptidoform in matches.trimmed_peptidoforms()
        ]
        sought = make_sought_kmers(sequences, lambda size: np.maximum(size // 2, _SHORTEST_SEED))

        novel, best = own.search_class, np.full(len(length), -np.inf)
        # Only earlier classes, or two of one penalty would dismiss each other's hits.
        for space in self.spaces[: own.number]:
            known, source = space.search_class, space.source
            if not known.is_indexed or known.kind:
                continue
            # A ragged peptide of these very sequences is the hit itself.
            most_non_enzymatic = (
                novel.non_enzymatic_termini - 1 if novel.origin is known.origin else 2
            )
            canonical = CanonicalSpace(
                source.residues,
                source.rules.digestion,
                known.penalty,
                self.penalties.terminus,
                most_non_enzymatic,
            )
            parts = scan(
                source.residues, sought, self.pool, lambda s: longest_kmer_hits(s, _SEEDS_PER_END)
            )
            kmer_hits = longest_kmer_hits(
                KmerHits._make(map(np.concatenate, zip(*parts, strict=True))), _SEEDS_PER_END
            )
            starts = range(0, len(kmer_hits.peptide), _SEEDS_PER_TASK)
            tasks = (
                KmerHits._make(c[start : start + _SEEDS_PER_TASK] for c in kmer_hits)
                for start in starts
            )
            for job in [
                self.pool.submit(best_alternatives, hits, task, canonical, scorer) for task in tasks
            ]:
                best = np.maximum(best, job.result())
        return best
