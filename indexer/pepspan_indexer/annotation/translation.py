"""Translating annotated transcripts, and checking that they fit the genome."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from pepspan_engine.chemistry.genetic_code import parse_genetic_code
from pepspan_engine.chemistry.lookup_tables import ambiguous_codon_table
from pepspan_engine.runtime.arrays import Bytes
from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_indexer.annotation.transcripts import Biotype, Transcript
from pepspan_indexer.genome.strands import iupac_bits, reverse_complement

_OTHER_STARTS = (b"GTG", b"TTG", b"CTG", b"ATT", b"ATC", b"ATA")
_FEWEST_TO_TEST, _MOST_BROKEN = 10, 0.5
"""The fewest CDS to test, and the largest share of them that may hold a stop or overrun."""


def translate_all(
    path: Path,
    transcripts: Sequence[Transcript],
    contigs: Mapping[str, Bytes],
    genetic_code: int,
    progress: Progress,
) -> Iterator[tuple[Transcript, bytes]]:
    """Yield each coding transcript with its protein, in which an inner stop stays a `*`.

    Afterwards, fail if most CDS of one contig, or of all, hold a stop or run off their contig.
    """
    translated, broken = Counter[str](), Counter[str]()
    for transcript in (each for each in transcripts if each.biotype is Biotype.CODING):
        bases = contigs[transcript.contig]
        protein = _translate(transcript, bases, genetic_code)
        translated[transcript.contig] += 1
        broken[transcript.contig] += b"*" in protein or transcript.cds[-1][0] > len(bases)
        yield transcript, protein
    if not translated:
        raise InputError(f"{path}: has no CDS on this genome; is it a GFF3 or GTF file of genes?")
    for where, count, total in [
        *((f"of {name}", broken[name], translated[name]) for name in translated),
        ("in all", broken.total(), translated.total()),
    ]:
        if total >= _FEWEST_TO_TEST and count > _MOST_BROKEN * total:
            raise InputError(
                f"{path}: {count:,} of the {total:,} CDS {where} hold a stop or run off their "
                "contig; it is for another assembly, or needs another --genetic-code."
            )
    if broken.total():
        progress.note(
            f"{path.name}: {broken.total():,} of {translated.total():,} CDS hold a stop or overrun"
        )


def _translate(transcript: Transcript, bases: Bytes, genetic_code: int) -> bytes:
    """Translate a transcript's CDS. An alternative start codon gives methionine."""
    # On a circular contig, a CDS across the origin ends beyond the last base.
    size = len(bases)
    pieces = (
        (bases[a - 1 : b], bases[: max(b - size, 0) * (a <= size)]) for a, b in transcript.cds
    )
    dna = b"".join(piece.tobytes() for pair in pieces for piece in pair)
    dna = (reverse_complement(dna) if transcript.strand == "-" else dna)[transcript.phase :]
    with suppress(SettingError):
        genetic_code = parse_genetic_code(transcript.genetic_code)
    codons = iupac_bits()[np.frombuffer(dna, np.uint8)[: len(dna) // 3 * 3]].reshape(-1, 3)
    protein = ambiguous_codon_table(genetic_code)[*codons.T].tobytes().removesuffix(b"*")
    if transcript.has_selenocysteine:
        protein = protein.replace(b"*", b"U")
    return b"M" + protein[1:] if dna.startswith(_OTHER_STARTS) and not transcript.phase else protein
