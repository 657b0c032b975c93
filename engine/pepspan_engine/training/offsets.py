"""Ion types and precursor peaks, by the offset frequency function (Dančík et al. 1999).

It counts how often a strong peak lies at each offset from a known mass. Offsets are chosen one at a
time, and the peaks that one explains are withheld from the rest.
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
_STRONG_PEAKS_PER_DA = 0.06
_MOST_EXAMPLES = 5000
_FEWEST_PER_CHARGE = 30
_RAREST_ION, _MOST_IONS = 0.04, 14
_RAREST_PRECURSOR_PEAK, _MOST_PRECURSOR_PEAKS = 0.15, 12

# A measured offset is replaced by the exact mass of the change that it evidently is.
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
# From b and from y. z is the radical z•. These displace the collision ions of their nominal mass.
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


class _Anchors(NamedTuple):
    """Masses of one example, protons included, from which peaks of one charge are measured."""

    example: int
    family: int
    charge: int
    masses: Floats


class _Offset(NamedTuple):
    family: int
    name: str
    mass: float
    frequency: float
    peak_count: int


def select_ion_types(
    examples: Examples, peaks: Peaks, tolerance: Tolerance, by_electrons: bool = False
) -> tuple[IonType, ...]:
    """Return the ion types that stand out from the background, the most frequent first."""

    def anchors() -> Iterator[_Anchors]:
        for example, ladder in _sample(examples):
            prefixes = ladder.prefix_mass[1:-1]
            sides = (prefixes, ladder.prefix_mass[-1] - prefixes + WATER)
            for z in range(1, min(examples.queries.charge[example], 3) + 1):
                for side, masses in enumerate(sides):
                    yield _Anchors(example, 2 * (z - 1) + side, z, masses + z * PROTON)

    names = [
        usual | (special if by_electrons else {})
        for usual, special in zip(_COLLISION_IONS, _ELECTRON_IONS, strict=True)
    ]
    offsets = _select(anchors(), examples, peaks, tolerance, _RAREST_ION, _MOST_IONS, names)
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
    """Return the peaks that come from the whole peptide and say nothing of its sequence."""

    def anchors() -> Iterator[_Anchors]:
        for example, _ in _sample(examples):
            charge = int(examples.queries.charge[example])
            mass = examples.queries.neutral_mass[example : example + 1] + charge * PROTON
            for loss in range(min(charge, 3)):
                yield _Anchors(example, loss, charge - loss, mass)

    limits = (_RAREST_PRECURSOR_PEAK, _MOST_PRECURSOR_PEAKS)
    offsets = _select(anchors(), examples, peaks, tolerance, *limits, [_CHANGES])
    return tuple(PrecursorPeak(o.family, round(o.mass, 6), o.frequency) for o in offsets)


def _sample(examples: Examples) -> Iterator[tuple[int, Ladder]]:
    stride = -(-len(examples) // _MOST_EXAMPLES)
    return zip(range(0, len(examples), stride), examples.ladders[::stride], strict=True)


class _Pairs(NamedTuple):
    """Every strong peak that lies near an anchor."""

    peak: Ints
    group: Ints
    """The anchor's family and the precursor's charge class."""
    offset: Floats
    slack: Floats


def _pairs(
    anchors: Iterator[_Anchors], examples: Examples, peaks: Peaks, tolerance: Tolerance
) -> tuple[_Pairs, Floats]:
    """Also return the number of anchors by [family, charge class]; infinite where too few."""
    parts, anchor_count, example_count = [], np.zeros((6, 3)), np.zeros((6, 3))
    columns = peaks.columns
    for example, family, z, masses in anchors:
        own = np.arange(*peaks.offsets[example : example + 2])
        strong = columns.rank[own] < examples.queries.neutral_mass[example] * _STRONG_PEAKS_PER_DA
        own = own[strong & ((columns.charge[own] == 0) | (columns.charge[own] == z))]
        offset = columns.mz[own, None] * z - masses
        near = np.nonzero(np.abs(offset) < _REACH + 0.5)
        kind = min(examples.queries.charge[example], 3) - 1
        anchor_count[family, kind] += len(masses)
        example_count[family, kind] += 1
        peak = own[near[0]]
        slack = np.broadcast_to(z * tolerance.width_da(columns.mz[peak]) / 2, peak.shape)
        parts.append((peak, np.full(len(peak), 3 * family + kind), offset[near], slack))
    anchor_count[example_count < _FEWEST_PER_CHARGE] = np.inf
    return _Pairs(*map(np.concatenate, zip(*parts, strict=True))), anchor_count


def _select(
    anchors: Iterator[_Anchors],
    examples: Examples,
    peaks: Peaks,
    tolerance: Tolerance,
    rarest: float,
    most: int,
    names: Sequence[Mapping[str, float]],
) -> list[_Offset]:
    """Families take turns at the `names` of exact offsets; one that is none of them has no name."""
    exact = [{round(mass): (name, mass) for name, mass in each.items()} for each in names]
    pairs, anchor_count = _pairs(anchors, examples, peaks, tolerance)
    whole = np.round(pairs.offset).astype(np.int64)
    chosen: list[_Offset] = []
    is_open = np.ones(len(whole), dtype=bool)
    cell = pairs.group * (2 * _REACH + 1) + np.clip(whole + _REACH, 0, 2 * _REACH)
    shape = (*anchor_count.shape, 2 * _REACH + 1)
    is_tried = np.zeros((shape[0], 1, shape[2]), dtype=bool)
    while len(chosen) < most:
        counts = np.bincount(cell[is_open], minlength=np.prod(shape)).reshape(shape)
        excess = (counts - np.median(counts, axis=2, keepdims=True)) / anchor_count[..., None]
        family, kind, place = np.unravel_index(np.where(is_tried, 0, excess).argmax(), shape)
        if is_tried[family, 0, place] or excess[family, kind, place] < rarest:
            break
        is_tried[family, 0, place] = True

        in_family = is_open & (pairs.group // 3 == family)
        there = in_family & (whole == place - _REACH)
        measured = float(np.median(pairs.offset[there]))
        name, mass = exact[family % len(exact)].get(int(place) - _REACH, ("", np.inf))
        if abs(mass - measured) > np.median(pairs.slack[there]):
            name, mass = "", measured
        explained = in_family & (np.abs(pairs.offset - mass) <= pairs.slack)
        in_group = np.count_nonzero(explained & (pairs.group % 3 == kind))
        if (frequency := in_group / anchor_count[family, kind]) >= rarest:
            total = np.count_nonzero(explained)
            chosen.append(_Offset(int(family), name, mass, round(float(frequency), 3), int(total)))
            is_open &= ~np.isin(pairs.peak, pairs.peak[explained])
    return chosen
