"""Densities of mass errors, learned without assuming a shape: real errors have several modes."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pepspan_engine.runtime.arrays import Floats, Ints

_BINS = 4096
_BANDWIDTHS_IN_BINS = 2.0 ** np.arange(1, 11)[:, None]
_GAUSSIAN_SPECTRA = np.exp(-2 * (np.pi * np.fft.rfftfreq(2 * _BINS) * _BANDWIDTHS_IN_BINS) ** 2)
_EVEN_SHARE, _EVEN_ROWS = 0.03, 4
"""A density is mixed with an even one: by this share, and as if so many rows had been even."""
_DRIFT_NEIGHBOURS = 41


def error_log_odds(error: Floats, elution: Floats, positives: Ints, negatives: Ints) -> Floats:
    """Return the log-odds that each error, from -1 to 1, is a positive's and not a negative's."""
    residual = (error - _drift(error, elution, positives)) / 2
    return log_density(residual[positives], residual) - log_density(residual[negatives], residual)


def _drift(error: Floats, elution: Floats, positives: Ints) -> Floats:
    """Return the running median of the positives' errors, since calibration drifts in a run."""
    timed = positives[~np.isnan(elution[positives])]
    if len(timed) < 10 * _DRIFT_NEIGHBOURS:
        return np.zeros(len(error))
    timed = timed[np.argsort(elution[timed], kind="stable")]
    stride = _DRIFT_NEIGHBOURS // 4
    times, medians = (
        np.median(sliding_window_view(column[timed], _DRIFT_NEIGHBOURS)[::stride], axis=1)
        for column in (elution, error)
    )
    return np.where(np.isnan(elution), np.median(medians), np.interp(elution, times, medians))


def log_density(sample: Floats, at: Floats) -> Floats:
    """Return the log of a sample's density, relative to an even one, for values in [-1, 1].

    It is a Gaussian kernel estimate whose bandwidth has the best leave-one-out likelihood.
    """
    if len(sample) < 2:
        return np.zeros(len(at))
    counts = np.bincount(_bin(sample), minlength=_BINS)
    # Mirroring keeps the mass that would leak over the edges of the window.
    spectrum = np.fft.rfft(np.concatenate([counts, counts[::-1]]))
    smooth = np.fft.irfft(spectrum * _GAUSSIAN_SPECTRA)[:, :_BINS]
    own_share, occupied = 1 / (np.sqrt(2 * np.pi) * _BANDWIDTHS_IN_BINS), np.flatnonzero(counts)
    even = _EVEN_SHARE + (1 - _EVEN_SHARE) * _EVEN_ROWS / (len(sample) + _EVEN_ROWS)
    left_out = _log_mixed((smooth[:, occupied] - own_share) / (len(sample) - 1), even)
    best = np.argmax((left_out * counts[occupied]).sum(axis=1))
    logs: Floats = _log_mixed(smooth[best] / len(sample), even)[_bin(at)]
    return logs


def _bin(values: Floats) -> Ints:
    return np.clip((values + 1) / 2 * _BINS, 0, _BINS - 1).astype(np.int64)


def _log_mixed(share_by_bin: Floats, even: float) -> Floats:
    return np.log(even + (1 - even) * _BINS * np.maximum(share_by_bin, 0))
