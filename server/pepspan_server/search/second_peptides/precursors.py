"""The precursors that second peptides may have: the ions of the MS1 scan, or else any mass."""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.precursors.isolated_ions import (
    SurveyPeaks,
    elution_of,
    isolated_ions,
)
from pepspan_engine.runtime.arrays import Bools, Floats, Ints
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Spectra, Surveys
from pepspan_engine.spectra.isolation import (
    SURVEY_MARGIN,
    WIDEST_SEARCHED,
    isolation_window,
)
from pepspan_engine.spectra.queries import HEAVIEST_PRECURSOR, Queries
from pepspan_server.search.second_peptides.drift import NEIGHBOURS, local_median

CHARGES_WITHOUT_MS1 = (2, 3)
_USUAL_PPM, _LEAST_PPM, _FARTHEST_PPM = 20.0, 5.0, 50.0
_REACH = 8.0
"""The tolerance of MS1 peaks, in median errors of the first peptides."""
_LEAST_STRENGTH = 0.25
"""A query costs far more than a further ion of it does, so it takes a stronger one."""
_FARTHEST_WINDOW_MZ = 12.0
_ROUNDING_DA = 1e-4


class MassRanges(NamedTuple):
    """Ranges of calculated mass, one a row, in order of spectrum, charge and mass."""

    spectrum: Ints
    charge: Ints
    low: Floats
    high: Floats
    ion: Ints
    """The row in `IsolatedIons`, or -1 for a range that spans the isolation window."""

    def take(self, rows: Ints | Bools) -> "MassRanges":
        return MassRanges._make(column[rows] for column in self)

    def query_numbers(self) -> Ints:
        """Return for each row a number, which the rows of one spectrum and charge share."""
        return np.unique(_keys(self.spectrum, self.charge, 0 * self.low), return_inverse=True)[1]

    def holding(self, known: Queries) -> Ints:
        """Return for each known precursor the row whose range holds its mass, or -1."""
        first, end = (_keys(self.spectrum, self.charge, each) for each in (self.low, self.high))
        wanted = _keys(*known)
        row = first.searchsorted(wanted + _ROUNDING_DA, "right") - 1
        return np.where(wanted - _ROUNDING_DA <= np.append(end, -1)[row], row, -1)

    def without_ions_of(self, known: Queries) -> "MassRanges":
        """Return the precursors without the MS1 ions that are the known ones."""
        is_kept = np.ones(len(self.ion) + 1, bool)
        is_kept[self.holding(known)] = False
        return self.take(is_kept[:-1] | (self.ion < 0))


def _keys(spectrum: Ints, charge: Ints, mass: Floats) -> Floats:
    """Return numbers that sort as the rows of `MassRanges` do."""
    return (spectrum * 8 + charge.clip(max=7)) * 2 * HEAVIEST_PRECURSOR + mass


class IsolationWindows:
    """What was isolated for the spectra of some queries."""

    def __init__(
        self,
        spectra: Spectra,
        queries: Queries,
        confident: Matches,
        tolerance: Tolerance,
        width: float | None,
    ) -> None:
        """`confident` matches show the mass error of MS1 peaks. `width` overrides the file's."""
        low, high, is_surveyed = _bounds(spectra, queries, width)
        self._peaks = peaks = SurveyPeaks(spectra.surveys or _no_surveys(len(spectra)))
        is_surveyed &= (np.diff(peaks.offsets) > 0) & peaks.resolves_isotopes()
        self._ions = ions = isolated_ions(peaks, np.where(is_surveyed, low, np.nan), high)
        self._error, tolerance = _ms1_errors(peaks, confident, tolerance)
        measured = self.corrected(Queries(ions.spectrum, ions.charge, ions.neutral_mass))
        masses = tolerance.calculated_range(measured.neutral_mass)
        found = [MassRanges(ions.spectrum, ions.charge, *masses, np.arange(len(ions.mz)))]
        rows = np.flatnonzero(~np.isnan(low) & ~is_surveyed)
        for charge in CHARGES_WITHOUT_MS1:
            least, most = ((each[rows] - PROTON) * charge for each in (low, high))
            # A peptide is isolated also if only its second isotope lies in the window.
            charges, no_ion = np.full(len(rows), charge), np.full(len(rows), -1)
            found.append(MassRanges(rows, charges, least - ISOTOPE_STEP, most, no_ion))
        joined = MassRanges(*map(np.concatenate, zip(*found, strict=True)))
        joined = joined.take((joined.low > 0) & (joined.high <= HEAVIEST_PRECURSOR))
        self.precursors = joined.take(np.argsort(joined.spectrum, kind="stable"))

    def corrected(self, measured: Queries) -> Queries:
        """Return measured precursors without the mass error of their MS1 scans."""
        mass = measured.neutral_mass / (1 + self._error[measured.spectrum])
        return measured._replace(neutral_mass=mass)

    def worth_a_query(self, precursors: MassRanges) -> MassRanges:
        """Return the precursors of those spectra and charges that have one which is not weak."""
        strength = np.append(self._ions.strength, np.inf)[precursors.ion]
        query = precursors.query_numbers()
        return precursors.take(np.bincount(query, strength >= _LEAST_STRENGTH)[query] > 0)

    def evidence(self, ion: Ints) -> dict[str, Floats]:
        """Return the discriminant's features of these ions."""
        ions = self._ions.take(ion)
        seen, missed = elution_of(ions, self._peaks)
        return {
            "in_ms1": np.ones(len(ion)),
            "envelope_misfit": np.log(1.01 - ions.fit),
            "envelope_peaks": ions.isotopes.astype(float),
            "envelope_share": np.log(ions.share),
            "scans_with_envelope": np.log1p(seen),
            "scans_without_envelope": np.log1p(missed),
        }


def _no_surveys(spectra: int) -> Surveys:
    return Surveys(np.zeros(spectra + 1, np.int64), np.zeros(0), np.zeros(0, np.float32))


def _bounds(
    spectra: Spectra, queries: Queries, width: float | None
) -> tuple[Floats, Floats, Bools]:
    """Return by spectrum the window's m/z bounds, and whether MS1 peaks were kept for all of it.

    A stated window counts only if it is near the precursor, and not too wide. `width` overrides its
    width. Spectra without a query get NaN.
    """
    rows, mz = np.unique(queries.spectrum), np.full(len(spectra), np.nan)
    mz[rows] = spectra.precursor_mz[spectra.precursor_offsets[rows]]
    low, high = spectra.isolation_low, spectra.isolation_high
    is_near = (low - _FARTHEST_WINDOW_MZ < mz) & (mz < high + _FARTHEST_WINDOW_MZ)
    fits = is_near & (high - low <= WIDEST_SEARCHED)
    is_surveyed = fits | ~(low < high)
    low, high = isolation_window(np.where(fits, low, np.nan), high, mz)
    more = 0.0 if width is None else (width - (high - low)) / 2
    return low - more, high + more, is_surveyed & (more <= SURVEY_MARGIN / 2)


def _ms1_errors(
    peaks: SurveyPeaks, confident: Matches, given: Tolerance
) -> tuple[Floats, Tolerance]:
    """Return by spectrum the relative error of its MS1 peaks, and the tolerance around that."""
    spectra, (spectrum, charge, _) = len(peaks.offsets) - 1, confident.queries
    mz = confident.scores["calculated_mass"] / charge + PROTON
    peak = peaks.nearest(spectrum, mz, mz * _FARTHEST_PPM * 1e-6)
    spectrum, error = spectrum[peak >= 0], peaks.mz[peak[peak >= 0]] / mz[peak >= 0] - 1
    if len(error) < NEIGHBOURS:
        usual = Tolerance(-_USUAL_PPM, _USUAL_PPM, True)
        return np.zeros(spectra), given if given.is_accurate_mass else usual
    local = local_median(spectrum, error, spectra)
    # Weak ions are measured worse than those that the instrument chose.
    reach = max(_REACH * float(np.median(np.abs(error - local[spectrum]))) * 1e6, _LEAST_PPM)
    return local, Tolerance(-reach, reach, True)
