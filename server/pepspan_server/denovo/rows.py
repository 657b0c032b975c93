"""One query's dictionary as rows of the views, still without the columns that name its spectrum."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.chemistry.masses import WATER
from pepspan_engine.precursors.mass_errors import mass_errors
from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.sequencing.dictionary import Dictionary, Reconstructions
from pepspan_engine.sequencing.gapped import gapped_peptide
from pepspan_server.denovo.settings import SequencingSettings

Columns = dict[str, Any]

_LEAST_IN_A_PROFILE = 0.01
_TIE = math.log(2)
"""Reconstructions whose odds differ by less than twofold count as equally good."""


@dataclass(frozen=True)
class QueryResult:
    """The dictionary and the reconstructions of one spectrum at one charge."""

    spectrum: int
    charge: int
    neutral_mass: float
    dictionary: Dictionary
    found: Reconstructions


class DenovoRows:
    """Turns one query's result into columns of the views."""

    def __init__(
        self, result: QueryResult, chemistry: Chemistry, settings: SequencingSettings
    ) -> None:
        self.result, self._chemistry, self._settings = result, chemistry, settings
        self._dictionary, self._paths = result.dictionary, result.found.paths
        self._nominal_masses = chemistry.alphabet.nominal_mass[self._paths.peptidoforms].sum(axis=1)
        self._site_probabilities = cache(self._dictionary.site_probabilities)

    def reconstructions(self, count: int) -> Columns:
        """Return the columns of the best `count` reconstructions."""
        result, paths, settings = self.result, self._paths, self._settings
        peptidoforms = [
            f[: n + 2].tobytes()
            for f, n in zip(paths.peptidoforms[:count], paths.length.tolist(), strict=False)
        ]
        masses, energy, calculated = (
            self._nominal_masses[:count],
            paths.energy[:count],
            paths.mass[:count] + WATER,
        )
        spec_evalue = np.zeros(len(peptidoforms))
        for mass in np.unique(masses):
            tail = self._dictionary.probabilities(mass).cumsum()
            spec_evalue[masses == mass] = tail[energy[masses == mass]]
        observed = np.full(len(peptidoforms), result.neutral_mass)
        errors = mass_errors(observed, calculated, settings.precursor_tol, settings.isotope_errors)
        return {
            "rank": np.arange(1, len(peptidoforms) + 1),
            "sequence": list(map(self._chemistry.sequence, peptidoforms)),
            "proforma": list(map(self._chemistry.proforma, peptidoforms)),
            "calculated_mass": calculated,
            "isotope_error": errors.isotope_error,
            "precursor_error_ppm": errors.daltons / calculated * 1e6,
            "raw_score": self._dictionary.best - energy,
            "denovo_score": np.full(len(peptidoforms), self._dictionary.best),
            "spec_evalue": spec_evalue,
            "likelihood": result.found.likelihood[:count],
            "score": result.found.score[:count],
        }

    def gapped(self, count: int) -> Columns:
        """Return the best `count` as gapped peptides, with the confidence of their sites."""
        texts, confidences = [], []
        for row, length in enumerate(self._paths.length[:count]):
            peptidoform = self._paths.peptidoforms[row, : length + 2]
            sites = self._chemistry.alphabet.nominal_mass[peptidoform].cumsum()[1:length]
            confidence = self._site_probabilities(self._nominal_masses[row])[sites]
            is_kept = (confidence >= self._settings.min_confidence) & self._consensus(row, sites)
            texts.append(gapped_peptide(peptidoform, is_kept, self._chemistry))
            confidences.append(confidence)
        return {"gapped": texts, "cut_confidences": confidences}

    def _consensus(self, row: int, sites: Ints) -> Bools:
        """Return which sites all the reconstructions that score about the same have too."""
        score, nominal_mass = self.result.found.score, self._chemistry.alphabet.nominal_mass
        ties = nominal_mass[self._paths.peptidoforms[np.abs(score - score[row]) <= _TIE]].cumsum(
            axis=1
        )
        return (ties[:, :, None] == sites).any(axis=1).all(axis=0)

    def profile(self, with_shares: bool) -> Columns:
        """Return the rows of `profiles`, given the best reconstruction's nominal mass."""
        parent_mass = self._nominal_masses[0] if len(self._nominal_masses) else None
        probability = self._site_probabilities(parent_mass)
        share = self._dictionary.profile() if with_shares else np.zeros(len(probability))
        masses = np.flatnonzero((share > 0) | (probability >= _LEAST_IN_A_PROFILE))
        shares = share[masses] if with_shares else [None] * len(masses)
        return {"nominal_mass": masses, "probability": probability[masses], "share": shares}

    def dictionary(self, is_listed: bool) -> dict[str, Columns]:
        """Return the rows of `dictionaries` and of `score_histograms`."""
        dictionary, best = self._dictionary, self.gapped(1)
        counts, probabilities = dictionary.counts(), dictionary.probabilities()
        energy = np.flatnonzero(counts)
        summary = {
            "denovo_score": dictionary.best,
            "threshold": dictionary.threshold,
            "probability": probabilities.sum(),
            "size": counts.sum(),
            "listed": len(self._paths.length),
            "is_capped": not self.result.found.is_whole and is_listed,
            **{name: next(iter(values), None) for name, values in best.items()},
        }
        return {
            "dictionaries": {name: [value] for name, value in summary.items()},
            "score_histograms": {
                "raw_score": dictionary.best - energy,
                "peptides": counts[energy],
                "probability": probabilities[energy],
            },
        }
