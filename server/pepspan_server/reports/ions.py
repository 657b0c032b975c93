"""Which peak is which ion of a peptide. The page and the plot both draw this.

These are the ions that people look for. The scoring model has its own list, and weighs each.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import (
    AMMONIA,
    C_ION_OFFSET,
    CARBON_MONOXIDE,
    HYDROGEN,
    ISOTOPE_STEP,
    PHOSPHATE,
    PHOSPHORIC_ACID,
    PROTON,
    RESIDUE_MASSES,
    WATER,
    Z_ION_OFFSET,
)
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_server.readers.peptide_notation import C_TERMINUS, parse_peptide, split_peptide
from pepspan_server.reports.stored import (
    Row,
    ScoringMethod,
    SpectrumKey,
    StoredSearch,
    StoredSpectrum,
)

PREFIX, SUFFIX, PRECURSOR = "prefix", "suffix", "precursor"
_CHARGES = {1: "", 2: "²⁺", 3: "³⁺"}


class _Series(NamedTuple):
    label: str
    """With a place for the number and the charge."""
    side: str
    offset: float
    needs: "_Series | None" = None
    """A satellite is named only beside this ion, for alone it is mostly chance."""
    loses_phosphate: bool = False


_B, _Y = _Series("b{}", PREFIX, 0.0), _Series("y{}", SUFFIX, WATER)
_C, _Z = _Series("c{}", PREFIX, C_ION_OFFSET), _Series("z{}", SUFFIX, Z_ION_OFFSET)
_BY_COLLISION = (
    _Y,
    _B,
    *(
        _Series(f"{ion.label}-P", ion.side, ion.offset - PHOSPHORIC_ACID, loses_phosphate=True)
        for ion in (_Y, _B)
    ),
    _Series("a{}", PREFIX, -CARBON_MONOXIDE, _B),
    *(
        _Series(f"{ion.label}-{name}", ion.side, ion.offset - loss, ion)
        for name, loss in (("H₂O", WATER), ("NH₃", AMMONIA))
        for ion in (_Y, _B)
    ),
)
_BY_ELECTRON = (_Z, _C, _Series("z{}+H", SUFFIX, _Z.offset + HYDROGEN), _Y)


class AnnotatedIon(NamedTuple):
    peak: int
    side: str
    cut: int
    """The residues before the cleavage; 0 for the precursor."""
    label: str
    """Empty for a heavier isotope."""
    error: float
    """Observed minus calculated, in the unit of the tolerance."""
    is_main: bool
    """It counts as evidence of its cut."""


class Annotated(NamedTuple):
    spectrum: StoredSpectrum
    method: ScoringMethod
    ions: list[AnnotatedIon]

    @property
    def explained(self) -> float:
        """The share of the stored intensity that has a name."""
        intensity = self.spectrum.intensity
        return float(intensity[[ion.peak for ion in self.ions]].sum() / (intensity.sum() or 1))


def keys_of(psm: Row) -> list[SpectrumKey]:
    indexes = (psm["spectrum_index"], psm["paired_index"])
    return [(psm["run"], index) for index in indexes if index is not None]


def annotate_match(
    search: StoredSearch, psm: Row, spectra: Mapping[SpectrumKey, StoredSpectrum]
) -> list[Annotated]:
    """Return a PSM's spectrum, or both of a pair, under the run's method that fits best."""
    if not (own := [spectra[key] for key in keys_of(psm) if key in spectra]):
        return []
    readings = [
        [
            Annotated(spectrum, method, annotate(spectrum, psm["proforma"], psm["charge"], method))
            for spectrum, method in zip(own, methods, strict=False)
        ]
        for methods in search.methods(psm["run"], len(own) > 1)
    ]
    return max(readings, key=lambda reading: sum(map(_surprise, reading)))


def _surprise(annotated: Annotated) -> float:
    """A wide tolerance names more peaks, but each of them says less."""
    mz, tolerance = annotated.spectrum.mz, annotated.method.tolerance
    chance = min(len(mz) * tolerance.width_da(1000.0) / 1000, 0.5)
    main = [ion for ion in annotated.ions if ion.is_main]
    return -len(main) * float(np.log(chance)) if main else 0.0


def residues_of(proforma: str) -> list[tuple[str, str]]:
    """Return each letter with the names of its modifications; those of a terminus included."""
    sequence, modifications = split_peptide(proforma)
    names: list[list[str]] = [[] for _ in sequence]
    for position, name in modifications:
        where = {0: " (N-term)", C_TERMINUS: " (C-term)"}.get(position, "")
        names[position - 1 if position > 0 else position].append(name + where)
    return [(letter, ", ".join(own)) for letter, own in zip(sequence, names, strict=True)]


def annotate(
    spectrum: StoredSpectrum, proforma: str, charge: int, method: ScoringMethod
) -> list[AnnotatedIon]:
    """Return the named peaks. Likelier ions choose first, each the strongest peak still free."""
    if (peptide := parse_peptide(proforma)) is None:
        return []
    masses = np.add([0, *map(RESIDUE_MASSES.__getitem__, peptide.sequence), 0], peptide.shifts)
    phosphates = np.abs(np.array(peptide.shifts) - PHOSPHATE) < 0.001
    namer = _Namer(spectrum, method)
    is_electron = method.activation is Activation.ELECTRON
    is_accurate = method.resolution is Resolution.HIGH
    namer.name_precursor(masses.sum() + WATER, charge, is_electron, bool(phosphates.any()))
    highest = min(charge, 3) if is_accurate and not is_electron else min(max(charge - 1, 1), 2)
    mass_by_side, phosphates_by_side = _by_side(masses), _by_side(phosphates)
    seen: dict[tuple[_Series | None, int], list[int]] = {}
    for series in _BY_ELECTRON if is_electron else _BY_COLLISION:
        for z in range(1, highest + 1):
            cuts = np.arange(1, len(peptide.sequence))
            if series.needs:
                cuts = np.array(seen[series.needs, z], np.int64)
            elif series.loses_phosphate:
                cuts = cuts[phosphates_by_side[series.side][cuts] > 0]
            mz = (mass_by_side[series.side][cuts] + series.offset) / z + PROTON
            seen[series, z] = []
            for row, peak, error in namer.claim(mz):
                cut = int(cuts[row])
                number = cut if series.side == PREFIX else len(peptide.sequence) - cut
                label = series.label.format(f"{number}{_CHARGES[z]}")
                namer.add(
                    AnnotatedIon(peak, series.side, cut, label, error, not series.needs), mz[row], z
                )
                seen[series, z].append(cut)
    namer.name_isotopes()
    return sorted(namer.ions)


def _by_side(by_token: np.ndarray) -> dict[str, Floats]:
    """Return, by cut, the sums before and after it."""
    before = by_token.cumsum()
    return {PREFIX: before, SUFFIX: before[-1] - before}


class _Namer:
    """Hands out the peaks of one spectrum, none twice."""

    def __init__(self, spectrum: StoredSpectrum, method: ScoringMethod) -> None:
        self._mz, self._tolerance = spectrum.mz, method.tolerance
        self._intensity: list[float] = spectrum.intensity.tolist()
        self._free = set(range(len(spectrum.mz)))
        self._next_isotopes: list[float] = []
        self.ions: list[AnnotatedIon] = []

    def claim(self, calculated: Floats, most: Sequence[float] = ()) -> list[tuple[int, int, float]]:
        """Return the row, peak and error of each m/z that finds a peak, of `most` intensity."""
        if not len(calculated):
            return []
        lower, upper, is_ppm = self._tolerance
        unit = calculated * 1e-6 if is_ppm else np.ones(len(calculated))
        first = self._mz.searchsorted(calculated + lower * unit)
        end = self._mz.searchsorted(calculated + upper * unit, "right")
        found = []
        for row in np.flatnonzero(end > first).tolist():
            peaks = sorted(self._free.intersection(range(first[row], end[row])))
            if peaks := [p for p in peaks if not most or self._intensity[p] <= most[row]]:
                self._free.remove(peak := max(peaks, key=self._intensity.__getitem__))
                found.append((row, peak, float((self._mz[peak] - calculated[row]) / unit[row])))
        return found

    def add(self, ion: AnnotatedIon, mz: float, charge: int) -> None:
        self.ions.append(ion)
        self._next_isotopes.append(mz + ISOTOPE_STEP / charge)

    def name_precursor(
        self, mass: float, charge: int, is_electron: bool, has_phosphate: bool
    ) -> None:
        peptidoforms = [("M", mass, charge)]
        if is_electron:
            # An electron takes a charge away, and leaves its proton behind.
            peptidoforms += [(f"M+{n}e", mass + n * HYDROGEN, charge - n) for n in range(1, charge)]
        else:
            peptidoforms += [("M-H₂O", mass - WATER, charge), ("M-NH₃", mass - AMMONIA, charge)]
            peptidoforms += [("M-P", mass - PHOSPHORIC_ACID, charge)] * has_phosphate
        mz = np.array([own / z + PROTON for _, own, z in peptidoforms])
        for row, peak, error in self.claim(mz):
            self.add(
                AnnotatedIon(peak, PRECURSOR, 0, peptidoforms[row][0], error, False),
                mz[row],
                peptidoforms[row][2],
            )

    def name_isotopes(self) -> None:
        """Twice the monoisotopic peak is more than the next isotope has below 3,500 Da."""
        most = [2 * self._intensity[ion.peak] for ion in self.ions]
        for row, peak, error in self.claim(np.array(self._next_isotopes), most):
            light = self.ions[row]
            self.ions.append(light._replace(peak=peak, label="", error=error, is_main=False))
