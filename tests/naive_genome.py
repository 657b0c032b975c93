"""Slow, obvious enumerators of a genome's peptides, to test the index against."""

from functools import cache
from itertools import pairwise

from pepspan.demo.simulation import reverse_complement
from pepspan_engine.chemistry.masses import RESIDUE_MASSES
from tests import naive

_STANDARD = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"
CODE = {
    a + b + c: _STANDARD[16 * i + 4 * j + k]
    for i, a in enumerate("TCAG")
    for j, b in enumerate("TCAG")
    for k, c in enumerate("TCAG")
}
_READINGS = {"N": "ACGT", "R": "AG", "Y": "CT", "K": "GT", "M": "AC", "S": "CG", "W": "AT"}


@cache
def residue(codon):
    """Return the letter, X if it is ambiguous, or * beyond the end of the contig."""
    if len(codon) < 3:
        return "*"
    a, b, c = (_READINGS.get(base, base) for base in codon)
    letters = {CODE[x + y + z] for x in a for y in b for z in c}
    return letters.pop() if len(letters) == 1 else "X"


def translate(dna):
    return "".join(residue(dna[i : i + 3]) for i in range(0, len(dna) - 2, 3))


def strands(dna):
    dna = dna.upper()
    return {"+": dna, "-": reverse_complement(dna).translate(str.maketrans("RYKM", "YRMK"))}


def non_enzymatic_termini(before, peptide, after, enzyme):
    starts = before in "*M" or peptide[0] == "M" or naive.is_cut(enzyme, before, peptide[0])
    return 2 - starts - (after == "*" or naive.is_cut(enzyme, peptide[-1], after))


def is_digestible(peptide, settings):
    if not set(peptide) <= RESIDUE_MASSES.keys():
        return False
    missed = sum(naive.is_cut(settings.enzyme, *pair) for pair in pairwise(peptide))
    return missed <= settings.missed_cleavages or not settings.enzyme.is_specific


def flanks(dna, start, end):
    return residue(dna[start - 3 : start] if start >= 3 else ""), residue(dna[end : end + 3])


def on_forward(dna, strand, start, end):
    """Return a half-open range of a strand as GFF coordinates."""
    return (start + 1, end) if strand == "+" else (len(dna) - end + 1, len(dna) - start)


def unspliced(dna, settings, non_enzymatic=0):
    """Yield (peptide, strand, start, end)."""
    for strand, text in strands(dna).items():
        for start in range(len(text)):
            for length in range(settings.length.shortest, settings.length.longest + 1):
                end = start + 3 * length
                peptide, (before, after) = translate(text[start:end]), flanks(text, start, end)
                if (
                    end <= len(text)
                    and is_digestible(peptide, settings)
                    and non_enzymatic_termini(before, peptide, after, settings.enzyme)
                    == non_enzymatic
                ):
                    yield peptide, strand, *on_forward(dna, strand, start, end)


def variants(dna, settings):
    """Yield the specific peptides that one changed base makes."""
    for text in strands(dna).values():
        for start in range(len(text)):
            for length in range(settings.length.shortest, settings.length.longest + 1):
                coding = text[start : start + 3 * length]
                reference, (before, after) = (
                    translate(coding),
                    flanks(text, start, start + 3 * length),
                )
                for at in range(len(coding) if len(coding) == 3 * length else 0):
                    codon = coding[at - at % 3 :][:3]
                    for base in "ACGT" if set(codon) <= set("ACGT") else "":
                        letter = CODE[codon[: at % 3] + base + codon[at % 3 + 1 :]]
                        peptide = reference[: at // 3] + letter + reference[at // 3 + 1 :]
                        # A start at Met goes by the reference.
                        starts = (
                            before in "*M"
                            or reference[0] == "M"
                            or naive.is_cut(settings.enzyme, before, peptide[0])
                        )
                        ends = after == "*" or naive.is_cut(settings.enzyme, peptide[-1], after)
                        if (
                            naive.fold(peptide) != naive.fold(reference)
                            and starts
                            and ends
                            and is_digestible(peptide, settings)
                        ):
                            yield peptide


def spliced(dna, settings):
    """Yield (peptide, is decoy, strand, start, end, intron start, intron end)."""
    for strand, text in strands(dna).items():
        for site in settings.splice_sites:
            donors = [at for at in range(len(text)) if text.startswith(site[:2], at)]
            acceptors = [at + 2 for at in range(len(text)) if text.startswith(site[3:], at)]
            for donor in donors:
                for acceptor in acceptors:
                    if settings.min_intron <= abs(acceptor - donor) <= settings.max_intron:
                        for peptide, start, end in _across(text, donor, acceptor, settings):
                            spans = (
                                *on_forward(dna, strand, start, end),
                                *on_forward(dna, strand, donor, acceptor),
                            )
                            yield peptide, acceptor < donor, strand, *spans


def _across(text, donor, acceptor, settings):
    for before in range(settings.min_anchor, min(3 * settings.length.longest, donor + 1)):
        phase = before % 3
        if set(text[donor - phase : donor] + text[acceptor : acceptor + -phase % 3]) - set("ACGT"):
            continue
        for length in range(settings.length.shortest, settings.length.longest + 1):
            start, end = donor - before, acceptor + 3 * length - before
            if end - acceptor >= settings.min_anchor and end <= len(text):
                peptide = translate(text[start:donor] + text[acceptor:end])
                left, right = flanks(text, start, end)
                if is_digestible(peptide, settings) and not non_enzymatic_termini(
                    left, peptide, right, settings.enzyme
                ):
                    yield peptide, start, end


def site_score(scorer, dna, side, junction):
    """Return the summed weights of the window's triplets of known bases, in eighths of a nat."""
    nats = 0.0
    for place, weights in enumerate(scorer.weights[side]):
        last = junction + scorer.first_base[side] + place
        triplet = dna[last - 2 : last + 1] if last >= 2 else ""
        if len(triplet) == 3 and set(triplet) <= set("ACGT"):
            nats += float(weights[int(triplet.translate(str.maketrans("ACGT", "0123")), 4)])
    return min(max(round(8 * nats), -128), 127)
