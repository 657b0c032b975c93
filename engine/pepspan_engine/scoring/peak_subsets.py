"""Spectra with fewer peaks: only the strongest, or only those that a peptide leaves unexplained."""

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.masses import AMMONIA, ISOTOPE_STEP, PROTON, WATER
from pepspan_engine.runtime.arrays import Bools, Bytes, Floats, Ints, Records
from pepspan_engine.runtime.jit import kernel, leaf
from pepspan_engine.scoring.fragments import ladder_of
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.shifts import shift_ladder
from pepspan_engine.scoring.tables import ModelTables
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.peaks import window_at


def strongest_peaks(spectra: Spectra, most: int) -> Spectra:
    """Return the spectra with only their `most` strongest peaks. Ties go to the earlier peak."""
    is_kept, offsets = np.ones(len(spectra.mz), bool), spectra.peak_offsets.tolist()
    for row in np.flatnonzero(np.diff(spectra.peak_offsets) > most).tolist():
        own = slice(offsets[row], offsets[row + 1])
        is_kept[own][np.argsort(-spectra.intensity[own], kind="stable")[most:]] = False
    return spectra.with_peaks(is_kept)


def unexplained_peaks(
    spectra: Spectra, matches: Matches, alphabet: Alphabet, tables: ModelTables
) -> Bools:
    """Return which peaks are neither fragments nor precursors of their spectrum's matches."""
    is_kept = np.ones(len(spectra.mz), bool)
    scores = np.ascontiguousarray(matches.scores)
    peaks = (spectra.peak_offsets, spectra.mz)
    _remove(*peaks, *matches.queries[:2], matches.peptidoforms, scores, alphabet, tables, is_kept)
    return is_kept


@kernel
def _remove(
    offsets: Ints,
    all_mz: Floats,
    spectrum: Ints,
    charge: Ints,
    peptidoforms: Bytes,
    scores: Records,
    alphabet: Alphabet,
    tables: ModelTables,
    is_kept: Bools,
) -> None:
    """Clear `is_kept` for the fragment and precursor peaks of each match."""
    for row, match in enumerate(scores):
        own = slice(offsets[spectrum[row]], offsets[spectrum[row] + 1])
        length = match["length"]
        ladder = ladder_of(peptidoforms[row][: length + 2], alphabet)
        if match["shift_position"]:
            shift_ladder(ladder, match["shift_position"], match["mass_shift"])
        prefix = ladder.prefix_mass
        for ion, side in enumerate(tables.ions.is_suffix):
            for site in range(1, length if tables.ions.charge[ion] <= charge[row] else 0):
                residues = prefix[length] - prefix[site] if side else prefix[site]
                mass = residues + tables.ions.offset[ion]
                _remove_envelope(all_mz[own], is_kept[own], mass, tables.ions.charge[ion], tables)
        for loss in (0.0, WATER, AMMONIA):
            _remove_envelope(
                all_mz[own], is_kept[own], prefix[length] + WATER - loss, charge[row], tables
            )


@leaf
def _remove_envelope(
    mz: Floats, is_kept: Bools, mass: float, charge: int, tables: ModelTables
) -> None:
    """Clear `is_kept` for up to four isotope peaks of an ion, stopping at the first missing one."""
    for isotope in range(4):
        middle, half_width = window_at(
            tables.tolerance, (mass + isotope * ISOTOPE_STEP) / charge + PROTON
        )
        found = 0
        for peak in range(len(mz)):
            is_ion = abs(mz[peak] - middle) <= half_width
            found, is_kept[peak] = found + is_ion, is_kept[peak] & (not is_ion)
        if found == 0:
            return
