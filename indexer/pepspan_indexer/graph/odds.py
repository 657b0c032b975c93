"""What the DNA says about a path, where the same residues can be read in several ways.

With a base or two on one side of an intron, that is common, and no spectrum can tell them apart.
"""

import numpy as np

from pepspan_engine.chemistry.digestion import SEPARATOR, STOP
from pepspan_engine.chemistry.genetic_code import IUPAC
from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_indexer.genome.strands import iupac_bits, residues_at

_CONSENSUS = (
    {-3: "M", -2: "A", -1: "G", 2: "R", 3: "A", 4: "G", 5: "T"},
    {**dict.fromkeys(range(-14, -4), "Y"), -3: "Y", 0: "R"},
)
"""The bases around the dinucleotide of a donor and of an acceptor (Shapiro and Senapathy 1987)."""
_SHARE_MATCHING = {1: 0.65, 2: 0.8}
"""The share of real sites that match at a position, by the number of bases that it allows."""
_CODONS_PER_STOP, _CODONS_PER_EXON, _MOST_OPEN_CODONS = 64 / 3, 45, 150
_SHARE_AT_AN_END = 0.1
"""The share of exons that begin or end their protein, and so may have a stop close by."""


def site_log_odds(bases: Bytes, donors: Ints, acceptors: Ints) -> Floats:
    """Return the log odds that each intron's sites are real, by the consensus of eukaryotes."""
    total = np.zeros(len(donors))
    for sites, consensus in zip((donors, acceptors), _CONSENSUS, strict=True):
        for offset, letter in consensus.items():
            count = IUPAC[letter].bit_count()
            real, chance = _SHARE_MATCHING[count], count / 4
            matches = iupac_bits()[bases.take(sites + offset, mode="clip")] & IUPAC[letter] > 0
            total += np.log(np.where(matches, real / chance, (1 - real) / (1 - chance)))
    return total


def flank_log_odds(frames: Bytes, first: Ints, last: Ints) -> Floats:
    """Return the log odds that exons go on before `first` and after `last`, given the next stops.

    Exon lengths and the distances between chance stops are both taken as exponential.
    """
    total, gain = np.zeros(len(first)), 1 / _CODONS_PER_STOP - 1 / _CODONS_PER_EXON
    for codons, step in ((first - 3, -1), (last + 1, 1)):
        at, is_open = residues_at(codons, frames), np.ones(len(first), bool)
        count = np.zeros(len(first))
        for distance in range(_MOST_OPEN_CODONS):
            residue = frames.take(at + step * distance, mode="clip")
            is_open &= (residue != STOP) & (residue != SEPARATOR)
            if not is_open.any():
                break
            count += is_open
        total += np.log(_SHARE_AT_AN_END + np.expm1(gain * count) / (gain * _CODONS_PER_EXON))
    return total
