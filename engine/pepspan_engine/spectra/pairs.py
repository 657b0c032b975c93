"""Finding the collision and the electron spectrum of one precursor."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.spectra.acquisition import Acquisition, Pairing
from pepspan_engine.spectra.batch import Activation, Spectra

_MOST_SPECTRA_APART, _MOST_SCANS_APART, _MOST_SECONDS_APART = 4, 8, 30.0
_SAME_MZ = 10e-6

_COLLISIONS = (Activation.CID, Activation.HCD)


def pair_up(
    spectra: Spectra, acquisitions: Sequence[Acquisition], is_usable: Bools
) -> list[Acquisition]:
    """Return the acquisitions less their pairs, and then one for each kind of pair.

    The rows of such a one are its collision spectra.
    """
    collisions = [each for each in acquisitions if each.activation in _COLLISIONS]
    electrons = [each for each in acquisitions if each.activation == Activation.ELECTRON]
    if not (collisions and electrons):
        return list(acquisitions)
    side = np.zeros(len(spectra), np.int64)
    for each in (*collisions, *electrons):
        side[each.rows] = 1 if each.activation in _COLLISIONS else -1
    steps = _partner_steps(spectra, side * is_usable)

    found = [each._replace(rows=each.rows[steps[each.rows] == 0]) for each in acquisitions]
    for own, other in product(collisions, electrons):
        rows = own.rows[np.isin(own.rows + steps[own.rows], other.rows)]
        pairing = Pairing(steps[rows], other._replace(rows=rows + steps[rows]))
        found.append(own._replace(rows=rows, pairing=pairing))
    return [each for each in found if len(each.rows)]


def _partner_steps(spectra: Spectra, side: Ints) -> Ints:
    """Pair spectra of opposite `side`: the closest first, and those in the order of the file."""
    steps, scan, time = np.zeros(len(side), np.int64), spectra.scan, spectra.retention_time_s
    for step in range(1, _MOST_SPECTRA_APART + 1):
        early = np.flatnonzero(side[:-step] * side[step:] < 0)
        late = early + step
        is_far = np.abs(time[late] - time[early]) > _MOST_SECONDS_APART
        has_scans = (scan[early] >= 0) & (scan[late] >= 0)
        is_far |= has_scans & (np.abs(scan[late] - scan[early]) > _MOST_SCANS_APART)
        for row in early[~is_far].tolist():
            if steps[row] == steps[row + step] == 0 and _same_precursor(spectra, row, row + step):
                steps[row], steps[row + step] = step, -step
    return steps


def _same_precursor(spectra: Spectra, row: int, other: int) -> bool:
    """Both must propose the same charges, so that every query of one is a query of the other."""

    def proposals(spectrum: int) -> list[tuple[int, float]]:
        own = slice(*spectra.precursor_offsets[spectrum : spectrum + 2])
        charges, mzs = spectra.precursor_charge[own].tolist(), spectra.precursor_mz[own].tolist()
        return sorted(zip(charges, mzs, strict=True))

    ours, theirs = proposals(row), proposals(other)
    return len(ours) == len(theirs) and all(
        charge == other_charge and abs(mz - other_mz) <= _SAME_MZ * mz
        for (charge, mz), (other_charge, other_mz) in zip(ours, theirs, strict=True)
    )
