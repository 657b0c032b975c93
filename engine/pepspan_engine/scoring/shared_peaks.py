"""The evidence for a peptide in a spectrum whose peaks it shares with peptides found before it.

An ion that falls on such a peak is neither present nor missing, so a look-alike gains nothing from
it and a real peptide loses nothing. Unrelated peptides do share a few ions, such as y1, and up to
so many count apart.
"""

import numpy as np

from pepspan_engine.chemistry.alphabet import Alphabet
from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.tables import ERROR_BINS, ModelTables
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.peak_lookup import HIGHEST_MZ, PeakLookup

MOST_SHARED = 3
FEATURES = ("own_prefix_ions", "own_suffix_ions", "shared_ions")

_CHANCE_OF_AN_ION = {1: 0.4, 2: 0.1}
"""By charge: how often an ion of a main series is seen."""
_LOWEST_MZ, _CELLS_PER_WINDOW, _WINDOWS_NEARBY, _MOST_CELLS = 50.0, 4, 10, 2**21


class SharedPeaks:
    """Weighs the ions of matches by how seldom the run's spectra have a peak at their m/z."""

    def __init__(self, spectra: Spectra, claimed_in: Ints, tables: ModelTables) -> None:
        """`claimed_in` is by peak the first round in which an earlier peptide explains it."""
        self._tables, self._peaks = tables, PeakLookup(spectra.peak_offsets, spectra.mz)
        self._claimed_in, counts = claimed_in, np.diff(spectra.peak_offsets)
        self._crowding = counts / counts.mean()
        cells = np.bincount(self._cell(spectra.mz))
        inside, nearby = (
            _running_sums(cells, windows * _CELLS_PER_WINDOW) / windows
            for windows in (1, _WINDOWS_NEARBY)
        )
        self._by_chance = (inside + nearby / 2 + 1) / len(counts)

    def evidence(self, matches: Matches, rounds: Ints, alphabet: Alphabet) -> Floats:
        """Return the `FEATURES` of matches that were found in these rounds, as [feature, match]."""
        ions, length = self._tables.ions, matches.scores["length"]
        slots = np.arange(matches.peptidoforms.shape[1])
        masses = np.where(slots < length[:, None] + 2, alphabet.mass[matches.peptidoforms], 0.0)
        row, site = np.nonzero((slots > 0) & (slots < length[:, None]))
        prefix = masses.cumsum(axis=1)[row, site]
        found = np.zeros((len(FEATURES), len(length)))
        for side, residues in enumerate((prefix, masses.sum(axis=1)[row] - prefix)):
            for offset in ions.offset[ions.is_suffix == side][:1]:
                for charge, chance in _CHANCE_OF_AN_ION.items():
                    mz = (residues + offset) / charge + PROTON
                    odds, is_shared = self._odds(matches.queries.spectrum[row], rounds[row], mz)
                    counts = ~is_shared & (charge <= matches.queries.charge[row])
                    found[side] += np.bincount(
                        row, counts * np.log1p(chance * (odds - 1)), len(length)
                    )
                    found[2] += np.bincount(row, is_shared & (charge == 1), len(length))
        found[2] = found[2].clip(max=MOST_SHARED)
        return found

    def _odds(self, spectrum: Ints, rounds: Ints, mz: Floats) -> tuple[Floats, np.ndarray]:
        """Return the odds that each ion's peak is no chance, and whether it is an earlier one's."""
        lower, upper, is_ppm = self._tables.tolerance
        unit = mz * 1e-6 if is_ppm else 1.0
        middle, half_width = mz + unit * (lower + upper) / 2, unit * (upper - lower) / 2
        peak = self._peaks.nearest(spectrum, middle, half_width)
        error = np.abs(self._peaks.mz[peak] - middle) / half_width
        density = self._tables.accuracy.error_density[
            (error.clip(max=0.999) * ERROR_BINS).astype(np.int64)
        ]
        by_chance = self._by_chance.take(self._cell(middle), mode="clip") * self._crowding[spectrum]
        odds = np.where(peak >= 0, density / by_chance.clip(max=1), 0.0)
        return odds, (peak >= 0) & (self._claimed_in[peak] <= rounds)

    def _cell(self, mz: Floats) -> Ints:
        lower, upper, is_ppm = self._tables.tolerance
        mz = mz.clip(_LOWEST_MZ, HIGHEST_MZ)
        place = np.log(mz / _LOWEST_MZ) * 1e6 if is_ppm else mz
        return (
            (place * (_CELLS_PER_WINDOW / (upper - lower))).clip(max=_MOST_CELLS).astype(np.int64)
        )


def _running_sums(counts: Ints, width: int) -> Ints:
    sums = np.pad(counts, width // 2).cumsum()
    return sums[width:] - sums[:-width]
