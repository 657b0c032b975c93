"""Recognising an isobaric label by its reporter ions."""

import numpy as np

from pepspan_engine.runtime.arrays import Bools
from pepspan_engine.spectra.batch import Spectra

_FAMILIES = (
    ("TMT6plex", "TMTpro", (126.128, 127.128, 128.131, 129.135, 130.138, 131.141)),
    ("iTRAQ4plex", "iTRAQ8plex", (114.111, 115.108, 116.112, 117.115)),
)
"""A label, its successor with more channels, and the m/z of the channels that they share."""
_FURTHER_CHANNELS = {
    "TMTpro": (132.145, 133.148, 134.151),
    "iTRAQ8plex": (113.108, 118.112, 119.115, 121.122),
}
_REACH = 0.01
_LEAST_SHARE = 0.2


def labels_by_reporters(spectra: Spectra) -> tuple[str, ...]:
    """Return the Unimod names of the labels that fit the reporter ions, the likelier first.

    There are none unless a fifth of the spectra have three accurate reporters.
    """
    for label, successor, channels in _FAMILIES:
        labelled = np.count_nonzero(_have(spectra, channels, 3))
        if labelled > _LEAST_SHARE * len(spectra):
            further = np.count_nonzero(_have(spectra, _FURTHER_CHANNELS[successor], 2))
            return (successor, label) if further > labelled / 2 else (label, successor)
    return ()


def _have(spectra: Spectra, channels: tuple[float, ...], fewest: int) -> Bools:
    """Return which spectra have a peak in at least so many of the channels."""
    low = np.flatnonzero((spectra.mz < max(channels) + _REACH) & (spectra.intensity > 0))
    peak, channel = np.nonzero(np.abs(spectra.mz[low, None] - channels) <= _REACH)
    seen = np.zeros((len(spectra), len(channels)), bool)
    seen[np.searchsorted(spectra.peak_offsets, low[peak], "right") - 1, channel] = True
    has_enough: Bools = seen.sum(axis=1) >= fewest
    return has_enough
