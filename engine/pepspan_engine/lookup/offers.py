"""Scoring the peptides that a lookup has found, each against its own query."""

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet, next_placement
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.scoring.shortlist import Shortlist, offer, threshold_of
from pepspan_engine.scoring.vectors import ScoreVectors, band_score
from pepspan_engine.search_space.allowance import Allowance
from pepspan_engine.search_space.candidates import AT_PROTEIN_END, AT_PROTEIN_START, IS_DECOY
from pepspan_engine.search_space.found import FoundPeptides, SoughtMasses, is_sought_by
from pepspan_engine.splicing.site_scores import points_of

_N_TERM, _PROTEIN_N_TERM = int(Place.N_TERM), int(Place.PROTEIN_N_TERM)
_C_TERM, _PROTEIN_C_TERM = int(Place.C_TERM), int(Place.PROTEIN_C_TERM)


@kernel
def offer_found(
    found: FoundPeptides,
    windows: SoughtMasses,
    vectors: ScoreVectors,
    alphabet: Alphabet,
    allowance: Allowance,
    shortlist: Shortlist,
) -> None:
    """Offer the shortlist each peptidoform that lies in one of its query's precursor `windows`."""
    tokens = np.zeros(shortlist.peptidoform.shape[2], np.uint8)
    slots = np.full(alphabet.combinations.shape[1], -1, np.int64)
    for row, query in enumerate(found.owner):
        length, flags, missed = found.length[row], found.flags[row], 0
        tokens[0] = _PROTEIN_N_TERM if flags & AT_PROTEIN_START else _N_TERM
        tokens[length + 1] = _PROTEIN_C_TERM if flags & AT_PROTEIN_END else _C_TERM
        for index in range(length):
            tokens[index + 1] = found.residues[row, index]
            missed += index > 0 and allowance.misses[tokens[index], tokens[index + 1]]
        for combination, shift in enumerate(alphabet.combination_shift):
            mods = alphabet.combination_size[combination]
            is_allowed = not allowance.is_binding or mods <= allowance.most_mods[missed]
            if not (is_allowed and is_sought_by(windows, query, found.neutral_mass[row] + shift)):
                continue
            while mods == 0 or next_placement(alphabet, combination, tokens, length, slots):
                score = band_score(vectors, query, tokens, length, alphabet.nominal_mass)
                score += points_of(found.prior[row])
                if score >= threshold_of(shortlist, query):
                    offer(shortlist, query, score, tokens, length, flags & IS_DECOY > 0)
                if mods == 0:
                    break
