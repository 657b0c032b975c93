"""A probability for each site: the share of the likelihood that the placements on it have."""

from itertools import pairwise

import numpy as np

from pepspan_engine.chemistry.alphabet import FIRST_VARIABLE_TOKEN, Alphabet
from pepspan_engine.chemistry.peptidoforms import Peptidoforms
from pepspan_engine.localisation.placements import Placements, Placing, find_placements, has_choice
from pepspan_engine.phospho.ranking import PhosphoRanking
from pepspan_engine.runtime.arrays import Bytes, Floats, Ints, Records
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.scoring.annotations import Partners, make_annotations, summed_likelihood
from pepspan_engine.scoring.fragments import ladder_of
from pepspan_engine.scoring.matches import SiteLists
from pepspan_engine.scoring.tables import Tables
from pepspan_engine.spectra.peaks import Peaks, peaks_of
from pepspan_engine.top_candidates import Prepared, Scoring

SITE = np.dtype(
    [
        ("slot", np.uint8),
        ("token", np.uint8),
        ("variation", np.uint8),
        ("is_decoy", np.bool_),
        ("placed", np.float32),
        ("probability", np.float32),
    ]
)
"""`placed` is 1 for the sites of the best placement, else 0. A decoy residue has what it would get
if it alone were a further site, with `placed` 0.5 for a tie; its token is the plain residue.
`variation` is known by its first token, which stays the same in an alphabet that lacks others."""


TEMPERATURE = 2.0
"""The ions of neighbouring cuts are not independent, so likelihood ratios overstate the evidence.
Chosen on simulated spectra."""

_TIE = 1e-9


def localise(
    scores: Records,
    tokens: Bytes,
    prepared: Prepared,
    scoring: Scoring,
    placing: Placing,
    phospho: PhosphoRanking | None,
) -> SiteLists:
    """Return the sites of a batch's finalists, and note their `placements` in `scores`."""
    found = np.full(len(scores), None, object)
    rows = np.flatnonzero(scores["variable_mods"])
    peptidoforms = Peptidoforms(scores["query"][rows], scores["length"][rows], tokens[rows])
    is_open = has_choice(peptidoforms, placing)
    if not is_open.any():
        return found
    rows, peptidoforms = (
        rows[is_open],
        Peptidoforms._make(column[is_open] for column in peptidoforms),
    )
    placements = find_placements(peptidoforms, placing, prepared.rank_vectors)
    scores["placements"][rows] = placements.counts
    likelihood = _likelihoods(
        placements.peptidoforms,
        prepared.queries.charge,
        prepared.peaks,
        prepared.partners,
        placing.alphabet,
        scoring.tables,
    )
    if phospho:
        likelihood += phospho.likelihoods(placements.peptidoforms, prepared, placing.alphabet)
    owner, sites = weigh_sites(peptidoforms, placements, likelihood / TEMPERATURE, placing)
    bounds = np.searchsorted(owner, np.arange(len(rows) + 1)).tolist()
    for row, (start, end) in zip(rows.tolist(), pairwise(bounds), strict=True):
        found[row] = sites[start:end]
    return found


def weigh_sites(
    peptidoforms: Peptidoforms, placements: Placements, likelihood: Floats, placing: Placing
) -> tuple[Ints, Records]:
    """Return all the sites of all forms, each with its form, in that order."""
    owner, tokens, is_real = placements.owner, placements.peptidoforms.tokens, ~placements.is_decoy
    # Of equals the matched form stays, which a hash chose, so no end of a peptide is favoured.
    is_matched = np.all((tokens == peptidoforms.tokens[owner]) | (tokens == 0), axis=1)
    order = np.lexsort((likelihood + _TIE * is_matched, is_real, owner))
    best = order[np.diff(owner[order], append=-1) != 0]
    lead = likelihood - likelihood[best][owner]
    weight = np.exp(np.minimum(lead, 500))
    total = np.bincount(owner, weight * is_real)

    row, slot = np.nonzero(
        (tokens >= FIRST_VARIABLE_TOKEN) & (is_real[:, None] | placing.is_decoy[tokens])
    )
    keys, site = np.unique(owner[row] << 16 | slot << 8 | tokens[row, slot], return_inverse=True)
    peptidoform, slot, token = keys >> 16, keys >> 8 & 255, keys & 255
    own_weight, own_lead = np.bincount(site, weight[row]), np.full(len(keys), -np.inf)
    np.maximum.at(own_lead, site, lead[row])
    is_decoy = placing.is_decoy[token]
    sites = np.zeros(len(keys), SITE)
    sites["slot"], sites["is_decoy"] = slot, is_decoy
    sites["variation"] = np.argmax(placing.variation[:, None] == placing.variation, axis=1)[token]
    sites["token"] = np.where(is_decoy, placing.alphabet.plain[token], token)
    sites["probability"] = own_weight / (total[peptidoform] + own_weight * is_decoy)
    wins = np.where(np.abs(own_lead) <= _TIE, 0.5, own_lead > 0)
    sites["placed"] = np.where(is_decoy, wins, tokens[best[peptidoform], slot] == token)
    return peptidoform, sites


def best_placement(peptidoform: bytes, sites: Records | None, alphabet: Alphabet) -> bytes:
    if sites is None:
        return peptidoform
    tokens = alphabet.plain[np.frombuffer(peptidoform, np.uint8)]
    placed = sites[(sites["placed"] == 1) & ~sites["is_decoy"]]
    tokens[placed["slot"]] = placed["token"]
    return tokens.tobytes()


@kernel
def _likelihoods(
    peptidoforms: Peptidoforms,
    charges: Ints,
    peaks: Peaks,
    partners: Partners,
    alphabet: Alphabet,
    tables: Tables,
) -> Floats:
    likelihood, longest = np.zeros(len(peptidoforms.query)), peptidoforms.tokens.shape[1] - 2
    row = 0
    while row < len(likelihood):
        query = peptidoforms.query[row]
        own = peaks_of(peaks, query)
        annotations = make_annotations(own, charges[query], tables, partners, query, longest)
        while row < len(likelihood) and peptidoforms.query[row] == query:
            ladder = ladder_of(peptidoforms.tokens[row, : peptidoforms.length[row] + 2], alphabet)
            likelihood[row] = summed_likelihood(annotations, ladder)
            row += 1
    return likelihood
