"""The peak classifier: which peaks are main fragment ions, as a run's own matches teach it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import C_ION_OFFSET, PROTON, WATER, Z_ION_OFFSET
from pepspan_engine.quality.folds import FOLDS, evenly, folds_of
from pepspan_engine.quality.network import NeuralNetwork, chance_of, fit_network
from pepspan_engine.quality.satellites import MOST_PEAKS, Considered, consider, peak_features
from pepspan_engine.runtime.arrays import Bools, Float32s, Floats, Hashes, Ints
from pepspan_engine.runtime.parallel import Map
from pepspan_engine.spectra.acquisition import Acquisition
from pepspan_engine.spectra.batch import Activation, Spectra

LEAST_CHANCE = 0.1
"""Of a peak that stays. Half, as published, takes away ions that poor spectra cannot spare."""

FEWEST_PEPTIDES = 40
_FEWEST_PEAKS_OF_A_KIND = 100
_MOST_TRAINING_PEAKS = 100_000
_SPECTRA_AT_ONCE = 100
_STEPS, _RIDGE = 800, 30.0
"""The ridge is against the summed loss of the ions, so that it weighs more in a small run."""


class TrainingSpectrum(NamedTuple):
    """A spectrum whose peptide is known."""

    row: int
    charge: int
    prefix_mass: Floats
    """From 0 to the peptide's mass without its water."""


@dataclass(frozen=True)
class PeakClassifier:
    """The models of one acquisition, each for the fold that it has not seen."""

    spectra: Spectra
    acquisition: Acquisition
    fold: Ints
    """By spectrum."""
    networks: Sequence[NeuralNetwork]

    def log_odds(self, rows: Ints) -> tuple[Considered, Float32s]:
        """Return the peaks of these spectra, and each one's odds under equal priors."""
        peaks = consider(self.spectra, rows)
        features = peak_features(peaks, self.acquisition.tolerance)
        fold = np.repeat(self.fold[rows], np.diff(peaks.offsets))
        log_odds = np.zeros(len(fold), np.float32)
        for held_out, network in enumerate(self.networks):
            log_odds[fold == held_out] = network.log_odds(features[fold == held_out])
        return peaks, log_odds


def learn_peaks(
    spectra: Spectra,
    acquisition: Acquisition,
    training_set: Sequence[TrainingSpectrum],
    fold_key: Hashes,
    each: Map = map,
) -> PeakClassifier | None:
    """Return None if a fold has too little to learn from. `fold_key` is by spectrum.

    Of the teachers of one key only the first is heard, so that abundant peptides do not become the
    model.
    """
    rows, fold = np.array([example.row for example in training_set], np.int64), folds_of(fold_key)
    own = np.flatnonzero(np.isin(rows, acquisition.rows))
    heard = np.sort(own[np.unique(fold_key[rows[own]], return_index=True)[1]])
    peak_count = np.minimum(np.diff(spectra.peak_offsets)[rows[heard]], MOST_PEAKS).sum()
    heard = evenly(heard, _MOST_TRAINING_PEAKS * len(heard) // max(int(peak_count), 1))
    if len(heard) - np.bincount(fold[rows[heard]], minlength=FOLDS).max() < FEWEST_PEPTIDES:
        return None

    def examples(chosen: Ints) -> tuple[Float32s, Bools, Ints]:
        peaks = consider(spectra, rows[chosen])
        is_ion = find_ions(peaks, [training_set[at] for at in chosen], acquisition)
        folds = np.repeat(fold[rows[chosen]], np.diff(peaks.offsets))
        return peak_features(peaks, acquisition.tolerance), is_ion, folds

    features, is_ion, folds = map(np.concatenate, zip(*each(examples, _chunks(heard)), strict=True))
    others = [folds != held_out for held_out in range(FOLDS)]
    if min(np.bincount(is_ion[o], minlength=2).min() for o in others) < _FEWEST_PEAKS_OF_A_KIND:
        return None

    def fit(own: Bools) -> NeuralNetwork:
        return fit_network(features[own], is_ion[own], _STEPS, _RIDGE / int(is_ion[own].sum()))

    return PeakClassifier(spectra, acquisition, fold, list(each(fit, others)))


def find_ions(
    peaks: Considered, training_set: Sequence[TrainingSpectrum], acquisition: Acquisition
) -> Bools:
    """Mark the strongest peak at each b and y ion, or c and z ion, of charge 1 or 2."""
    is_electron = acquisition.activation == Activation.ELECTRON
    shifts = (C_ION_OFFSET, Z_ION_OFFSET) if is_electron else (0.0, WATER)
    is_ion = np.zeros(len(peaks.mz), dtype=bool)
    for first, end, (_, charge, prefix) in zip(
        peaks.offsets[:-1], peaks.offsets[1:], training_set, strict=True
    ):
        if first == end:
            continue
        masses = np.concatenate([prefix[1:-1] + shifts[0], prefix[-1] - prefix[1:-1] + shifts[1]])
        ions = np.concatenate([masses / z + PROTON for z in range(1, min(charge, 2) + 1)])[:, None]
        low, high = acquisition.tolerance.calculated_range(peaks.mz[first:end])
        strength = ((low <= ions) & (ions <= high)) * peaks.intensity[first:end]
        is_ion[first + strength.argmax(axis=1)[strength.any(axis=1)]] = True
    return is_ion


def clean(spectra: Spectra, classifiers: Sequence[PeakClassifier], each: Map = map) -> Spectra:
    """Return the same spectra, those of the classifiers' acquisitions without unlikely peaks."""
    is_kept = np.ones(len(spectra.mz), dtype=bool)
    for classifier in classifiers:
        rows = classifier.acquisition.rows
        is_kept &= ~np.repeat(np.isin(np.arange(len(spectra)), rows), np.diff(spectra.peak_offsets))
        for peaks, log_odds in each(classifier.log_odds, _chunks(rows)):
            is_kept[peaks.source] = chance_of(log_odds) > LEAST_CHANCE
    return spectra.with_peaks(is_kept)


def _chunks(rows: Ints) -> list[Ints]:
    return [rows[at : at + _SPECTRA_AT_ONCE] for at in range(0, len(rows), _SPECTRA_AT_ONCE)]
