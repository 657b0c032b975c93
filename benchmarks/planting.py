"""A known answer for real spectra: introns planted in the DNA of peptides that a run identifies."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import pepspan
from pepspan_indexer.building.fasta import read_fasta

INTRONS = 400
_ANCHOR = 6
_COMPLEMENTS = bytes.maketrans(b"ACGT", b"TGCA")

_SINGLE_LOCI = """
    SELECT sequence, any_value(strand) AS strand, min(start_pos) AS start, min(end_pos) AS stop
    FROM peptides JOIN loci USING (search_id, sequence)
    WHERE q_value <= 0.01 AND NOT is_decoy
    GROUP BY sequence HAVING count(*) = 1 ORDER BY sequence
"""
_ACCEPTED_SPLICED = """
    SELECT replace(sequence, 'I', 'L') AS sequence, strand, intron_start, intron_end
    FROM peptides JOIN loci USING (search_id, sequence)
    WHERE origin = 'spliced' AND q_value <= 0.01 AND NOT is_decoy
"""


class Planted(NamedTuple):
    sequence: str
    """With I = L."""
    strand: str
    intron_start: int
    intron_end: int


class Recovery(NamedTuple):
    recovered: int
    accepted: int
    false: int


def plant_introns(genome: Path, store: Path, seed: int, path: Path) -> set[Planted]:
    """Write a one-contig genome with introns in peptides of the store, and say where they are."""
    random, (contig,) = np.random.default_rng(seed), read_fasta(genome)
    loci, chosen = pepspan.sql(store, _SINGLE_LOCI).to_pylist(), []
    for locus in (loci[row] for row in random.permutation(len(loci))):
        is_apart = all(locus["stop"] < c["start"] or c["stop"] < locus["start"] for c in chosen)
        if is_apart and len(chosen) < INTRONS:
            chosen.append(locus)

    planted, pieces, copied, added = set(), [], 0, 0
    for locus in sorted(chosen, key=lambda each: each["start"]):
        position = int(random.integers(locus["start"] - 1 + _ANCHOR, locus["stop"] - _ANCHOR + 1))
        inside = random.choice(list(b"ACGT"), random.integers(60, 2501) - 4).astype(np.uint8)
        intron = b"GT" + inside.tobytes() + b"AG"
        if locus["strand"] == "-":
            intron = intron.translate(_COMPLEMENTS)[::-1]
        pieces += [contig.sequence[copied:position], intron]
        span = (position + added + 1, position + added + len(intron))
        planted.add(Planted(locus["sequence"].replace("I", "L"), locus["strand"], *span))
        copied, added = position, added + len(intron)
    path.write_bytes(b">planted\n" + b"".join([*pieces, contig.sequence[copied:]]) + b"\n")
    return planted


def recovery(store: Path, planted: set[Planted], six_frames: str) -> Recovery:
    """Count spliced peptides: true ones cross a planted intron and are in the original genome."""
    rows = pepspan.sql(store, _ACCEPTED_SPLICED).to_pylist()
    found, introns = {Planted(**row) for row in rows}, {each[1:] for each in planted}
    true = {each.sequence for each in found if each[1:] in introns and each.sequence in six_frames}
    accepted = {each.sequence for each in found}
    return Recovery(len(found & planted), len(accepted), len(accepted - true))
