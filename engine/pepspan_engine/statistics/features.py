"""What the discriminant sees of each finalist. Nothing here knows which are decoys."""

import numpy as np

from pepspan_engine.precursors.mass_errors import PrecursorErrors
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.scoring.matches import Matches


def errors_of(matches: Matches) -> PrecursorErrors:
    names = ("isotope_error", "precursor_error", "error_in_window")
    return PrecursorErrors._make(np.ascontiguousarray(matches.scores[name]) for name in names)


def likelihood_of(matches: Matches) -> Floats:
    likelihood: Floats = matches.scores["prefix_likelihood"] + matches.scores["suffix_likelihood"]
    return likelihood


def delta_over_rivals(matches: Matches) -> Floats:
    """Return each match's log-odds against the other sequences, at any charge, and noise."""
    likelihood, queries = likelihood_of(matches), matches.queries
    rivals = matches.scores["rival_likelihood"].copy()
    for charge in np.unique(queries.charge):
        best = np.full(queries.spectrum.max() + 1, -np.inf)
        own = queries.charge == charge
        np.maximum.at(best, queries.spectrum[own], likelihood[own])
        rivals[~own] = np.logaddexp(rivals[~own], best[queries.spectrum[~own]])
    lead: Floats = likelihood - rivals
    return lead


def delta_over_canonical(matches: Matches) -> Floats:
    """Return each match's log-odds against its rivals and the best plainer explanation together."""
    rivals = np.logaddexp(
        matches.scores["rival_likelihood"], matches.scores["canonical_likelihood"]
    )
    return likelihood_of(matches) - rivals


def fixed_features(matches: Matches, errors: PrecursorErrors) -> dict[str, Floats]:
    """Return the features that need no learning."""
    scores, charge = matches.scores, matches.queries.charge
    cuts = scores["length"] - 1
    return {
        "evalue": -np.log(matches.evalue),
        "candidates": np.log(scores["candidates"]),
        "raw_score": scores["raw_score"],
        "energy": np.log1p(scores["denovo_score"] - scores["raw_score"]),
        "hypergeometric": scores["hypergeometric"],
        "prefix_likelihood": scores["prefix_likelihood"],
        "suffix_likelihood": scores["suffix_likelihood"],
        "lead": delta_over_rivals(matches),
        "above_background": likelihood_of(matches) - scores["background_likelihood"],
        "explained_intensity": scores["explained_intensity"],
        "explained_strong_peaks": scores["explained_strong_peaks"],
        "matched_peaks": np.log1p(scores["matched_peaks"]),
        "supported_sites": scores["supported_sites"] / cuts,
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
    } | _phosphate_features(matches)


def _phosphate_features(matches: Matches) -> dict[str, Floats]:
    """They let a run say how rare phosphopeptides are in it, and how far the network fits it."""
    scores = matches.scores
    if not scores["phosphates"].any():
        return {}
    return {
        "phosphates": scores["phosphates"],
        "phosphate_likelihood": scores["phosphate_likelihood"],
        "placements": np.log(scores["placements"]),
    }
