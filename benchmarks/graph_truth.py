"""Inputs for an exon graph of the human loci, in which the right answer is known.

The spectra, the genome and its true introns are real. False junctions and exons, and all read
counts, are simulated.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.junction_truth import Intron, Truth, contigs, gff_lines, placed_intron

_SHORTEST_INTRON = 70
_FALSE_EXON_CODONS, _LEAST_FLANK = 10, 21


def false_introns(truth: Truth, count: int, share_sites: bool, seed: int = 1) -> set[Intron]:
    """Return GT-AG introns that no gene has, in the genes' strand and with real introns' lengths.

    With `share_sites`, a third keep a true donor and a third a true acceptor.
    """
    random, found = np.random.default_rng(seed), set[Intron]()
    loci = {name: (dna, is_reversed) for name, dna, is_reversed, _ in contigs()}
    sites = {
        name: [np.array([at.start() for at in re.finditer(pair, dna)]) for pair in (b"GT", b"AG")]
        for name, (dna, _) in loci.items()
    }
    true = sorted(truth.introns)
    while len(found) < count:
        (contig, *own), (_, low, high) = (true[row] for row in random.integers(len(true), size=2))
        (dna, is_reversed), (donors, acceptors) = loci[contig], sites[contig]
        _, start, end = placed_intron((contig, *own), len(dna), is_reversed)
        kind = len(found) % 3 if share_sites else 1
        if kind == 2:
            start = int(donors[np.abs(donors - (end - high + low)).argmin()]) + 1
        else:
            start = int(random.choice(donors)) + 1 if kind else start
            end = int(acceptors[np.abs(acceptors - (start + high - low)).argmin()]) + 2
        intron = placed_intron((contig, start, end), len(dna), is_reversed)
        if 1 < start <= end - _SHORTEST_INTRON and end < len(dna) and intron not in truth.introns:
            found.add(intron)
    return found


def write_star_junctions(path: Path, introns: Iterable[Intron]) -> Path:
    """Write the introns as SJ.out.tab. All have ten reads, so the counts give nothing away."""
    strands = {name: 1 + is_reversed for name, _, is_reversed, _ in contigs()}
    lines = (
        f"{contig}\t{start}\t{end}\t{strands[contig]}\t{strands[contig]}\t0\t10\t0\t38\n"
        for contig, start, end in sorted(introns)
    )
    path.write_text("".join(lines))
    return path


def write_annotation(path: Path, split: Iterable[Intron] = ()) -> set[Intron]:
    """Write the loci's genes, with a false coding exon in each of the `split` introns.

    Return the introns that got one: those with room for an exon that holds no stop.
    """
    loci = {name: (dna, is_reversed) for name, dna, is_reversed, _ in contigs()}
    wanted, done = set(split), set[Intron]()
    lines, parts = list(gff_lines()), defaultdict[tuple[str, str], list[list[str]]](list)
    for cells in lines:
        if cells[2] in ("exon", "CDS"):
            parts[cells[2], cells[8].partition("Parent=")[2]].append(cells)
    for own in parts.values():
        own.sort(key=lambda cells: int(cells[3]))
        dna, is_reversed = loci[contig := own[0][0]]
        for before, after in pairwise(own):
            start, end = int(before[4]) + 1, int(after[3]) - 1
            intron = placed_intron((contig, start, end), len(dna), is_reversed)
            if intron in wanted and (first := next(_open_exons(dna, start, end), None)):
                span = map(str, (first, first + 3 * _FALSE_EXON_CODONS - 1))
                lines.append([*after[:3], *span, *after[5:]])
                done.add(intron)
    with path.open("w") as file:
        for cells in lines:
            dna, is_reversed = loci[cells[0]]
            _, start, end = placed_intron(("", int(cells[3]), int(cells[4])), len(dna), is_reversed)
            strand = "-" if is_reversed else "+"
            file.write("\t".join([*cells[:3], str(start), str(end), cells[5], strand, *cells[7:]]))
    return done


def _open_exons(dna: bytes, start: int, end: int) -> Iterator[int]:
    """Yield the first bases of exons in an intron that put no stop in any frame, from 1."""
    size = 3 * _FALSE_EXON_CODONS
    for at in range(start + _LEAST_FLANK, end - size - _LEAST_FLANK):
        joined = dna[start - 3 : start - 1] + dna[at : at + size] + dna[end : end + 2]
        if not re.search(b"TAA|TAG|TGA", joined):
            yield at + 1
