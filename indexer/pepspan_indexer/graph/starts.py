"""The GTG and TTG codons of prokaryotic contigs, which give methionine where they start a gene."""

from collections.abc import Sequence

import numpy as np

from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_indexer.annotation.transcripts import Span

_BASES_PER_STEP = 1 << 22
_G, _T = b"GT"


def other_start_codons(bases: Bytes, contigs: Sequence[Span]) -> Ints:
    """Return the positions of GTG and TTG on both strands of these forward ranges, in order."""
    size, found = len(bases), [np.zeros(0, np.int64)]
    for start, end in [*contigs, *((size - end, size - start) for start, end in contigs[::-1])]:
        for first in range(start, end, _BASES_PER_STEP):
            own = bases[first : min(first + _BASES_PER_STEP + 2, end)]
            is_start = ((own[:-2] == _G) | (own[:-2] == _T)) & (own[1:-1] == _T) & (own[2:] == _G)
            found.append(first + np.flatnonzero(is_start))
    return np.concatenate(found)
