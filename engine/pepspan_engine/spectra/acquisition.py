"""Grouping spectra by activation and fragment resolution.

Each is taken from the user's settings, else from the file, else inferred from the peaks.
"""

from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.masses import RESIDUE_MASSES
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.spectra.batch import Activation, Resolution, Spectra
from pepspan_engine.spectra.reduced_precursors import find_electron_spectra

DEFAULT_TOLERANCES = {
    Resolution.HIGH: Tolerance(-20.0, 20.0, is_ppm=True),
    Resolution.LOW: Tolerance(-0.5, 0.5, is_ppm=False),
}

_SOURCES = {True: "from the file", False: "from the peaks"}
_SAMPLE = 200
_FEWEST_PAIRS = 20
_STRONGEST = 40
_WIDEST_ACCURATE_WINDOW_DA = 0.25


class Pairing(NamedTuple):
    """The electron spectra that are scored together with an acquisition's collision spectra."""

    steps: Ints
    """For each row of the acquisition: its partner's row minus its own."""
    acquisition: "Acquisition"


class PrecursorMasses(NamedTuple):
    """The precursor tolerance of a group of spectra, and the corrections made to their masses."""

    precursor_tolerance: Tolerance
    is_automatic: bool
    """Whether the tolerance was chosen by pepspan, and not by the user."""
    isotope_errors: tuple[int, ...]
    corrects_charges: bool
    corrects_masses: bool
    precursor_calibration: str
    """The systematic precursor error that was subtracted, in words; empty if none was."""
    fragment_calibration: str
    """The same for fragments."""

    def describe(self) -> dict[str, object]:
        """Return the facts that are stored with a search, as JSON values."""
        optional = {
            "corrected_charges": self.corrects_charges,
            "corrected_masses": self.corrects_masses,
            "precursor_calibration": self.precursor_calibration,
            "fragment_calibration": self.fragment_calibration,
        }
        window = {
            "precursor_tol": str(self.precursor_tolerance),
            "isotope_errors": ",".join(map(str, self.isotope_errors)),
        }
        return window | {name: value for name, value in optional.items() if value}

    def remarks(self) -> list[str]:
        """Return a phrase for each choice or correction that the settings do not show."""
        remarks = {
            f"precursor tolerance {self.precursor_tolerance}": self.is_automatic,
            "charges corrected": self.corrects_charges,
            "precursor masses corrected": self.corrects_masses,
            f"precursor error taken off ({self.precursor_calibration})": self.precursor_calibration,
            f"fragment error taken off ({self.fragment_calibration})": self.fragment_calibration,
        }
        return [remark for remark, applies in remarks.items() if applies]


class Acquisition(NamedTuple):
    """A group of spectra that are scored alike, and the source of each choice about them."""

    rows: Ints
    activation: Activation
    activation_source: str
    resolution: Resolution
    resolution_source: str
    tolerance: Tolerance
    is_finer_than_measured: bool
    """Whether the given tolerance is for accurate fragments, which these spectra do not have."""
    may_drift: bool = False
    """Whether the fragments really are of low resolution, and not just searched as such."""
    pairing: Pairing | None = None
    masses: PrecursorMasses | None = None

    @property
    def kind(self) -> tuple[object, ...]:
        """Return a key that is equal for acquisitions that are scored in the same way."""
        partner = self.pairing and self.pairing.acquisition.kind
        return (
            self.activation,
            self.resolution,
            self.tolerance,
            self.may_drift,
            self.masses,
            partner,
        )

    @property
    def partner_steps(self) -> Ints:
        """Return `Pairing.steps`, or zeros if the spectra are not paired."""
        return self.pairing.steps if self.pairing else np.zeros(len(self.rows), np.int64)

    def __str__(self) -> str:
        scoring = (
            f"{self.activation.name} ({self.activation_source}), {self.resolution}-resolution "
            f"fragments ({self.resolution_source}), fragment tolerance {self.tolerance}"
        )
        return ", ".join([scoring, *(self.masses.remarks() if self.masses else ())])


def find_acquisitions(
    spectra: Spectra,
    activation: Activation | None,
    tolerance: Tolerance | None,
    expects_electrons: bool = False,
) -> list[Acquisition]:
    """Group the spectra by the activation and resolution that their file states.

    Where it states no activation, those that look like electron spectra are a group of their own.
    If none does, `expects_electrons` makes them all count as such.
    """
    known = spectra.activation if activation else known_activations(spectra)
    is_inferred = known != spectra.activation
    kinds = (known.astype(np.int64) * len(Resolution) + spectra.resolution) * 2 + is_inferred
    found = []
    for rows in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
        named = Activation(known[rows[0]])
        if activation:
            chosen = activation, "given"
        elif not named and expects_electrons and not is_inferred.any():
            chosen = Activation.ELECTRON, "from the model"
        else:
            chosen = named, _SOURCES[bool(spectra.activation[rows[0]])]
        found.append(_acquisition(spectra, rows, *chosen, tolerance))
    return found


def known_activations(spectra: Spectra) -> Bytes:
    """Return each spectrum's stated activation, or else `ELECTRON` if the peaks show that."""
    known, unstated = spectra.activation.copy(), np.flatnonzero(spectra.activation == 0)
    known[unstated[find_electron_spectra(spectra, unstated)]] = Activation.ELECTRON
    return known


def _acquisition(
    spectra: Spectra,
    rows: Ints,
    activation: Activation,
    activation_source: str,
    tolerance: Tolerance | None,
) -> Acquisition:
    """Return the acquisition of `rows`, inferring what is unknown from a sample of them."""
    sample = spectra.take(rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE), dtype=int)])
    stated = Resolution(sample.resolution[0])
    measured, resolution_source = stated or infer_resolution(sample), _SOURCES[bool(stated)]
    activation = activation or infer_activation(sample, measured)
    happens_in_traps = activation in (Activation.CID, Activation.ELECTRON)
    resolution = measured
    if tolerance is not None:
        is_accurate = tolerance.width_da(1000.0) <= _WIDEST_ACCURATE_WINDOW_DA
        resolution = Resolution.HIGH if is_accurate else Resolution.LOW
        resolution_source = "from the tolerance"
    elif measured == Resolution.UNKNOWN:
        resolution = Resolution.LOW if happens_in_traps else Resolution.HIGH
        resolution_source = "assumed, for the peaks are too few to tell"
    # Peaks alone cannot tell an ion trap from an older TOF, unless the activation is a trap's too.
    is_trap = measured == Resolution.LOW and bool(stated or happens_in_traps)
    return Acquisition(
        rows,
        activation,
        activation_source,
        resolution,
        resolution_source,
        tolerance or DEFAULT_TOLERANCES[resolution],
        is_finer_than_measured=is_trap and resolution == Resolution.HIGH,
        may_drift=resolution == Resolution.LOW and measured != Resolution.HIGH,
    )


def infer_resolution(spectra: Spectra) -> Resolution:
    """Infer the fragment resolution from the distances between strong peaks.

    It is high if they lie exactly a residue apart far more often than nearly so.
    """
    residue_masses = np.array(sorted(RESIDUE_MASSES[letter] for letter in "GASPVTLDEFY"))
    errors = [np.zeros(0)]
    for start, end in zip(spectra.peak_offsets, spectra.peak_offsets[1:], strict=False):
        mz = spectra.mz[start:end][np.argsort(-spectra.intensity[start:end])[:_STRONGEST]]
        distances = (mz[:, None] - mz).ravel()
        distances = distances[
            (distances > residue_masses[0] - 0.5) & (distances < residue_masses[-1] + 0.5)
        ]
        errors.append(
            np.abs(
                distances
                - residue_masses[
                    np.searchsorted((residue_masses[1:] + residue_masses[:-1]) / 2, distances)
                ]
            )
        )
    error = np.concatenate(errors)
    # None of these residues is that close to a tenth, to which some peak lists are rounded.
    exact = np.count_nonzero(error < 0.012)
    by_chance = np.count_nonzero((error > 0.04) & (error < 0.16)) / 10
    if exact > 4 * by_chance + by_chance**0.5:
        return Resolution.HIGH
    return Resolution.LOW if by_chance >= _FEWEST_PAIRS else Resolution.UNKNOWN


def infer_activation(spectra: Spectra, resolution: Resolution) -> Activation:
    """Return CID if the spectra lack low m/z peaks, and otherwise HCD.

    An ion trap loses the bottom quarter of its range.
    """
    usable = (np.diff(spectra.peak_offsets) > 0) & (np.diff(spectra.precursor_offsets) > 0)
    precursor_mz = spectra.precursor_mz[spectra.precursor_offsets[:-1][usable]]
    lowest_mz = np.minimum.reduceat(spectra.mz, spectra.peak_offsets[:-1][usable])
    # A light precursor's cut-off lies below where any scan starts.
    is_informative = precursor_mz > 600
    if not is_informative.any():
        return Activation.CID if resolution == Resolution.LOW else Activation.HCD
    reaches_low = np.mean(lowest_mz[is_informative] < 0.24 * precursor_mz[is_informative])
    return Activation.HCD if reaches_low > 0.15 else Activation.CID
