"""Annotating a spectrum's peaks with the ions of a peptide, for the report and the plot.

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
    WATER,
    Z_ION_OFFSET,
)
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_server.readers.peptide_notation import (
    C_TERMINUS,
    parse_proforma,
    position_masses,
    split_proforma,
)
from pepspan_server.reports.stored import (
    ScoringMethod,
    SpectrumKey,
    StoredSpectrum,
    scoring_methods,
    spectrum_keys,
)
from pepspan_server.store.stored_search import Row, StoredSearch

PREFIX, SUFFIX, PRECURSOR = "prefix", "suffix", "precursor"
_CHARGES = {1: "", 2: "²⁺", 3: "³⁺"}
_SHIFT_ERROR_DA = 0.02


class _Series(NamedTuple):
    """An ion series, such as y or b-H₂O."""

    label: str
    """The label, with `{}` for the ion's number and charge."""
    side: str
    offset: float
    """The mass that is added to the fragment's residues, in Da."""
    parent: "_Series | None" = None
    """The series that a satellite ion must accompany, since alone it is mostly chance."""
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
    """A peak, by its index, and the ion that explains it."""

    peak: int
    side: str
    site: int
    """The fragmentation site, as the number of residues before it; 0 for the precursor."""
    label: str
    """The ion's name; empty for a heavier isotope."""
    error: float
    """Observed minus calculated m/z, in the unit of the tolerance."""
    is_main: bool
    """Whether it counts as evidence of its fragmentation site."""


class AnnotatedSpectrum(NamedTuple):
    """A spectrum with its ions, and the method under which they were assigned."""

    spectrum: StoredSpectrum
    method: ScoringMethod
    ions: list[AnnotatedIon]

    @property
    def explained(self) -> float:
        """The share of the stored intensity that is annotated."""
        intensity = self.spectrum.intensity
        return float(intensity[[ion.peak for ion in self.ions]].sum() / (intensity.sum() or 1))


class PlacedShift(NamedTuple):
    """The mass shift of an open search's PSM, in Da, on its best residue, which counts from 1."""

    position: int
    mass: float
    label: str


def shift_of(psm: Row) -> PlacedShift | None:
    """Return the mass shift that a PSM's fragments carry, if any."""
    if psm["shift_position"] is None:
        return None
    start, end = psm["shift_start"], psm["shift_end"]
    label = f"{psm['mass_shift']:+.4f} Da" + f" (residues {start} to {end})" * (start < end)
    return PlacedShift(psm["shift_position"], psm["mass_shift"], label)


def annotate_match(
    search: StoredSearch, psm: Row, spectra: Mapping[SpectrumKey, StoredSpectrum]
) -> list[AnnotatedSpectrum]:
    """Return a PSM's spectrum, or both of a pair, under the run's method that fits best."""
    if not (own := [spectra[key] for key in spectrum_keys(psm) if key in spectra]):
        return []
    proforma, charge, shift = psm["proforma"], psm["charge"], shift_of(psm)
    alternatives = [
        [
            AnnotatedSpectrum(spectrum, method, annotate(spectrum, proforma, charge, method, shift))
            for spectrum, method in zip(own, methods, strict=False)
        ]
        for methods in scoring_methods(search, psm["run"], len(own) > 1)
    ]
    return max(alternatives, key=lambda each: sum(map(_evidence, each)))


def _evidence(annotated: AnnotatedSpectrum) -> float:
    """Return minus the log probability that the main ions match by chance.

    A wide tolerance annotates more peaks, but each of them is weaker evidence.
    """
    mz, tolerance = annotated.spectrum.mz, annotated.method.tolerance
    chance = min(len(mz) * tolerance.width_da(1000.0) / 1000, 0.5)
    main = [ion for ion in annotated.ions if ion.is_main]
    return -len(main) * float(np.log(chance)) if main else 0.0


def residues_of(proforma: str, shift: PlacedShift | None = None) -> list[tuple[str, str]]:
    """Return each residue with the names of its modifications, and those of its terminus."""
    sequence, modifications = split_proforma(proforma)
    names: list[list[str]] = [[] for _ in sequence]
    for position, name in modifications:
        where = {0: " (N-term)", C_TERMINUS: " (C-term)"}.get(position, "")
        names[position - 1 if position > 0 else position].append(name + where)
    if shift:
        names[shift.position - 1].append(shift.label)
    return [(letter, ", ".join(own)) for letter, own in zip(sequence, names, strict=True)]


def annotate(
    spectrum: StoredSpectrum,
    proforma: str,
    charge: int,
    method: ScoringMethod,
    shift: PlacedShift | None = None,
) -> list[AnnotatedIon]:
    """Return the annotated peaks. Likelier ions go first, each to the strongest free peak."""
    if (peptide := parse_proforma(proforma)) is None:
        return []
    masses = position_masses(*peptide)
    phosphates = np.abs(np.array(peptide.shifts) - PHOSPHATE) < 0.001
    # On a labelled residue the shift is more than the phosphate.
    phosphates[[at for at, name in split_proforma(proforma)[1] if name == "Phospho"]] = True
    if shift:
        masses[shift.position] += shift.mass
        phosphates[shift.position] |= abs(shift.mass - PHOSPHATE) < _SHIFT_ERROR_DA
    assigner = _PeakAssigner(spectrum, method)
    is_electron = method.activation is Activation.ELECTRON
    is_accurate = method.resolution is Resolution.HIGH
    assigner.assign_precursor(masses.sum() + WATER, charge, is_electron, bool(phosphates.any()))
    highest = min(charge, 3) if is_accurate and not is_electron else min(max(charge - 1, 1), 2)
    mass_by_side, phosphates_by_side = _by_side(masses), _by_side(phosphates)
    seen: dict[tuple[_Series | None, int], list[int]] = {}
    for series in _BY_ELECTRON if is_electron else _BY_COLLISION:
        for z in range(1, highest + 1):
            sites = np.arange(1, len(peptide.sequence))
            if series.parent:
                sites = np.array(seen[series.parent, z], np.int64)
            elif series.loses_phosphate:
                sites = sites[phosphates_by_side[series.side][sites] > 0]
            mz = (mass_by_side[series.side][sites] + series.offset) / z + PROTON
            seen[series, z] = []
            for row, peak, error in assigner.claim(mz):
                site = int(sites[row])
                number = site if series.side == PREFIX else len(peptide.sequence) - site
                label = series.label.format(f"{number}{_CHARGES[z]}")
                assigner.add(
                    AnnotatedIon(peak, series.side, site, label, error, not series.parent),
                    mz[row],
                    z,
                )
                seen[series, z].append(site)
    assigner.assign_isotopes()
    return sorted(assigner.ions)


def _by_side(by_token: np.ndarray) -> dict[str, Floats]:
    """Return the sums of the values before and after each fragmentation site."""
    before = by_token.cumsum()
    return {PREFIX: before, SUFFIX: before[-1] - before}


class _PeakAssigner:
    """The peaks of one spectrum, each of which is assigned to at most one ion."""

    def __init__(self, spectrum: StoredSpectrum, method: ScoringMethod) -> None:
        self._mz, self._tolerance = spectrum.mz, method.tolerance
        self._intensity: list[float] = spectrum.intensity.tolist()
        self._free = set(range(len(spectrum.mz)))
        self._next_isotopes: list[float] = []
        self.ions: list[AnnotatedIon] = []

    def claim(self, calculated: Floats, most: Sequence[float] = ()) -> list[tuple[int, int, float]]:
        """Take the strongest free peak at each m/z, and return the m/z's row, peak and error.

        `most`, if given, is the highest intensity that each m/z may take.
        """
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
        """Record an ion, and where its next isotope would be."""
        self.ions.append(ion)
        self._next_isotopes.append(mz + ISOTOPE_STEP / charge)

    def assign_precursor(
        self, mass: float, charge: int, is_electron: bool, has_phosphate: bool
    ) -> None:
        """Annotate the precursor, and its neutral losses or its charge-reduced species."""
        species = [("M", mass, charge)]
        if is_electron:
            # An electron takes a charge away, and leaves its proton behind.
            species += [(f"M+{n}e", mass + n * HYDROGEN, charge - n) for n in range(1, charge)]
        else:
            species += [("M-H₂O", mass - WATER, charge), ("M-NH₃", mass - AMMONIA, charge)]
            species += [("M-P", mass - PHOSPHORIC_ACID, charge)] * has_phosphate
        mz = np.array([own / z + PROTON for _, own, z in species])
        for row, peak, error in self.claim(mz):
            self.add(
                AnnotatedIon(peak, PRECURSOR, 0, species[row][0], error, False),
                mz[row],
                species[row][2],
            )

    def assign_isotopes(self) -> None:
        """Annotate the next isotope of each ion, if it is at most twice as intense.

        Below 3,500 Da a true isotope peak is weaker than that.
        """
        most = [2 * self._intensity[ion.peak] for ion in self.ions]
        for row, peak, error in self.claim(np.array(self._next_isotopes), most):
            light = self.ions[row]
            self.ions.append(light._replace(peak=peak, label="", error=error, is_main=False))
