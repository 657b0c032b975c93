"""The top candidates of an open search, from three ways to explain a precursor's mass.

The peptide fits it, or differs by a mass that no fragment carries, or carries the difference on a
residue. The first two are plain matches, and the last is a shifted one.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.masses import ISOTOPE_STEP, WATER
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.precursors.mass_errors import place_in_window
from pepspan_engine.runtime.arrays import Floats, Ints, Records
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.shortlist import EMPTY, Shortlist

_FITTING_PPM = 20.0
_FITTING_SPAN_DA = 0.2
"""So wide a part of an open window holds about as many peptides as fit, since masses cluster."""
_KINDS_OF_MATCH = 3


def fitting_window(window: Tolerance) -> Tolerance | None:
    """Return the part of an open window in which a peptide fits its precursor, if it has one."""
    reach = _FITTING_PPM if window.is_ppm else _FITTING_SPAN_DA
    has_one = window.lower <= -reach and reach <= window.upper
    return Tolerance(-_FITTING_PPM, _FITTING_PPM, is_ppm=True) if has_one else None


def joined_shortlists(first: Shortlist, second: Shortlist) -> Shortlist:
    """Return the entries of two shortlists of the same queries as one, each peptidoform once."""
    is_listed = first.score != EMPTY
    is_twin = (second.tie_break[:, :, None] == first.tie_break[:, None]) & is_listed[:, None]
    second = second._replace(score=np.where(is_twin.any(axis=2), EMPTY, second.score))
    pairs: Iterable[tuple[Any, Any]] = zip(first, second, strict=True)
    return Shortlist._make(np.hstack(pair) if pair[0].ndim > 1 else pair[0] for pair in pairs)


def fitting_priors(
    shortlist: Shortlist,
    observed: Floats,
    alphabet: Alphabet,
    window: Tolerance,
    isotope_errors: Sequence[int],
) -> Floats:
    """Return the log prior odds of each entry, which are 0 unless it fits the `observed` mass.

    The few peptides that fit are taken to be as likely together as all the others.
    """
    is_inside = np.arange(shortlist.peptidoform.shape[2]) < shortlist.length[..., None] + 2
    mass = np.where(is_inside, alphabet.mass[shortlist.peptidoform], 0).sum(axis=2) + WATER
    error = (observed[:, None] - mass)[..., None] - np.array(isotope_errors) * ISOTOPE_STEP
    fits = np.abs(error).min(axis=2) <= _FITTING_PPM * 1e-6 * mass
    odds = window.width_da(1000.0) / (_FITTING_SPAN_DA * len(isotope_errors))
    return np.where(fits, math.log(odds), 0.0)


def with_fitting_evalues(plain: Matches, fitting_candidates: Ints) -> Matches:
    """Return the matches with each one that fits its precursor judged among those that do.

    `fitting_candidates` is their number, by query.
    """
    scores = plain.scores
    share = np.maximum(fitting_candidates[scores["query"]], 1) / scores["candidates"]
    return plain._replace(evalue=plain.evalue * np.where(scores["shift_prior"] > 0, share, 1))


def best_evidence(matches: Matches, queries: int) -> Floats:
    """Return the log odds of each query's best match against noise, or 0 if that is more."""
    best = np.zeros(queries)
    np.maximum.at(best, matches.scores["query"], _evidence(matches.scores))
    return best


def with_shifted(
    plain: Matches, shifted: Matches, queries: int, window: Tolerance, isotope_errors: Sequence[int]
) -> Matches:
    """Return both kinds of match as rivals, best first. A shifted one replaces its plain sequence.

    An E-value is tripled, since a spectrum has three ways to match by chance, and a shifted one is
    multiplied by the positions and isotope errors that were tried.
    """
    own, query = shifted.scores, shifted.scores["query"]
    sequence, evidence = np.zeros(queries, np.uint64), np.full(queries, -np.inf)
    sequence[query], evidence[query] = own["peptide_hash"], _evidence(own)
    is_other = plain.scores["peptide_hash"] != sequence[plain.scores["query"]]
    plain = plain.take(np.flatnonzero(is_other))
    rivals = np.logaddexp(plain.scores["rival_likelihood"], evidence[plain.scores["query"]])
    isotopes = shifted.queries.neutral_mass - own["calculated_mass"] - own["mass_shift"]
    shifted = shifted.with_scores(
        rival_likelihood=np.maximum(own["rival_likelihood"], best_evidence(plain, queries)[query]),
        isotope_error=np.rint(isotopes / ISOTOPE_STEP),
        precursor_error=own["mass_shift"],
        error_in_window=place_in_window(own["mass_shift"], own["calculated_mass"], window),
    )._replace(evalue=shifted.evalue * own["length"] * len(isotope_errors))
    both = Matches.concatenate([shifted, plain.with_scores(rival_likelihood=rivals)])
    return both._replace(evalue=_KINDS_OF_MATCH * both.evalue).take(
        np.argsort(both.scores["query"], kind="stable")
    )


def _evidence(scores: Records) -> Floats:
    total: Floats = scores["prefix_likelihood"] + scores["suffix_likelihood"]
    return total + scores["shift_prior"]
