"""Select ion types and precursor peaks by the offset frequency function (Dančík et al. 1999).

The function counts how often a strong peak lies at each offset from a known mass. Offsets are
chosen one at a time, and the peaks that one explains are withheld from the rest.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import (
    AMMONIA,
    CARBON_MONOXIDE,
    HYDROGEN,
    ISOTOPE_STEP,
    PROTON,
    WATER,
)
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.scoring.context import Ladder
from pepspan_engine.scoring.model import IonType, PrecursorPeak
from pepspan_engine.spectra.peaks import Peaks
from pepspan_engine.training.examples import Examples

_REACH = 38
"""The largest offset that is tried, in daltons."""

_STRONG_PEAKS_PER_DA = 0.06
_MOST_EXAMPLES = 5000
_FEWEST_PER_CHARGE = 30
_RAREST_ION, _MOST_IONS = 0.04, 14
_RAREST_PRECURSOR_PEAK, _MOST_PRECURSOR_PEAKS = 0.15, 12

# A measured offset is replaced by the exact mass of one of these changes if it is within tolerance.
_CHANGES = {
    "": 0.0,
    "+i": ISOTOPE_STEP,
    "+2i": 2 * ISOTOPE_STEP,
    "-H2O": -WATER,
    "-NH3": -AMMONIA,
    "-NH2": HYDROGEN - AMMONIA,
    "-CO": -CARBON_MONOXIDE,
    "+H2O": WATER,
    "+NH3": AMMONIA,
    "-2H2O": -2 * WATER,
    "-H2O-NH3": -WATER - AMMONIA,
    "-2NH3": -2 * AMMONIA,
}
_COLLISION_IONS = [{series + name: mass for name, mass in _CHANGES.items()} for series in "by"]
# Offsets from b and from y; z is the radical z•. Each replaces a collision ion of its nominal mass.
_ELECTRON_IONS = [
    {
        "c": AMMONIA,
        "c-1": AMMONIA - HYDROGEN,
        "c+i": AMMONIA + ISOTOPE_STEP,
        "c+2i": AMMONIA + 2 * ISOTOPE_STEP,
        "a+1": HYDROGEN - CARBON_MONOXIDE,
    },
    {
        "z": HYDROGEN - AMMONIA,
        "z+1": 2 * HYDROGEN - AMMONIA,
        "z+1+i": 2 * HYDROGEN - AMMONIA + ISOTOPE_STEP,
    },
]


class _ReferenceMasses(NamedTuple):
    """Masses of one example, protons included, from which peaks of one charge are measured."""

    example: int
    family: int
    """For fragments, 2 * (charge - 1) + is_suffix. For the precursor, the charges that it lost."""
    charge: int
    masses: Floats


class _Offset(NamedTuple):
    """A selected offset, with the share of reference masses that have a peak there."""

    family: int
    name: str
    mass: float
    frequency: float
    peak_count: int


def select_ion_types(
    examples: Examples, peaks: Peaks, tolerance: Tolerance, by_electrons: bool = False
) -> tuple[IonType, ...]:
    """Return the ion types that stand out from the background, the most frequent first."""

    def references() -> Iterator[_ReferenceMasses]:
        for example, ladder in _sample(examples):
            prefixes = ladder.prefix_mass[1:-1]
            sides = (prefixes, ladder.prefix_mass[-1] - prefixes + WATER)
            for z in range(1, min(examples.queries.charge[example], 3) + 1):
                for side, masses in enumerate(sides):
                    yield _ReferenceMasses(example, 2 * (z - 1) + side, z, masses + z * PROTON)

    names = [
        usual | (special if by_electrons else {})
        for usual, special in zip(_COLLISION_IONS, _ELECTRON_IONS, strict=True)
    ]
    offsets = _select_offsets(
        references(), examples, peaks, tolerance, _RAREST_ION, _MOST_IONS, names
    )
    if not offsets:
        raise InputError(
            "no kind of fragment ion stands out in these spectra; check that the peptides belong "
            "to them, and the fragment tolerance."
        )
    ion_types = []
    for offset in sorted(offsets, key=lambda each: -each.peak_count):
        extra_charge, side = divmod(offset.family, 2)
        name = offset.name or f"{'by'[side]}{offset.mass:+.3f}"
        name += f"^{extra_charge + 1}" if extra_charge else ""
        mass = round(offset.mass + side * WATER, 6)
        ion_types.append(IonType(name, bool(side), extra_charge + 1, mass, offset.frequency))
    return tuple(ion_types)


def select_precursor_peaks(
    examples: Examples, peaks: Peaks, tolerance: Tolerance
) -> tuple[PrecursorPeak, ...]:
    """Return the frequent peaks of the whole peptide, which say nothing of its sequence."""

    def references() -> Iterator[_ReferenceMasses]:
        for example, _ in _sample(examples):
            charge = int(examples.queries.charge[example])
            mass = examples.queries.neutral_mass[example : example + 1] + charge * PROTON
            for loss in range(min(charge, 3)):
                yield _ReferenceMasses(example, loss, charge - loss, mass)

    limits = (_RAREST_PRECURSOR_PEAK, _MOST_PRECURSOR_PEAKS)
    offsets = _select_offsets(references(), examples, peaks, tolerance, *limits, [_CHANGES])
    return tuple(PrecursorPeak(o.family, round(o.mass, 6), o.frequency) for o in offsets)


def _sample(examples: Examples) -> Iterator[tuple[int, Ladder]]:
    """Return at most `_MOST_EXAMPLES` evenly spaced examples, as (index, ladder)."""
    stride = -(-len(examples) // _MOST_EXAMPLES)
    return zip(range(0, len(examples), stride), examples.ladders[::stride], strict=True)


class _PeakOffsets(NamedTuple):
    """The offset of every strong peak from each reference mass near it."""

    peak: Ints
    group: Ints
    """3 * the reference's family + the precursor's charge class."""
    offset: Floats
    slack: Floats
    """Half the width of the fragment window, in daltons."""


def _peak_offsets(
    references: Iterator[_ReferenceMasses], examples: Examples, peaks: Peaks, tolerance: Tolerance
) -> tuple[_PeakOffsets, Floats]:
    """Return the peak offsets, and the number of reference masses by [family, charge class].

    The number is infinite where there are too few examples, which makes the frequencies there 0.
    """
    parts, reference_count, example_count = [], np.zeros((6, 3)), np.zeros((6, 3))
    columns = peaks.columns
    for example, family, z, masses in references:
        own = np.arange(*peaks.offsets[example : example + 2])
        strong = columns.rank[own] < examples.queries.neutral_mass[example] * _STRONG_PEAKS_PER_DA
        own = own[strong & ((columns.charge[own] == 0) | (columns.charge[own] == z))]
        offset = columns.mz[own, None] * z - masses
        near = np.nonzero(np.abs(offset) < _REACH + 0.5)
        charge_class = min(examples.queries.charge[example], 3) - 1
        reference_count[family, charge_class] += len(masses)
        example_count[family, charge_class] += 1
        peak = own[near[0]]
        slack = np.broadcast_to(z * tolerance.width_da(columns.mz[peak]) / 2, peak.shape)
        parts.append((peak, np.full(len(peak), 3 * family + charge_class), offset[near], slack))
    reference_count[example_count < _FEWEST_PER_CHARGE] = np.inf
    return _PeakOffsets(*map(np.concatenate, zip(*parts, strict=True))), reference_count


def _select_offsets(
    references: Iterator[_ReferenceMasses],
    examples: Examples,
    peaks: Peaks,
    tolerance: Tolerance,
    rarest: float,
    most: int,
    names: Sequence[Mapping[str, float]],
) -> list[_Offset]:
    """Return up to `most` offsets with a frequency of at least `rarest`, chosen greedily.

    Family i takes its exact offsets from `names[i % len(names)]`. An offset that is none of them
    keeps its measured mass and has no name.
    """
    exact = [{round(mass): (name, mass) for name, mass in each.items()} for each in names]
    pairs, reference_count = _peak_offsets(references, examples, peaks, tolerance)
    nominal_offset = np.round(pairs.offset).astype(np.int64)
    chosen: list[_Offset] = []
    is_unexplained = np.ones(len(nominal_offset), dtype=bool)
    cell = pairs.group * (2 * _REACH + 1) + np.clip(nominal_offset + _REACH, 0, 2 * _REACH)
    shape = (*reference_count.shape, 2 * _REACH + 1)
    is_tried = np.zeros((shape[0], 1, shape[2]), dtype=bool)
    while len(chosen) < most:
        counts = np.bincount(cell[is_unexplained], minlength=np.prod(shape)).reshape(shape)
        excess = (counts - np.median(counts, axis=2, keepdims=True)) / reference_count[..., None]
        family, charge_class, place = np.unravel_index(
            np.where(is_tried, 0, excess).argmax(), shape
        )
        if is_tried[family, 0, place] or excess[family, charge_class, place] < rarest:
            break
        is_tried[family, 0, place] = True

        in_family = is_unexplained & (pairs.group // 3 == family)
        at_offset = in_family & (nominal_offset == place - _REACH)
        measured = float(np.median(pairs.offset[at_offset]))
        name, mass = exact[family % len(exact)].get(int(place) - _REACH, ("", np.inf))
        if abs(mass - measured) > np.median(pairs.slack[at_offset]):
            name, mass = "", measured
        explained = in_family & (np.abs(pairs.offset - mass) <= pairs.slack)
        in_group = np.count_nonzero(explained & (pairs.group % 3 == charge_class))
        if (frequency := in_group / reference_count[family, charge_class]) >= rarest:
            total = np.count_nonzero(explained)
            chosen.append(_Offset(int(family), name, mass, round(float(frequency), 3), int(total)))
            is_unexplained &= ~np.isin(pairs.peak, pairs.peak[explained])
    return chosen
