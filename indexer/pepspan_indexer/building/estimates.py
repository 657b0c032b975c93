"""Counting the non-specific peptides of proteins, for an index that does not store them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pepspan_engine.chemistry.digestion import SEPARATOR, STOP
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.search_space.candidates import Composition
from pepspan_indexer.digest import NO_RESIDUE, DigestRules

_SAMPLE_ROWS, _STRETCH = 100_000, 1 << 20
_FOLDED = np.frombuffer(bytes(range(256)).translate(bytes.maketrans(b"IJ", b"LL")), np.uint8)


def count_non_specific(residues: Bytes, rules: DigestRules) -> Ints:
    """Return, by length, how many peptides there are without an enzyme, with their repeats."""
    runs = np.diff(np.flatnonzero((rules.mass == NO_RESIDUE)[residues])) - 1
    counts = np.zeros(rules.digestion.longest + 1, np.int64)
    for length in range(rules.digestion.shortest, len(counts)):
        counts[length] = np.maximum(runs - length + 1, 0).sum()
    return counts


def estimate_peptides(residues: Bytes, rules: DigestRules) -> tuple[int, Composition] | None:
    """Return about how many distinct peptides there are, and the composition of a sample.

    The sample has the median length. Return None if it is empty.
    """
    counts = count_non_specific(residues, rules)
    length = int(np.searchsorted(np.cumsum(counts), counts.sum() / 2))
    stride = int(counts[length]) // _SAMPLE_ROWS + 1
    if not (length and len(starts := _sample(residues, rules, length, stride))):
        return None
    letters = sliding_window_view(residues, length)[starts]
    keys, rows = np.unique(_keys(letters), return_index=True)
    distinct, letters, first = len(rows), letters[rows], starts[rows]
    # A junction or a substitution can bring any of the usual residues.
    present = np.flatnonzero(
        (np.bincount(residues, minlength=256) > 0) & (rules.mass != NO_RESIDUE)
    )
    codes = sorted({*b"ACDEFGHIKLMNPQRSTVWY", *present.tolist()})

    def counted(part: Bytes) -> dict[str, int]:
        own = np.bincount(part.ravel(), minlength=256)
        return {chr(code): int(own[code]) for code in codes}

    opens = residues[first - 1 - (residues[first - 1] == ord("M"))] == SEPARATOR
    composition = Composition(
        counted(letters[:, 0]),
        counted(letters[:, 1:-1]),
        counted(letters[:, -1]),
        at_protein_start=int(np.count_nonzero(opens)),
        at_protein_end=int(np.count_nonzero(np.isin(residues[first + length], (SEPARATOR, STOP)))),
        with_decoy=distinct - int(np.count_nonzero(np.isin(_keys(letters[:, ::-1]), keys))),
    )
    return int(counts.sum()) * distinct // len(starts), composition


def _keys(letters: Bytes) -> np.ndarray:
    """Return each row as one string, with I = L."""
    return np.ascontiguousarray(_FOLDED[letters]).view(f"S{letters.shape[1]}").ravel()


def _sample(residues: Bytes, rules: DigestRules, length: int, stride: int) -> Ints:
    """Return the starts of one in `stride` of the peptides of a length.

    The choice depends on the residues but not on their order, so a peptide's repeats and its
    reverse come with it.
    """
    weight = np.random.default_rng(0).integers(1 << 32, size=256)[_FOLDED]
    weight[rules.mass == NO_RESIDUE] = gap = 1 << 40
    starts = []
    for first in range(0, len(residues), _STRETCH):
        sums = np.cumsum(weight[residues[first : first + _STRETCH + length]])
        totals = sums[length:] - sums[:-length]
        is_chosen = (totals < gap) & (totals & 0xFFFFFFFF < (1 << 32) // stride)
        starts.append(first + 1 + np.flatnonzero(is_chosen))
    return np.concatenate(starts)
