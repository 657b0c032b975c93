"""Assembling one graph from all inputs, and choosing the walks that give each of its classes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.budget import GraphClass
from pepspan_indexer.genome.halves import Strands
from pepspan_indexer.graph.alleles import Alleles, alleles_of, are_coding, moved_into_exons
from pepspan_indexer.graph.decoys import decoy_alleles, decoy_introns
from pepspan_indexer.graph.edges import (
    LEAVES_FRAME,
    LISTED_INTRON,
    OWN,
    in_all_phases,
    make_edges,
    without,
)
from pepspan_indexer.graph.genes import NO_PHASE, Genes, GraphGenome
from pepspan_indexer.graph.inferred import new_site_joins, skipping_joins
from pepspan_indexer.graph.tracks import (
    FRAMES,
    PROTEIN_STARTS,
    Tracks,
    merged_ranges,
    whole_tracks,
)
from pepspan_indexer.graph.walk import Walk

_DECOY_SEEDS = (1, 2)
"""Each edge gets two decoys, so that enough peptides are left once the real ones are taken out."""


class ClassWalk(NamedTuple):
    """A walk that gives targets or decoys of one class."""

    graph_class: GraphClass
    is_decoy: bool
    walk: Walk
    starts: Ints
    """The ranges in which the codon before a peptide may begin."""


class _ClassRule(NamedTuple):
    """What a class's paths are made of."""

    graph_class: GraphClass
    tracks: Tracks
    own: Ints | Alleles
    """The introns or the alleles of which a path needs one."""
    introns: Sequence[tuple[Ints, int]]
    """The other introns that it may take, with their marks."""
    alleles: Sequence[Alleles] = ()
    """The other alleles that it may take."""
    required: int = OWN


@dataclass(frozen=True)
class ExonGraph:
    """The exons, introns and alleles of an index. Introns are rows of donor, acceptor and phase."""

    genome: GraphGenome
    strands: Strands
    annotated: Genes
    predicted: Genes
    in_exons: Tracks
    """The tracks of the annotated and the predicted exons together."""
    introns: dict[GraphClass, Ints]
    """By the class that they give their peptides."""
    alleles: Alleles
    letters: Bytes
    other_starts: Ints
    """The positions of the GTG and TTG codons at which a gene may start."""

    @property
    def stops(self) -> Ints:
        """Return the bases of the transcripts' stop codons, in order."""
        return np.union1d(self.annotated.stops, self.predicted.stops)

    def walks(self) -> Iterator[ClassWalk]:
        """Yield the walks of all classes' targets and decoys, one at a time."""
        for rule in self._rules():
            has_exons = rule.graph_class in (GraphClass.ANNOTATED, GraphClass.PREDICTED)
            has_own = len(rule.own.start if isinstance(rule.own, Alleles) else rule.own) > 0
            if has_own or has_exons:
                yield self._walk(rule._replace(required=0) if has_exons else rule, False)
            for seed in _DECOY_SEEDS if has_own else ():
                random = np.random.default_rng(seed)
                own = (
                    decoy_alleles(rule.own, self.genome.bases, rule.tracks, random)
                    if isinstance(rule.own, Alleles)
                    else decoy_introns(rule.own, random)
                )
                yield self._walk(rule._replace(own=own), True)
        if len(self.other_starts):
            yield self._start_walk()

    def _start_walk(self) -> ClassWalk:
        """Return the walk of the first peptides after GTG and TTG, with and without methionine."""
        size, starts = len(self.genome.bases), np.add.outer(self.other_starts, np.arange(2))
        rows = [whole_tracks(FRAMES, size), np.insert(starts, 0, PROTEIN_STARTS, axis=1)]
        tracks, no_introns = Tracks.of(np.concatenate(rows), size), np.zeros((0, 3), np.int64)
        walk = self._walk(_ClassRule(GraphClass.START, tracks, no_introns, [], required=0), False)
        return walk._replace(starts=starts)

    def _rules(self) -> Iterator[_ClassRule]:
        """Yield the rules of the classes.

        Paths through transcripts keep to their exons. The flanks of other introns and variants are
        read from the genome.
        """
        size, introns = len(self.genome.bases), self.introns
        annotated = [(self.annotated.introns, 0)]
        known, listed = [*annotated, (self.predicted.introns, 0)], introns[GraphClass.LISTED]
        in_exons = self.in_exons
        anywhere = Tracks.of(whole_tracks((*FRAMES, PROTEIN_STARTS), size), size)
        starts = np.insert(in_exons.ranges_of((PROTEIN_STARTS,)), 0, PROTEIN_STARTS, axis=1)
        in_genes = Tracks.of(np.concatenate([whole_tracks(FRAMES, size), starts]), size)

        if len(self.annotated.exons):
            tracks = Tracks.of(self.annotated.exons, size)
            yield _ClassRule(GraphClass.ANNOTATED, tracks, introns[GraphClass.ANNOTATED], [])
        if len(self.predicted.exons):
            own = introns[GraphClass.PREDICTED]
            yield _ClassRule(GraphClass.PREDICTED, in_exons, own, annotated)
        yield _ClassRule(GraphClass.LISTED, anywhere, listed, known)
        for inferred in (GraphClass.SKIPPING, GraphClass.NEW_SITE):
            yield _ClassRule(inferred, in_genes, introns[inferred], annotated)

        coding = self.alleles.take(are_coding(self.alleles, in_exons))
        others = self.alleles.take(~np.isin(self.alleles.variant, coding.variant))
        yield _ClassRule(GraphClass.VARIANT, in_exons, coding, known)
        yield _ClassRule(GraphClass.GENOME_VARIANT, anywhere, others, [(listed, 0)], [coding])
        if len(listed):
            with_listed = [*known, (listed, LISTED_INTRON)]
            both = OWN | LISTED_INTRON
            yield _ClassRule(GraphClass.GENOME_VARIANT, anywhere, coding, with_listed, (), both)

    def _walk(self, rule: _ClassRule, is_decoy: bool) -> ClassWalk:
        """Return the walk that follows a rule."""
        introns = [*rule.introns]
        alleles: list[tuple[Alleles, Ints | int]] = [(each, 0) for each in rule.alleles]
        is_in_transcripts = rule.graph_class is GraphClass.VARIANT
        if isinstance(own := rule.own, Alleles):
            leaves = own.shifts_frame | own.change_any(self.stops)
            alleles.append((own, OWN + LEAVES_FRAME * (leaves & is_in_transcripts)))
        else:
            introns.append((own, OWN))
        edges = make_edges(introns, alleles, self.letters, len(self.genome.bases))
        walk = Walk(
            self.genome.bases,
            self.strands.residues,
            self.genome.codons,
            self.genome.codes,
            self.genome.base_bits,
            self.strands.rules,
            edges,
            rule.tracks,
            rule.required,
            rule.graph_class.is_inferred,
        )
        reach = 3 * (self.strands.rules.digestion.longest + 2)
        ranges = np.column_stack([(edges.start - reach).clip(0), edges.start + 1])
        if not rule.required:
            ranges = rule.tracks.ranges_of(FRAMES)
        return ClassWalk(rule.graph_class, is_decoy, walk, merged_ranges(ranges))


class GraphParts(NamedTuple):
    """What the input files give."""

    annotated: Genes
    predicted: Genes
    listed: Ints
    """The donor and the acceptor of each junction that has enough reads."""
    variants: pa.Table
    other_starts: Ints


def assemble_graph(
    parts: GraphParts, genome: GraphGenome, strands: Strands, min_intron: int, progress: Progress
) -> ExonGraph:
    """Return the graph, in which each intron belongs to the first class that has it.

    An annotated intron outside a CDS says no more about translation than a listed one.
    """
    known = parts.annotated.introns
    coding = known[known[:, 2] != NO_PHASE]
    uncoded = in_all_phases(without(known, coding, 2))
    listed = np.concatenate([without(in_all_phases(parts.listed), coding, 2), uncoded[:, :3]])
    phased = np.concatenate([coding, uncoded])
    phased = phased[phased[:, 1] - phased[:, 0] >= min_intron]
    given = np.concatenate([known[:, :2], parts.listed])
    skipping = without(skipping_joins(phased, min_intron, progress), given, 2)
    new_sites = without(new_site_joins(phased, strands, min_intron), given, 2)
    exons = np.concatenate([parts.annotated.exons, parts.predicted.exons])
    in_exons = Tracks.of(exons, len(genome.bases))
    introns = {
        GraphClass.ANNOTATED: coding,
        GraphClass.PREDICTED: without(parts.predicted.introns, coding, 3),
        GraphClass.LISTED: listed,
        GraphClass.SKIPPING: skipping,
        GraphClass.NEW_SITE: without(new_sites, skipping, 2),
    }
    return ExonGraph(
        genome,
        strands,
        parts.annotated,
        parts.predicted,
        in_exons,
        {name: np.unique(own[:, :3], axis=0) for name, own in introns.items()},
        *alleles_of(moved_into_exons(parts.variants, genome.bases, in_exons), len(genome.bases)),
        parts.other_starts,
    )
