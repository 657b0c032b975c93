"""Predicting the intensities of b and y ions in HCD spectra from sequence and charge.

A small neural network describes one fragmentation site at a time, and gives the logarithm of the
square root of each ion's intensity, up to a constant of the peptide. `benchmarks.intensity_model`
fits it.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.lookup_tables import residue_mass_table
from pepspan_engine.chemistry.masses import LEUCINES, OXYGEN, PHOSPHATE, PROTON, WATER
from pepspan_engine.runtime.arrays import Bytes, Float32s, Floats, Ints, offsets_of

NETWORK_FILE = Path(__file__).with_name("intensities.json")
IONS = ("y", "b", "y^2", "b^2")
ION_CHARGE, ION_IS_SUFFIX = np.array([1, 1, 2, 2]), np.array([True, False, True, False])

_KINDS = "-ACDEFGHKLMNPQRSTVWYmsy"
"""No residue or a rare one, the common ones, oxidised M, pS or pT, and pY."""
_GROUPS = {"R": 1.0, "K": 1.0, "H": 1.0, "P": 1.0, "DE": 0.4, "LVFYW": 0.4, "s": 1.0}
"""The residues that are counted in each fragment, the basic ones first, with a weight for each."""
_REACH, _MOST_CHARGE, _MOST_RESIDUES = 3, 4, 8
_ACETYL, _SHIFT_TOLERANCE = 42.010565, 0.01

_KIND_OF_LETTER = np.zeros(256, np.int64)
_KIND_OF_LETTER[list(_KINDS.encode())] = range(len(_KINDS))
_KIND_OF_LETTER[list(LEUCINES.encode())] = _KINDS.index("L")
_COUNTS_OF_KIND = np.array([[w * (k in group) for group, w in _GROUPS.items()] for k in _KINDS])
_RESIDUE_MASS = residue_mass_table()


class FragmentationSites:
    """The fragmentation sites of many peptides, one a row, in order of peptide and position."""

    def __init__(self, letters: Bytes, masses: Floats, length: Ints, charge: Ints) -> None:
        """`letters` and `masses` are [peptide, slot], with a slot for each terminus.

        Every peptide has at least two residues.
        """
        slots = np.arange(letters.shape[1])
        is_residue = (slots > 0) & (slots <= length[:, None])
        self._kinds = _kinds(letters[is_residue], masses[is_residue])
        self._is_acetylated = np.abs(masses[:, 0] - _ACETYL) < _SHIFT_TOLERANCE
        self._offsets, self._first_site = offsets_of(length), offsets_of(length - 1)[:-1]
        self.peptide, self.prefix_length = np.nonzero(is_residue & (slots < length[:, None]))
        self.suffix_length = length[self.peptide] - self.prefix_length
        self.charge = charge[self.peptide]
        summed = masses.cumsum(axis=1)
        self._prefix = summed[self.peptide, self.prefix_length]
        self._suffix = summed[self.peptide, length[self.peptide] + 1] - self._prefix

    def mz(self) -> Floats:
        """Return the m/z of the `IONS`, as [site, ion]."""
        masses = np.where(ION_IS_SUFFIX, self._suffix[:, None] + WATER, self._prefix[:, None])
        mz: Floats = masses / ION_CHARGE + PROTON
        return mz

    def by_ion(self, values: np.ndarray) -> Floats:
        """Return the sums of [site, ion] values over each peptide's sites, as [peptide, ion]."""
        sums: Floats = np.add.reduceat(values, self._first_site, dtype=np.float64)
        return sums

    def total(self, values: np.ndarray) -> Floats:
        """Return the sums of [site, ion] values over each peptide."""
        sums: Floats = np.add.reduceat(values.ravel(), self._first_site * len(IONS), dtype=float)
        return sums

    def inputs(self) -> Float32s:
        """Return the network's inputs, as [site, input]. Their order is that of its weights."""
        start, end = self._offsets[self.peptide], self._offsets[self.peptide + 1]
        after, kinds = start + self.prefix_length, self._kinds
        residues = [
            kinds.take(at, mode="clip") * ((start <= at) & (at < end))
            for at in after + np.arange(-_REACH, _REACH)[:, None]
        ]
        categories = [
            *((each, len(_KINDS)) for each in (*residues, kinds[start], kinds[end - 1])),
            (self.charge.clip(1, _MOST_CHARGE) - 1, _MOST_CHARGE),
            (self.prefix_length.clip(max=_MOST_RESIDUES) - 1, _MOST_RESIDUES),
            (self.suffix_length.clip(max=_MOST_RESIDUES) - 1, _MOST_RESIDUES),
        ]
        numbers = self._numbers(start, after, end)
        first = offsets_of([size for _, size in categories])
        inputs = np.zeros((len(after), first[-1] + numbers.shape[1]), np.float32)
        rows = np.arange(len(after)) * inputs.shape[1]
        for (level, _), column in zip(categories, first, strict=False):
            inputs.ravel()[rows + column + level] = 1
        inputs[:, first[-1] :] = numbers
        return inputs

    def _numbers(self, start: Ints, after: Ints, end: Ints) -> Floats:
        """Return the composition and size of both fragments, and the mobility of the protons.

        The constants only bring each input near 0.
        """
        counts = np.pad(_COUNTS_OF_KIND[self._kinds], ((1, 0), (0, 0))).cumsum(axis=0)
        prefix, suffix = counts[after] - counts[start], counts[end] - counts[after]
        arginines, lysines, histidines = (prefix + suffix)[:, :3].T
        return np.column_stack(
            [
                prefix,
                suffix,
                self._prefix / 1000,
                self._suffix / 1000,
                2 * self.prefix_length / (end - start) - 1,
                np.log(self.prefix_length) - 1.5,
                np.log(self.suffix_length) - 1.5,
                self._is_acetylated[self.peptide],
                (self.charge - arginines - lysines - histidines).clip(-1, 2),
                self.charge <= arginines,
                (self._prefix + self._suffix) / self.charge / 300 - 2,
            ]
        )


def _kinds(letters: Bytes, masses: Floats) -> Ints:
    """Return each residue's place in `_KINDS`. Other modifications count as none."""
    kinds, shift = _KIND_OF_LETTER[letters], masses - _RESIDUE_MASS[letters]
    for plain, mass, modified in (
        ("M", OXYGEN, "m"),
        ("S", PHOSPHATE, "s"),
        ("T", PHOSPHATE, "s"),
        ("Y", PHOSPHATE, "y"),
    ):
        is_own = (letters == ord(plain)) & (np.abs(shift - mass) < _SHIFT_TOLERANCE)
        kinds[is_own] = _KINDS.index(modified)
    return kinds


class IntensityNetwork(NamedTuple):
    """Layers of rectified linear units, and a last linear one."""

    weights: list[Float32s]
    """By layer: [input, unit]."""
    biases: list[Float32s]

    def activations(self, inputs: Float32s) -> list[Float32s]:
        """Return the inputs and the outputs of each layer, as [site, unit]."""
        layers = [inputs]
        for weights, bias in zip(self.weights, self.biases, strict=True):
            layers.append(layers[-1] @ weights + bias)
            if weights is not self.weights[-1]:
                np.maximum(layers[-1], 0, out=layers[-1])
        return layers


def roots_from(outputs: Float32s) -> Float32s:
    """Return the square roots of the intensities that a network's last layer stands for."""
    return np.exp(outputs.clip(-20, 20))


def predicted_roots(sites: FragmentationSites) -> Float32s:
    """Return the square roots of the expected intensities, as [site, ion], in no fixed unit."""
    # Sums in single precision would depend on how many threads BLAS has.
    inputs: np.ndarray = sites.inputs().astype(np.float64)
    return roots_from(_shipped_network().activations(inputs)[-1].astype(np.float32))


@cache
def _shipped_network() -> IntensityNetwork:
    stored = json.loads(NETWORK_FILE.read_text(encoding="utf-8"))
    parts = (stored[name] for name in IntensityNetwork._fields)
    return IntensityNetwork._make([np.array(each, np.float32) for each in own] for own in parts)
