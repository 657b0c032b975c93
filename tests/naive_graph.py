"""Slow, obvious twins of the exon graph: apply each choice of edges to the DNA, and digest it."""

from itertools import combinations, pairwise
from typing import NamedTuple

from pepspan.demo.simulation import reverse_complement
from tests import naive, naive_genome


class Edge(NamedTuple):
    """Bases that replace a half-open range, counted from 0. An intron has None."""

    start: int
    end: int
    bases: str | None = None

    def mirrored(self, size):
        bases = self.bases and reverse_complement(self.bases)
        return Edge(size - self.end, size - self.start, bases)


def paths(edges):
    """Yield each choice of edges, in order, that one molecule can have."""
    edges = sorted(edges, key=lambda each: each[:2])
    for count in range(len(edges) + 1):
        for chosen in combinations(edges, count):
            if not any(_conflict(a, b) for a, b in pairwise(chosen)):
                yield chosen


def _conflict(a, b):
    no_exon = a.bases is None and b.bases is None and a.end == b.start
    return a.end > b.start or a.start == b.end or no_exon


def applied(dna, path):
    """Return the DNA along a path, and for each edge the number of bases before it."""
    text, at, offsets = "", 0, []
    for edge in path:
        text += dna[at : edge.start]
        offsets.append(len(text))
        text, at = text + (edge.bases or ""), edge.end
    return text + dna[at:], offsets


def peptides(dna, edges, settings):
    """Yield each peptide of each path in three frames, with the introns that it crosses."""
    for path in paths(edges):
        text, offsets = applied(dna, path)
        introns = [(at, edge) for at, edge in zip(offsets, path, strict=True) if edge.bases is None]
        for frame in range(3):
            residues = f"*{naive_genome.translate(text[frame:])}*"
            for start in range(1, len(residues)):
                for end in range(start + settings.length.shortest, len(residues)):
                    if end - start > settings.length.longest:
                        break
                    parts = residues[start - 1], residues[start:end], residues[end]
                    if not naive_genome.non_enzymatic_termini(
                        *parts, settings.enzyme
                    ) and naive_genome.is_digestible(parts[1], settings):
                        low, high = (frame + 3 * (each - 1) for each in (start, end))
                        crossed = tuple(edge for at, edge in introns if low < at < high)
                        yield naive.fold(parts[1]), crossed


def protein_peptides(dna, path, settings):
    """Return the peptides of the protein that begins at the DNA's first base."""
    protein = naive_genome.translate(applied(dna, path)[0]).partition("*")[0]
    rules = (settings.enzyme, settings.missed_cleavages, *settings.length)
    return {naive.fold(peptide) for _, peptide, _, _ in naive.digest(protein, *rules)}
