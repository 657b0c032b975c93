"""The mass errors of a spectrum, as the first peptides of the spectra around it show them.

Second peptides have few peaks, so their accuracy counts for more. It is taken from the neighbours
in the file, since a calibration can jump, as when a lock mass is lost.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Spectra

NEIGHBOURS = 15
"""The number of matches whose median is taken. A run with fewer is left as it is."""


def local_median(spectrum: Ints, error: Floats, spectra: int) -> Floats:
    """Return for each of so many spectra the median error of the nearest matches, which ascend."""
    medians = np.median(sliding_window_view(error, NEIGHBOURS), axis=1)
    place = spectrum.searchsorted(np.arange(spectra)) - NEIGHBOURS // 2
    by_spectrum: Floats = medians[place.clip(0, len(medians) - 1)]
    return by_spectrum


def with_fragments_centred(spectra: Spectra, confident: Matches, tolerance: Tolerance) -> Spectra:
    """Return the spectra with accurate fragments moved to the middle of their tolerance."""
    if not tolerance.is_ppm or len(confident.evalue) < NEIGHBOURS:
        return spectra
    error = local_median(
        confident.queries.spectrum, confident.scores["fragment_error"], len(spectra)
    )
    factor = 1 - error * (tolerance.upper - tolerance.lower) / 2 * 1e-6
    return replace(spectra, mz=spectra.mz * np.repeat(factor, np.diff(spectra.peak_offsets)))
