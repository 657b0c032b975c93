"""Make the queries (a spectrum at one charge and mass) and their windows of calculated mass."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Bytes, offsets_of
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import HEAVIEST_PRECURSOR, Queries, Windows

FEWEST_PEAKS = 5


class Unusable(IntEnum):
    """The reason why a spectrum is not searched; `NO` if it is searched."""

    NO = 0
    NO_PRECURSOR = 1
    NEGATIVE_MODE = 2
    PRECURSOR_TOO_HEAVY = 3
    TOO_FEW_PEAKS = 4
    NO_MODEL_FOR_ACTIVATION = 5

    def __str__(self) -> str:
        words = self.name.lower().replace("_", " ")
        return f"{words} (such as UVPD)" if self is Unusable.NO_MODEL_FOR_ACTIVATION else words


def make_queries(spectra: Spectra, unknown_charges: Sequence[int]) -> tuple[Queries, Bytes]:
    """Return the queries in order of mass, and for each spectrum why it has none (`Unusable`)."""
    owner = np.repeat(np.arange(len(spectra)), np.diff(spectra.precursor_offsets))
    stated = spectra.precursor_charge.astype(np.int64)
    tries = np.where(stated == 0, len(unknown_charges), 1)
    spectrum, charge = np.repeat(owner, tries), np.repeat(stated, tries)
    mz = np.repeat(spectra.precursor_mz, tries)
    charge[charge == 0] = np.tile(unknown_charges, np.count_nonzero(stated == 0))
    mass = (mz - PROTON) * charge

    real_peaks = offsets_of((spectra.intensity > 0) & (spectra.mz > 0))
    peak_count = np.diff(real_peaks[spectra.peak_offsets])
    fault = np.zeros(len(mass), dtype=np.uint8)
    fault[peak_count[spectrum] < FEWEST_PEAKS] = Unusable.TOO_FEW_PEAKS
    fault[mass > HEAVIEST_PRECURSOR] = Unusable.PRECURSOR_TOO_HEAVY
    fault[charge < 0] = Unusable.NEGATIVE_MODE
    fault[~(mz > PROTON)] = Unusable.NO_PRECURSOR
    unusable = np.full(len(spectra), Unusable.NO_PRECURSOR, dtype=np.uint8)
    unusable[spectrum] = fault
    usable = np.flatnonzero(fault == Unusable.NO)
    unusable[spectrum[usable]] = Unusable.NO
    return Queries(spectrum, charge, mass).take(usable).by_mass(), unusable


def make_windows(queries: Queries, tolerance: Tolerance, isotope_errors: Sequence[int]) -> Windows:
    """Return the ranges of calculated mass that each query admits, in order of lower bound.

    There is one for each isotope error, and a query's overlapping ranges are merged.
    """
    steps = np.sort(isotope_errors)[::-1] * ISOTOPE_STEP
    low, high = tolerance.calculated_range(queries.neutral_mass[:, None] - steps)
    opens = np.ones(low.shape, dtype=bool)
    opens[:, 1:] = low[:, 1:] > high[:, :-1]
    closes = np.roll(opens, -1, axis=1)
    order = np.argsort(low[opens], kind="stable")
    return Windows(np.nonzero(opens)[0][order], low[opens][order], high[closes][order])
