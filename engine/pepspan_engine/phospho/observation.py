"""The network's variables for one peptide and spectrum, in training as in a search."""

import numpy as np

from pepspan_engine.chemistry.masses import (
    PHOSPHATE,
    PHOSPHORIC_ACID,
    PROTON,
    WATER,
    residue_mass_table,
)
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Bytes, Floats, Ints
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.scoring.context import ABSENT, Ladder
from pepspan_engine.scoring.phospho_network import (
    LABILE,
    MISSING,
    NO_PHOSPHATE,
    SEVERAL_LABILE,
    STABLE,
    STATE_EDGES,
    TYROSINE_IMMONIUM_MZ,
    UNKNOWN,
)
from pepspan_engine.spectra.peaks import PeakList, window_at

_SAME_MASS = 0.005
"""Admits +79.97, and not sulfation."""

_LIGHTEST_REFERENCE_MZ = 300.0
"""Immonium ions and dipeptides may dwarf all else, and tables of matched ions leave them out."""

_D, _E, _G, _H, _K, _P, _R, _Y = b"DEGHKPRY"
_RESIDUE_MASSES = residue_mass_table()


def phosphates_of(letters: Bytes, masses: Floats) -> Ints:
    """Return what each residue of these masses holds."""
    is_held = np.abs(masses - _RESIDUE_MASSES[letters] - PHOSPHATE) < _SAME_MASS
    return np.where(is_held, np.where(letters == _Y, STABLE, LABILE), NO_PHOSPHATE)


@leaf
def _holding(stable: int, labile: int) -> int:
    return min(LABILE + labile - 1, SEVERAL_LABILE) if labile else min(stable, STABLE)


@leaf
def _is_basic(letter: int) -> bool:
    return letter in (_K, _R, _H)


@leaf
def _flank(before: int, after: int) -> int:
    if after == _P:
        return 0
    if before in (_D, _E):
        return 1
    if before in (_P, _G):
        return 2
    return 3 if _is_basic(before) else 4


@kernel
def fill_contexts(ladder: Ladder, phosphates: Ints, charge: int, out: Ints) -> None:
    """Fill in `out[is_suffix, cut]`: the levels of `CONTEXTS`, and last what the fragment holds."""
    letters, length = ladder.letters, len(ladder.letters)
    stable = labile = basic = 0
    for at in range(length):
        stable, labile = stable + (phosphates[at] == STABLE), labile + (phosphates[at] == LABILE)
        basic += _is_basic(letters[at])
    stable_before = labile_before = basic_before = 0
    for cut in range(1, length):
        stable_before += phosphates[cut - 1] == STABLE
        labile_before += phosphates[cut - 1] == LABILE
        basic_before += _is_basic(letters[cut - 1])
        share = ladder.prefix_mass[cut] / ladder.prefix_mass[length]
        for side in range(2):
            out[side, cut, 0] = max(0, min(int(5 * (1 - share if side else share)), 4))
            out[side, cut, 1] = _flank(letters[cut - 1], letters[cut])
            out[side, cut, 2] = 2 * (charge > 2) + (charge > basic)
            out[side, cut, 3] = min(basic - basic_before if side else basic_before, 3)
        out[0, cut, 4] = _holding(stable_before, labile_before)
        out[1, cut, 4] = _holding(stable - stable_before, labile - labile_before)


@leaf
def _peak_at(peaks: PeakList, mz: float, charge: int, tolerance: Tolerance) -> int:
    middle, reach = window_at(tolerance, mz)
    best = ABSENT
    for peak in range(len(peaks.mz)):
        fits = abs(peaks.mz[peak] - middle) <= reach and peaks.charge[peak] in (0, charge)
        if fits and (best == ABSENT or peaks.rank[peak] < peaks.rank[best]):
            best = peak
    return best


@kernel
def marker_peaks(
    peaks: PeakList, neutral_mass: float, charge: int, tolerance: Tolerance
) -> tuple[int, int, int]:
    """Return the precursor less phosphoric acid, that less water too, and the pY immonium ion."""
    mz = (neutral_mass - PHOSPHORIC_ACID) / charge + PROTON
    return (
        _peak_at(peaks, mz, charge, tolerance),
        _peak_at(peaks, mz - WATER / charge, charge, tolerance),
        _peak_at(peaks, TYROSINE_IMMONIUM_MZ, 1, tolerance),
    )


@kernel
def fill_peak_states(peaks: PeakList, markers: tuple[int, int, int], out: Ints) -> None:
    """Give each peak its state. One too faint to be weak is `MISSING`."""
    reference = 0.0
    for peak in range(len(peaks.mz)):
        if peaks.mz[peak] >= _LIGHTEST_REFERENCE_MZ and peak not in markers:
            reference = max(reference, peaks.intensity[peak])
    for peak in range(len(peaks.mz)):
        out[peak] = 0
        for edge in STATE_EDGES:
            out[peak] += peaks.intensity[peak] < edge * reference


@leaf
def state_of(peak: int, peak_states: Ints) -> int:
    """`peak` is an entry of `Annotation.peak`."""
    if peak >= 0:
        return int(peak_states[peak])
    return MISSING if peak == ABSENT else UNKNOWN
