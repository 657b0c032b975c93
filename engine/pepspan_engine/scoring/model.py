"""A learned scoring model, its file format, and the models that ship."""

import json
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.scoring.context import CHARGE_CLASSES, FACTOR_SIZES, LEVELS, MASS_FACTORS
from pepspan_engine.scoring.phospho_network import Network, network_to_json, parse_network
from pepspan_engine.scoring.tables import (
    CROWDING_MZ_EDGES,
    EDGE_ERROR_EDGES,
    ERROR_BINS,
    ION_LANES,
    Accuracy,
    Hazards,
    Ions,
    ModelTables,
)
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_engine.spectra.peaks import MOST_PEAKS, PeakCleaning

FORMAT_VERSION = 1
RANK_BIN_EDGES = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 26, 34, 44, 56, 72, 92, 118, MOST_PEAKS)

_BORDERLINE_STRENGTH = 1 / 5
"""The factor by which a search scales the learned hazards.

Models are trained on good spectra, but only the matches of poor ones are in doubt. So a search
expects every ion less, and a missing one costs less than it would in a good spectrum.
"""


class IonType(NamedTuple):
    """A fragment ion type. Its m/z is (residue masses + offset) / charge + a proton."""

    name: str
    is_suffix: bool
    charge: int
    offset: float
    frequency: float
    """The share of fragmentation sites at which training saw it among the strong peaks."""


class PrecursorPeak(NamedTuple):
    """A peak of the unfragmented precursor, by the charges that it lost and the mass it gained."""

    charge_loss: int
    offset: float
    frequency: float


class RankModel(NamedTuple):
    """A proportional-hazards model of the intensity rank of each ion type; see `tables`."""

    hazard: Floats
    """[charge class, ion, rank bin]"""
    multiplier: Floats
    """[level, ion], for the levels of all factors, or of those that need only masses."""

    def tables(self, strength: float = 1.0) -> Hazards:
        """Return the cumulative hazards by rank, scaled by `strength`, and the multipliers."""
        by_rank = np.repeat(self.hazard * strength, np.diff(RANK_BIN_EDGES), axis=2)
        cumulative = np.pad(by_rank.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        padding = (0, 0), (0, -self.multiplier.shape[1] % ION_LANES)
        return Hazards(cumulative, np.ascontiguousarray(np.pad(self.multiplier, padding)))


@dataclass(frozen=True)
class Model:
    """A scoring model for one activation and one fragment resolution."""

    name: str
    activation: Activation
    resolution: Resolution
    trained_on: dict[str, int]
    """The number of training spectra from each source."""
    fingerprints: tuple[str, ...]
    """The fingerprints of the files that those spectra came from."""
    ion_types: tuple[IonType, ...]
    precursor_peaks: tuple[PrecursorPeak, ...]
    by_mass: RankModel
    """The rank model of the score vectors, whose context needs only masses."""
    by_sequence: RankModel
    """The rank model of the likelihood ratio, with the full context."""
    accuracy: Accuracy
    own_network: Network | None = None

    @property
    def network(self) -> Network | None:
        """Return the phosphopeptide network: the model's own, or else the shipped HCD model's.

        Electron activation leaves phosphates in place, so its models have none.
        """
        if self.activation == Activation.ELECTRON:
            return None
        return self.own_network or shipped_model("hcd").own_network

    def at_resolution(self, resolution: Resolution) -> "Model":
        """Return the model for another kind of analyser: same fragmentation, other mass errors."""
        if resolution == self.resolution:
            return self
        donor = shipped_model("hcd" if resolution == Resolution.HIGH else "trap")
        return replace(self, resolution=resolution, accuracy=donor.accuracy)

    def tables(self, tolerance: Tolerance) -> ModelTables:
        """Return the model as kernels read it, for one fragment tolerance."""
        return ModelTables(
            ions=ion_table(self.ion_types),
            by_mass=self.by_mass.tables(_BORDERLINE_STRENGTH),
            by_sequence=self.by_sequence.tables(_BORDERLINE_STRENGTH),
            accuracy=self.accuracy,
            tolerance=tolerance,
            is_high_resolution=self.resolution == Resolution.HIGH,
        )

    def cleaning(self, tolerance: Tolerance) -> PeakCleaning:
        """Return the peak preparation that the model expects, for one fragment tolerance."""
        return make_cleaning(self.precursor_peaks, self.resolution, tolerance)


def make_cleaning(
    precursor_peaks: tuple[PrecursorPeak, ...], resolution: Resolution, tolerance: Tolerance
) -> PeakCleaning:
    """Return settings that remove these precursor peaks, and deisotope at high resolution."""
    return PeakCleaning(
        tolerance=tolerance,
        deisotope=resolution == Resolution.HIGH,
        precursor_charge_loss=np.array([peak.charge_loss for peak in precursor_peaks], np.int64),
        precursor_offset=np.array([peak.offset for peak in precursor_peaks], np.float64),
    )


def ion_table(ion_types: tuple[IonType, ...]) -> Ions:
    """Return the ion types as arrays, each with its reference ion.

    That is the first earlier type of the same side and charge, else of the same side, else type 0.
    """

    def reference(ion: IonType, earlier: tuple[IonType, ...]) -> int:
        affinity = [
            (e.is_suffix == ion.is_suffix) * (1 + (e.charge == ion.charge)) for e in earlier
        ]
        return int(np.argmax(affinity or [0]))

    return Ions(
        is_suffix=np.array([ion.is_suffix for ion in ion_types], np.int64),
        charge=np.array([ion.charge for ion in ion_types], np.int64),
        offset=np.array([ion.offset for ion in ion_types], np.float64),
        reference=np.array(
            [reference(ion, ion_types[:i]) for i, ion in enumerate(ion_types)], np.int64
        ),
    )


@cache
def shipped_model(name: str) -> Model:
    """Return the model of that name that comes with pepspan: `hcd`, `trap` or `etd`."""
    text = (resources.files(__package__) / "models" / f"{name}.json").read_text(encoding="utf-8")
    return parse_model(text, name)


def model_to_json(model: Model) -> str:
    """Return the model's file: JSON with one line for each part."""

    def rounded(table: Floats) -> Any:
        return [rounded(row) for row in table] if table.ndim else float(f"{table:.4g}")

    parts = {
        "format": "pepspan model",
        "format_version": FORMAT_VERSION,
        "activation": str(model.activation),
        "resolution": str(model.resolution),
        "trained_on": model.trained_on,
        "fingerprints": model.fingerprints,
        "ion_types": [ion._asdict() for ion in model.ion_types],
        "precursor_peaks": [peak._asdict() for peak in model.precursor_peaks],
        **{
            name: {key: rounded(table) for key, table in getattr(model, name)._asdict().items()}
            for name in ("accuracy", "by_mass", "by_sequence")
        },
    }
    if model.own_network:
        parts["phospho_network"] = network_to_json(model.own_network)
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in parts.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def parse_model(text: str, name: str) -> Model:
    """Return the model in the JSON `text`. Messages and summaries call it `name`."""
    try:
        parts = json.loads(text)
        if parts["format"] != "pepspan model":
            raise ValueError('its "format" is not "pepspan model"')
        if parts["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{name} has model format {parts['format_version']}, and this pepspan reads up to "
                f"{FORMAT_VERSION}; upgrade pepspan."
            )
        return _checked_model(parts, name)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{name} is not a model from `pepspan train`: {cause}.") from None


def _checked_model(parts: dict[str, Any], name: str) -> Model:
    """Build a model from parsed JSON, checking every table's shape because kernels do not."""

    def table(part: str, key: str, *shape: int, lowest: float = 1e-12) -> Floats:
        values = np.array(parts[part][key], dtype=np.float64)
        if values.shape != shape or not np.all((values >= lowest) & (values < 1e6)):
            raise ValueError(f"the table {part}.{key} is damaged")
        return values

    def rank_model(part: str, levels: int) -> RankModel:
        hazard = table(part, "hazard", CHARGE_CLASSES, len(ions), len(RANK_BIN_EDGES) - 1)
        return RankModel(hazard, table(part, "multiplier", levels, len(ions)))

    ions = tuple(IonType(**ion) for ion in parts["ion_types"])
    precursor_peaks = tuple(PrecursorPeak(**peak) for peak in parts["precursor_peaks"])
    if not all(1 <= i.charge <= 9 and abs(i.offset) < 500 and i.is_suffix in (0, 1) for i in ions):
        raise ValueError("an ion type is out of range")
    if not all(peak.charge_loss >= 0 and abs(peak.offset) < 500 for peak in precursor_peaks):
        raise ValueError("a precursor peak is out of range")
    return Model(
        name=name,
        activation=Activation[parts["activation"].upper()],
        resolution=Resolution[parts["resolution"].upper()],
        trained_on=dict(parts["trained_on"]),
        fingerprints=tuple(parts["fingerprints"]),
        ion_types=ions,
        precursor_peaks=precursor_peaks,
        by_mass=rank_model("by_mass", sum(list(FACTOR_SIZES.values())[:MASS_FACTORS])),
        by_sequence=rank_model("by_sequence", LEVELS),
        accuracy=Accuracy(
            table("accuracy", "error_density", ERROR_BINS),
            table("accuracy", "crowding", len(CROWDING_MZ_EDGES) + 1),
            table("accuracy", "edge_log_odds", 2, len(EDGE_ERROR_EDGES) + 1, lowest=-20),
        ),
        own_network=parse_network(parts["phospho_network"]) if "phospho_network" in parts else None,
    )
