"""What the discriminant sees of each finalist. Nothing here knows which are decoys."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.arrays import Floats, Ints
from pepspan_engine.masses import ISOTOPE_STEP
from pepspan_engine.matching import Matches
from pepspan_engine.tolerance import Tolerance


class PrecursorErrors(NamedTuple):
    isotope_error: Ints
    daltons: Floats
    """Observed minus calculated, once the isotope error is taken off."""
    in_window: Floats
    """From -1 at the tolerance's lower bound to 1 at its upper."""


def precursor_errors(
    matches: Matches, tolerance: Tolerance, isotope_errors: Sequence[int]
) -> PrecursorErrors:
    calculated = matches.scores["calculated_mass"]
    return mass_errors(matches.queries.neutral_mass, calculated, tolerance, isotope_errors)


def mass_errors(
    observed: Floats, calculated: Floats, tolerance: Tolerance, isotope_errors: Sequence[int]
) -> PrecursorErrors:
    """Explain each mass by the isotope error that admits it with the least mass error."""
    calculated, steps = calculated[:, None], np.array(isotope_errors)
    daltons = observed[:, None] - steps * ISOTOPE_STEP - calculated
    in_units = daltons / calculated * 1e6 if tolerance.is_ppm else daltons
    in_window = 2 * (in_units - tolerance.lower) / (tolerance.upper - tolerance.lower) - 1
    chosen = np.argmin(np.abs(daltons) + 1e6 * (np.abs(in_window) > 1 + 1e-4), axis=1)
    rows = np.arange(len(chosen))
    return PrecursorErrors(steps[chosen], daltons[rows, chosen], in_window[rows, chosen])


def likelihood_of(matches: Matches) -> Floats:
    likelihood: Floats = matches.scores["prefix_likelihood"] + matches.scores["suffix_likelihood"]
    return likelihood


def lead_over_rivals(matches: Matches) -> Floats:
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


def lead_over_plainer(matches: Matches) -> Floats:
    """Return each match's log-odds against its rivals and the best plainer explanation together."""
    rivals = np.logaddexp(matches.scores["rival_likelihood"], matches.scores["plainer_likelihood"])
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
        "lead": lead_over_rivals(matches),
        "above_background": likelihood_of(matches) - scores["background_likelihood"],
        "explained_intensity": scores["explained_intensity"],
        "explained_strong_peaks": scores["explained_strong_peaks"],
        "matched_peaks": np.log1p(scores["matched_peaks"]),
        "supported_cuts": scores["supported_cuts"] / cuts,
        "longest_ladder": scores["longest_ladder"],
        "fragment_error_spread": np.log(scores["fragment_error_spread"]),
        "length": np.log(scores["length"]),
        "missed_cleavages": scores["missed_cleavages"],
        "variable_mods": scores["variable_mods"],
        "isotope_error": np.abs(errors.isotope_error).astype(float),
        "charge_1": (charge == 1).astype(float),
        "charge_3": (charge == 3).astype(float),
        "charge_above_3": (charge > 3).astype(float),
    }
