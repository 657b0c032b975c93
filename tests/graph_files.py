"""Writing the input files of an exon graph. Ranges are half-open, from 0, on the forward strand."""

from itertools import pairwise

from pepspan.demo.simulation import back_translate, random_dna
from tests.naive_graph import Edge


def make_gene(random, protein, cuts):
    """Return a gene with an intron after each of those coding bases, its introns and its CDS's end.

    It starts with the start codon, and its 3' UTR ends with a stop in every frame.
    """
    coding, dna, introns = back_translate(random, protein + "*"), "", []
    for start, end in pairwise([0, *cuts]):
        dna += coding[start:end]
        intron = f"GT{random_dna(random, int(random.integers(25, 60)))}AG"
        introns.append(Edge(len(dna), len(dna) + len(intron)))
        dna += intron
    dna += coding[cuts[-1] :]
    return dna + random_dna(random, 45) + "TAAGTAAGTAAG", introns, len(dna)


def gene_lines(contig, size, strand, introns, coding_end=None, name="t", first=0, last=None):
    """Return the GFF3 of a transcript that is given on its own strand of a contig of this size."""
    bounds = [first, *(at for each in introns for at in each[:2]), last or size]
    exons = list(zip(bounds[::2], bounds[1::2], strict=True))
    parts = [("mRNA", bounds[0], bounds[-1]), *(("exon", *each) for each in exons)]
    if coding_end:
        parts += [("CDS", start, min(end, coding_end)) for start, end in exons]
    lines, read = [], 0
    for kind, start, end in parts:
        phase = -read % 3 if kind == "CDS" else "."
        read += (end - start) * (kind == "CDS")
        low, high = (start, end) if strand == "+" else (size - end, size - start)
        attributes = f"ID={name}" if kind == "mRNA" else f"Parent={name}"
        lines.append(
            f"{contig}\t.\t{kind}\t{low + 1}\t{high}\t.\t{strand}\t{phase}\t{attributes}\n"
        )
    return "".join(lines)


def junction_lines(contig, strand, introns, reads=5):
    """Return lines of SJ.out.tab."""
    return "".join(
        f"{contig}\t{start + 1}\t{end}\t{1 + (strand == '-')}\t0\t0\t{reads}\t0\t20\n"
        for start, end, _ in introns
    )


def write_vcf(path, contigs, variants):
    """Write records named v0, v1 and so on, for `variants` given as a contig and an `Edge`."""
    lines = ["##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"]
    for number, (contig, (start, end, bases)) in enumerate(variants):
        dna = contigs[contig]
        alleles = f"{dna[start - 1 : end]}\t{dna[start - 1]}{bases}"
        lines.append(f"{contig}\t{start}\tv{number}\t{alleles}\t.\tPASS\t.\n")
    path.write_text("".join(lines))
    return path
