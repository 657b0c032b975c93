"""The plain objects that a `Client` takes and returns, and their conversion for the wire."""

import json
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

from pepspan_engine.runtime.errors import InputError, PepspanError
from pepspan_proto.v1 import pepspan_pb2 as pb

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class ServerError(PepspanError):
    """The error of a call that the server refused or did not answer.

    `code` is the gRPC status, such as `NOT_FOUND`. `was_answered` says whether pepspan on the
    server raised the error, rather than gRPC.
    """

    def __init__(self, code: str, message: str, *, was_answered: bool = True) -> None:
        super().__init__(message)
        self.code, self.was_answered = code, was_answered


@dataclass(frozen=True)
class Spectrum:
    """A centroided spectrum. A missing activation or resolution is inferred from the peaks."""

    precursor_mz: float
    mz: "ArrayLike"
    """A list of numbers, or an array; so is `intensity`."""
    intensity: "ArrayLike"
    charge: int | Sequence[int] = 0
    """The precursor's charge, 0 if unknown, or several charges to try."""
    id: str = ""
    retention_time_s: float | None = None
    scan: int | None = None
    activation: Literal["hcd", "cid", "electron", "other"] | None = None
    resolution: Literal["high", "low"] | None = None
    isolation_window: tuple[float, float] | None = None
    """The lowest and the highest m/z that was isolated."""
    index_in_file: int | None = None
    """Its position in the run's file, from 0, with MS1 and all other spectra counted."""


@dataclass(frozen=True, slots=True)
class Hit:
    """A spectrum's best match, as in the view `psms`.

    `score`, `q_value` and `pep` are None in a provisional hit, and `loci` unless it is spliced.
    """

    run: str
    spectrum_index: int
    spectrum_id: str
    charge: int
    sequence: str
    proforma: str
    is_decoy: bool
    origin: str
    search_class: str
    raw_score: int
    denovo_score: int
    spec_evalue: float
    evalue: float
    score: float | None
    q_value: float | None
    pep: float | None
    loci: str | None = None


@dataclass(frozen=True)
class IndexInfo:
    """An index that a server serves: its name, its settings and how many entries it holds."""

    name: str
    settings: dict[str, Any]
    protein_peptides: int
    genome_peptides: int
    junction_halves: int
    warning: str = ""
    """Empty if all is well; or that it awaits a reload, or why it cannot be searched."""


def indexes_of(response: pb.ListIndexesResponse) -> list[IndexInfo]:
    """Return the indexes that a message lists."""
    return [
        IndexInfo(
            i.name,
            json.loads(i.settings_json),
            i.protein_peptides,
            i.genome_peptides,
            i.junction_halves,
            i.warning,
        )
        for i in response.indexes
    ]


def spectrum_message(spectrum: Spectrum) -> pb.Spectrum:
    """Return a spectrum as a message."""
    try:
        low, high = spectrum.isolation_window or (None, None)
        return pb.Spectrum(
            id=spectrum.id,
            precursors=[
                pb.Precursor(mz=spectrum.precursor_mz, charge=charge)
                for charge in _charges(spectrum.charge)
            ],
            mz=_packed(spectrum.mz, "d"),
            intensity=_packed(spectrum.intensity, "f"),
            retention_time_s=spectrum.retention_time_s,
            scan=spectrum.scan,
            index_in_file=spectrum.index_in_file,
            isolation_low=low,
            isolation_high=high,
            activation=f"ACTIVATION_{spectrum.activation or 'unspecified'}".upper(),
            resolution=f"RESOLUTION_{spectrum.resolution or 'unspecified'}".upper(),
        )
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f'the spectrum "{spectrum.id}" cannot be sent: {error}.') from None


def _charges(given: Any) -> list[int]:
    """Return one charge, or several, as a list; none at all is the unknown charge."""
    plain = given.tolist() if hasattr(given, "tolist") else given
    return (list(plain) if isinstance(plain, Iterable) else [plain]) or [0]


def _packed(values: Any, code: str) -> bytes:
    """Return numbers as little-endian floats: of 8 bytes for the code `d`, and of 4 for `f`."""
    if hasattr(values, "__array__"):
        # Whoever has such an array has numpy, which the light install lacks.
        import numpy as np

        return np.asarray(values, f"<{code}").tobytes()
    return struct.pack(f"<{len(values)}{code}", *map(float, values))


_HIT_FIELDS = [field.name for field in fields(Hit)]


def hit_of(message: pb.Hit) -> Hit:
    """Return the hit that a message holds."""
    values = {name: getattr(message, name) for name in _HIT_FIELDS}
    if not message.HasField("score"):
        values |= dict.fromkeys(("score", "q_value", "pep"))
    values["loci"] = message.loci or None
    return Hit(**values)
