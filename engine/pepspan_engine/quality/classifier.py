"""The peak classifier: tells main fragment ions from noise, trained on a run's own matches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import C_ION_OFFSET, PROTON, WATER, Z_ION_OFFSET
from pepspan_engine.quality.folds import FOLDS, folds_of, sample_evenly
from pepspan_engine.quality.network import NeuralNetwork, chance_of, fit_network
from pepspan_engine.quality.satellites import MOST_PEAKS, SelectedPeaks, peak_features, select_peaks
from pepspan_engine.runtime.arrays import Bools, Float32s, Floats, Hashes, Ints
from pepspan_engine.runtime.parallel import Map
from pepspan_engine.spectra.acquisition import Acquisition
from pepspan_engine.spectra.batch import Activation, Spectra

LEAST_CHANCE = 0.1
"""The probability of being an ion that a peak must exceed to be kept. The published 0.5 removes
ions that poor spectra need."""

FEWEST_PEPTIDES = 40
"""The fewest distinct peptides that each fold's network is trained on."""

_FEWEST_PER_CLASS = 100
"""The fewest ion peaks, and the fewest other peaks, that each fold's network is trained on."""

_MOST_TRAINING_PEAKS = 100_000
_SPECTRA_AT_ONCE = 100
_STEPS, _RIDGE = 800, 30.0
"""The optimiser's steps, and the ridge penalty. The penalty is relative to the summed loss of the
ions, so that it weighs more in a small run."""


class TrainingSpectrum(NamedTuple):
    """A spectrum whose peptide is known."""

    row: int
    charge: int
    prefix_mass: Floats
    """The masses of the peptide's prefixes, from 0 to its whole mass without water."""


@dataclass(frozen=True)
class PeakClassifier:
    """The networks of one acquisition. Network i scores fold i, which it was not trained on."""

    spectra: Spectra
    acquisition: Acquisition
    fold: Ints
    """The fold of each spectrum."""
    networks: Sequence[NeuralNetwork]

    def log_odds(self, rows: Ints) -> tuple[SelectedPeaks, Float32s]:
        """Return these spectra's peaks, and their log-odds of being ions, at equal priors."""
        peaks = select_peaks(self.spectra, rows)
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
    """Train a network for each fold; return None if a fold has too little training data.

    `fold_key` is by spectrum. Only the first training spectrum of each key is used, so that
    abundant peptides do not dominate the model.
    """
    rows, fold = np.array([example.row for example in training_set], np.int64), folds_of(fold_key)
    in_acquisition = np.flatnonzero(np.isin(rows, acquisition.rows))
    used = np.sort(in_acquisition[np.unique(fold_key[rows[in_acquisition]], return_index=True)[1]])
    peak_count = np.minimum(np.diff(spectra.peak_offsets)[rows[used]], MOST_PEAKS).sum()
    used = sample_evenly(used, _MOST_TRAINING_PEAKS * len(used) // max(int(peak_count), 1))
    if len(used) - np.bincount(fold[rows[used]], minlength=FOLDS).max() < FEWEST_PEPTIDES:
        return None

    def examples(chosen: Ints) -> tuple[Float32s, Bools, Ints]:
        peaks = select_peaks(spectra, rows[chosen])
        is_ion = find_ions(peaks, [training_set[at] for at in chosen], acquisition)
        folds = np.repeat(fold[rows[chosen]], np.diff(peaks.offsets))
        return peak_features(peaks, acquisition.tolerance), is_ion, folds

    features, is_ion, folds = map(np.concatenate, zip(*each(examples, _chunks(used)), strict=True))
    masks = [folds != held_out for held_out in range(FOLDS)]
    if min(np.bincount(is_ion[mask], minlength=2).min() for mask in masks) < _FEWEST_PER_CLASS:
        return None

    def fit(mask: Bools) -> NeuralNetwork:
        return fit_network(features[mask], is_ion[mask], _STEPS, _RIDGE / int(is_ion[mask].sum()))

    return PeakClassifier(spectra, acquisition, fold, list(each(fit, masks)))


def find_ions(
    peaks: SelectedPeaks, training_set: Sequence[TrainingSpectrum], acquisition: Acquisition
) -> Bools:
    """Return which peaks are the strongest at a b or y ion (or c or z) of charge 1 or 2."""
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
    """Return the spectra without the peaks that their acquisition's classifier takes for noise.

    Spectra of an acquisition without a classifier keep all their peaks.
    """
    is_kept = np.ones(len(spectra.mz), dtype=bool)
    for classifier in classifiers:
        rows = classifier.acquisition.rows
        is_kept &= ~np.repeat(np.isin(np.arange(len(spectra)), rows), np.diff(spectra.peak_offsets))
        for peaks, log_odds in each(classifier.log_odds, _chunks(rows)):
            is_kept[peaks.source] = chance_of(log_odds) > LEAST_CHANCE
    return spectra.with_peaks(is_kept)


def _chunks(rows: Ints) -> list[Ints]:
    return [rows[at : at + _SPECTRA_AT_ONCE] for at in range(0, len(rows), _SPECTRA_AT_ONCE)]
