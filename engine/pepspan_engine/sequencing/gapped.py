"""Gapped peptides: reconstructions that keep only their confident fragmentation sites."""

from itertools import pairwise

import numpy as np

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.runtime.arrays import Bools, Bytes


def gapped_peptide(peptidoform: Bytes, is_kept: Bools, chemistry: Chemistry) -> str:
    """Return the peptidoform as `S[200]AGESGSADTVR`; `is_kept` is by fragmentation site.

    A gap is the nominal mass of its residues with their modifications, terminal ones included.
    """
    bounds = [0, *(np.flatnonzero(is_kept) + 2).tolist(), len(peptidoform)]
    pieces = []
    for start, end in pairwise(bounds):
        tokens = peptidoform[start:end]
        is_one_residue = len(tokens) - (start == 0) - (end == len(peptidoform)) == 1
        mass = chemistry.alphabet.nominal_mass[tokens].sum()
        pieces.append(chemistry.proforma(tokens.tobytes()) if is_one_residue else f"[{mass}]")
    return "".join(pieces)
