"""The features of the discriminant. None of them depends on whether a match is a decoy."""

import numpy as np

from pepspan_engine.precursors.mass_errors import PrecursorErrors
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.scoring.matches import Matches


def errors_of(matches: Matches) -> PrecursorErrors:
    """Return the matches' precursor errors as contiguous arrays."""
    names = ("isotope_error", "precursor_error", "error_in_window")
    return PrecursorErrors._make(np.ascontiguousarray(matches.scores[name]) for name in names)


def likelihood_of(matches: Matches) -> Floats:
    """Return each match's log-likelihood ratio against noise, over all its fragments."""
    likelihood: Floats = matches.scores["prefix_likelihood"] + matches.scores["suffix_likelihood"]
    return likelihood


def weighted_likelihood(matches: Matches) -> Floats:
    """Return `likelihood_of` each match plus its junction's prior, or an open search's."""
    return likelihood_of(matches) + matches.scores["junction_prior"] + matches.scores["shift_prior"]


def delta_over_rivals(matches: Matches) -> Floats:
    """Return each match's log-odds against noise and the other sequences, at any charge."""
    likelihood, queries = weighted_likelihood(matches), matches.queries
    rivals = matches.scores["rival_likelihood"].copy()
    for charge in np.unique(queries.charge):
        best = np.full(queries.spectrum.max() + 1, -np.inf)
        own = queries.charge == charge
        np.maximum.at(best, queries.spectrum[own], likelihood[own])
        rivals[~own] = np.logaddexp(rivals[~own], best[queries.spectrum[~own]])
    delta: Floats = likelihood - rivals
    return delta


def delta_over_canonical(matches: Matches) -> Floats:
    """Return each match's log-odds against its rivals and its best canonical alternative."""
    rivals = np.logaddexp(
        matches.scores["rival_likelihood"], matches.scores["canonical_likelihood"]
    )
    return weighted_likelihood(matches) - rivals


def fixed_features(matches: Matches, errors: PrecursorErrors) -> dict[str, Floats]:
    """Return the features that need no learning."""
    scores, charge = matches.scores, matches.queries.charge
    sites = scores["length"] - 1
    return {
        "evalue": -np.log(matches.evalue),
        "candidates": np.log(scores["candidates"]),
        "raw_score": scores["raw_score"],
        "energy": np.log1p(scores["denovo_score"] - scores["raw_score"]),
        "hypergeometric": scores["hypergeometric"],
        "prefix_likelihood": scores["prefix_likelihood"],
        "suffix_likelihood": scores["suffix_likelihood"],
        "delta": delta_over_rivals(matches),
        "above_background": weighted_likelihood(matches) - scores["background_likelihood"],
        "explained_intensity": scores["explained_intensity"],
        "explained_strong_peaks": scores["explained_strong_peaks"],
        "matched_peaks": np.log1p(scores["matched_peaks"]),
        "supported_sites": scores["supported_sites"] / sites,
        "longest_ladder": scores["longest_ladder"],
        "fragment_error_spread": np.log(scores["fragment_error_spread"]),
        "length": np.log(scores["length"]),
        "missed_cleavages": scores["missed_cleavages"],
        "variable_mods": scores["variable_mods"],
        "isotope_error": np.abs(errors.isotope_error).astype(float),
        "coisolated": scores["is_coisolated"].astype(float),
        "charge_1": (charge == 1).astype(float),
        "charge_3": (charge == 3).astype(float),
        "charge_above_3": (charge > 3).astype(float),
        **_shift_features(matches),
    } | _phosphate_features(matches)


def _shift_features(matches: Matches) -> dict[str, Floats]:
    """Return the features of an open search, which tell what a shift or a fit is worth."""
    scores = matches.scores
    if not scores["shift_prior"].any():
        return {}
    return {"shifted": np.sign(scores["shift_position"]), "shift_prior": scores["shift_prior"]}


def _phosphate_features(matches: Matches) -> dict[str, Floats]:
    """Return features that tell how rare phosphopeptides are, and how well their network fits."""
    scores = matches.scores
    if not scores["phosphates"].any():
        return {}
    return {
        "phosphates": scores["phosphates"],
        "phosphate_likelihood": scores["phosphate_likelihood"],
        "placements": np.log(scores["placements"]),
    }
