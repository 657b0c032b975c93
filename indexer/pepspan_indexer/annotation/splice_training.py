"""Learning a splice model from the coding introns of an annotation, and from its genome.

Positions are those of the packed bases of both strands. Only the forward strand is read, since a
build needs the introns before it has written the other.
"""

from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np

from pepspan_engine.chemistry.genetic_code import BASES
from pepspan_engine.chemistry.lookup_tables import base_numbers
from pepspan_engine.runtime.arrays import Bools, Bytes, Ints
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.splicing.length_fitting import fit_lengths, intron_limit
from pepspan_engine.splicing.site_fitting import WINDOWS, fit_sites
from pepspan_engine.splicing.splice_model import SpliceModel
from pepspan_indexer.annotation.transcripts import Transcript
from pepspan_indexer.genome.strands import reverse_complement

FEWEST_INTRONS = 200
"""The fewest introns that a model is learned from."""
TRAINING_VERSION = 1
"""Stands for a learned model in an index's key. Raise it whenever learning gives other weights."""
_SHORTEST_INTRON = 20
"""Shorter gaps in a CDS mend frame shifts."""
_MOST_REAL_SITES, _FEWEST_OTHER_SITES, _MOST_OTHER_SITES = 50_000, 30_000, 200_000
_OTHERS_PER_REAL_SITE = 15
_DRAWS, _MOST_ROUNDS = 1 << 19, 64
_ROWS_PER_READ = 10_000
_BASE_NUMBERS = base_numbers()
_COMPLEMENTS = _BASE_NUMBERS[list(reverse_complement(f"{BASES}N".encode())[::-1])]


def coding_introns(
    transcripts: Iterable[Transcript], contig_starts: Mapping[str, int], forward: Bytes
) -> Ints:
    """Return the donor and acceptor of each distinct GT-AG or GC-AG intron in a CDS, in order."""
    found = set()
    for each in transcripts:
        start = contig_starts[each.contig]
        for (_, exon_end), (exon_start, _) in pairwise(each.cds):
            low, high = start + exon_end, start + exon_start - 1
            if high - low >= _SHORTEST_INTRON:
                mirrored = (2 * len(forward) - high, 2 * len(forward) - low)
                found.add((low, high) if each.strand == "+" else mirrored)
    introns = np.array(sorted(found), np.int64).reshape(-1, 2)
    donors, acceptors = introns.T
    has_donor = spells(forward, donors, "GT") | spells(forward, donors, "GC")
    return introns[has_donor & spells(forward, acceptors - 2, "AG")]


def learn_splice_model(introns: Ints, forward: Bytes, trained_on: str) -> SpliceModel:
    """Return the model of these introns. Sites are sampled with a fixed seed, to bound the work."""
    sites = []
    for side, window in enumerate(WINDOWS):
        random, real = np.random.default_rng(side), np.unique(introns[:, side])
        count = min(max(_OTHERS_PER_REAL_SITE * len(real), _FEWEST_OTHER_SITES), _MOST_OTHER_SITES)
        others = np.setdiff1d(sample_sites(forward, side, count, random), real)
        if len(others) < FEWEST_INTRONS:
            raise InputError(
                f"{trained_on}: its genome has too few {window.dinucleotide} sites besides the "
                "annotated ones to learn a splice model; give --splice-model none."
            )
        real = np.sort(random.permutation(real)[:_MOST_REAL_SITES])
        real_bases, other_bases = (_read(forward, each, window.offsets) for each in (real, others))
        sites.append(fit_sites(side, real_bases, other_bases))
    lengths = introns[:, 1] - introns[:, 0]
    return SpliceModel(
        (sites[0], sites[1]), fit_lengths(lengths), intron_limit(lengths), len(introns), trained_on
    )


def sample_sites(forward: Bytes, side: int, count: int, random: np.random.Generator) -> Ints:
    """Return up to `count` distinct GT (side 0) or AG sites from both strands, in order."""
    window, found = WINDOWS[side], np.zeros(0, np.int64)
    for _ in range(min(_MOST_ROUNDS, 1 + 4 * len(forward) // _DRAWS)):
        drawn = np.sort(random.integers(2 * len(forward), size=_DRAWS))
        is_site = spells(forward, drawn + window.dinucleotide_at, window.dinucleotide)
        if len(found := np.union1d(found, drawn[is_site])) >= count:
            break
    return np.sort(random.permutation(found)[:count])


def spells(forward: Bytes, positions: Ints, bases: str) -> Bools:
    """Return whether these bases begin at each position."""
    wanted = [BASES.index(base) for base in bases]
    return np.asarray((_read(forward, positions, range(len(bases))) == wanted).all(axis=1))


def _read(forward: Bytes, positions: Ints, offsets: range) -> Bytes:
    """Return the `base_numbers` at these offsets from each position, a row for each."""
    rows, last = np.empty((len(positions), len(offsets)), np.uint8), 2 * len(forward) - 1
    for first in range(0, len(positions), _ROWS_PER_READ):
        # The packed bases begin and end with a separator, which is an unknown base.
        at = (positions[first : first + _ROWS_PER_READ, None] + np.array(offsets)).clip(0, last)
        numbers = _BASE_NUMBERS[forward[np.minimum(at, last - at)]]
        rows[first : first + len(at)] = np.where(at < len(forward), numbers, _COMPLEMENTS[numbers])
    return rows
