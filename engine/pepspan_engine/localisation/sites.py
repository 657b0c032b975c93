"""Site probabilities: each site's share of the summed likelihood of a peptidoform's placements."""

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
from pepspan_engine.scoring.shifts import shift_ladder
from pepspan_engine.scoring.tables import ModelTables
from pepspan_engine.spectra.peaks import Peaks, peaks_of
from pepspan_engine.top_candidates import PreparedQueries, ScoringSetup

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
"""One possible site of a modification.

`placed` is 1 for the sites of the best placement, else 0. A decoy residue has the values that it
would get as the only additional site, with `placed` 0.5 for a tie, and its token is the unmodified
residue. `variation` identifies the modification by its first token, which stays the same in an
alphabet that lacks other modifications.
"""


TEMPERATURE = 2.0
"""The divisor of the log-likelihood ratios, chosen on simulated spectra. The ions of neighbouring
fragmentation sites are not independent, so the ratios overstate the evidence."""

_TIE = 1e-9


def localise(
    scores: Records,
    tokens: Bytes,
    prepared: PreparedQueries,
    scoring: ScoringSetup,
    rules: Placing,
    phospho: PhosphoRanking | None,
) -> SiteLists:
    """Return the `SITE` records of each top candidate, or None where it has no choice of sites.

    It also writes the number of placements to `scores["placements"]`.
    """
    found = np.full(len(scores), None, object)
    rows = np.flatnonzero(scores["variable_mods"])
    peptidoforms = Peptidoforms(scores["query"][rows], scores["length"][rows], tokens[rows])
    is_ambiguous = has_choice(peptidoforms, rules)
    if not is_ambiguous.any():
        return found
    rows, peptidoforms = (
        rows[is_ambiguous],
        Peptidoforms._make(column[is_ambiguous] for column in peptidoforms),
    )
    placements = find_placements(peptidoforms, rules, prepared.rank_vectors)
    scores["placements"][rows] = placements.counts
    likelihood = _likelihoods(
        placements.peptidoforms,
        scores["shift_position"][rows][placements.owner].astype(np.int64),
        scores["mass_shift"][rows][placements.owner],
        prepared.queries.charge,
        prepared.peaks,
        prepared.partners,
        rules.alphabet,
        scoring.tables,
    )
    if phospho:
        likelihood += phospho.likelihoods(placements.peptidoforms, prepared, rules.alphabet)
    owner, sites = score_sites(peptidoforms, placements, likelihood / TEMPERATURE, rules)
    bounds = np.searchsorted(owner, np.arange(len(rows) + 1)).tolist()
    for row, (start, end) in zip(rows.tolist(), pairwise(bounds), strict=True):
        found[row] = sites[start:end]
    return found


def score_sites(
    peptidoforms: Peptidoforms, placements: Placements, likelihood: Floats, rules: Placing
) -> tuple[Ints, Records]:
    """Return the peptidoform of each site, ascending, and the `SITE` records in the same order.

    `likelihood` is the log-likelihood ratio of each placement.
    """
    owner, tokens, is_real = placements.owner, placements.peptidoforms.tokens, ~placements.is_decoy
    # A tie goes to the matched peptidoform, which a hash chose, so neither terminus is favoured.
    is_matched = np.all((tokens == peptidoforms.tokens[owner]) | (tokens == 0), axis=1)
    order = np.lexsort((likelihood + _TIE * is_matched, is_real, owner))
    best = order[np.diff(owner[order], append=-1) != 0]
    delta = likelihood - likelihood[best][owner]
    weight = np.exp(np.minimum(delta, 500))
    total = np.bincount(owner, weight * is_real)

    row, slot = np.nonzero(
        (tokens >= FIRST_VARIABLE_TOKEN) & (is_real[:, None] | rules.is_decoy[tokens])
    )
    keys, site = np.unique(owner[row] << 16 | slot << 8 | tokens[row, slot], return_inverse=True)
    site_owner, slot, token = keys >> 16, keys >> 8 & 255, keys & 255
    site_weight, site_delta = np.bincount(site, weight[row]), np.full(len(keys), -np.inf)
    np.maximum.at(site_delta, site, delta[row])
    is_decoy = rules.is_decoy[token]
    sites = np.zeros(len(keys), SITE)
    sites["slot"], sites["is_decoy"] = slot, is_decoy
    sites["variation"] = np.argmax(rules.variation[:, None] == rules.variation, axis=1)[token]
    sites["token"] = np.where(is_decoy, rules.alphabet.plain[token], token)
    sites["probability"] = site_weight / (total[site_owner] + site_weight * is_decoy)
    wins = np.where(np.abs(site_delta) <= _TIE, 0.5, site_delta > 0)
    sites["placed"] = np.where(is_decoy, wins, tokens[best[site_owner], slot] == token)
    return site_owner, sites


def best_placement(peptidoform: bytes, sites: Records | None, alphabet: Alphabet) -> bytes:
    """Return the peptidoform with its modifications moved to their best sites."""
    if sites is None:
        return peptidoform
    tokens = alphabet.plain[np.frombuffer(peptidoform, np.uint8)]
    placed = sites[(sites["placed"] == 1) & ~sites["is_decoy"]]
    tokens[placed["slot"]] = placed["token"]
    return tokens.tobytes()


@kernel
def _likelihoods(
    peptidoforms: Peptidoforms,
    shift_positions: Ints,
    shifts: Floats,
    charges: Ints,
    peaks: Peaks,
    partners: Partners,
    alphabet: Alphabet,
    tables: ModelTables,
) -> Floats:
    """Return the log-likelihood ratio of each peptidoform's fragments, with any mass shift."""
    likelihood, longest = np.zeros(len(peptidoforms.query)), peptidoforms.tokens.shape[1] - 2
    row = 0
    while row < len(likelihood):
        query = peptidoforms.query[row]
        own = peaks_of(peaks, query)
        annotations = make_annotations(own, charges[query], tables, partners, query, longest)
        while row < len(likelihood) and peptidoforms.query[row] == query:
            ladder = ladder_of(peptidoforms.tokens[row, : peptidoforms.length[row] + 2], alphabet)
            shift_ladder(ladder, shift_positions[row], shifts[row])
            likelihood[row] = summed_likelihood(annotations, ladder)
            row += 1
    return likelihood
