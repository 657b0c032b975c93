"""Spectra to the wire's messages and back, for both ends. It loads no heavy library."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Float32s, Floats, Ints, offsets_of
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.spectra.batch import (
    HIGHEST_CHARGE,
    MOST_SURVEY_PEAKS,
    Activation,
    Resolution,
    Spectra,
    Surveys,
)
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.given_matches import GivenMatch
from pepspan_server.service.wire import MOST_TEXT

MOST_BATCH_SPECTRA = 4000
_MOST_PRECURSORS = 16
_FULL_BATCH_BYTES = 3 << 20


def given_of(messages: Iterable[pb.Spectrum], first: int) -> Iterator[GivenMatch]:
    """`first` is the `spectrum_index` of the first of these spectra."""
    for index, spectrum in enumerate(messages, first):
        for each in spectrum.given:
            values = {name: getattr(each, name) for name in GivenMatch._fields[1:]}
            score = each.engine_score if each.HasField("engine_score") else np.nan
            yield GivenMatch(index, **values)._replace(
                shifts=tuple(each.shifts), engine_score=score
            )


def spectrum_messages(spectra: Spectra, given: Iterable[GivenMatch] = ()) -> Iterator[pb.Spectrum]:
    by_spectrum = defaultdict[int, list[Any]](list)
    for index, *values in given:
        by_spectrum[index].append(dict(zip(GivenMatch._fields[1:], values, strict=True)))
    mz, intensity = (
        spectra.mz.astype("<f8", copy=False),
        spectra.intensity.astype("<f4", copy=False),
    )
    precursors = zip(spectra.precursor_mz.tolist(), spectra.precursor_charge.tolist(), strict=True)
    pairs = [pb.Precursor(mz=mass, charge=charge) for mass, charge in precursors]
    columns: Iterable[Any] = (
        spectra.scan,
        spectra.retention_time_s,
        spectra.activation,
        spectra.resolution,
    )
    scans, times, activations, resolutions = (column.tolist() for column in columns)
    lows, highs = spectra.isolation_low.tolist(), spectra.isolation_high.tolist()
    peaks, owned = spectra.peak_offsets.tolist(), spectra.precursor_offsets.tolist()
    surveys = spectra.surveys or Surveys(spectra.peak_offsets * 0, mz[:0], intensity[:0])
    near = surveys.offsets.tolist()
    near_mz, near_intensity = surveys.mz.astype("<f8"), surveys.intensity.astype("<f4")
    for row, name in enumerate(spectra.ids):
        yield pb.Spectrum(
            id=name,
            precursors=pairs[owned[row] : owned[row + 1]],
            mz=mz[peaks[row] : peaks[row + 1]].tobytes(),
            intensity=intensity[peaks[row] : peaks[row + 1]].tobytes(),
            retention_time_s=times[row] if times[row] == times[row] else None,
            scan=scans[row] if scans[row] >= 0 else None,
            activation=activations[row],
            resolution=resolutions[row],
            given=by_spectrum.get(row),
            isolation_low=lows[row] if lows[row] == lows[row] else None,
            isolation_high=highs[row] if highs[row] == highs[row] else None,
            survey_mz=near_mz[near[row] : near[row + 1]].tobytes(),
            survey_intensity=near_intensity[near[row] : near[row + 1]].tobytes(),
        )


def in_batches(messages: Iterable[pb.Spectrum]) -> Iterator[list[pb.Spectrum]]:
    """Group spectra so that each group fits a message."""
    batch: list[pb.Spectrum] = []
    size = 0
    for message in messages:
        own = message.ByteSize()
        if own > _FULL_BATCH_BYTES:
            raise InputError(f'the spectrum "{message.id[:60]}" has too many peaks to be sent.')
        if batch and (size + own > _FULL_BATCH_BYTES or len(batch) == MOST_BATCH_SPECTRA):
            yield batch
            batch, size = [], 0
        batch.append(message)
        size += own
    if batch:
        yield batch


def spectra_of(messages: Sequence[pb.Spectrum]) -> Spectra:
    """Kernels check no bounds, so everything is checked here."""
    mz, intensity = [m.mz for m in messages], [m.intensity for m in messages]
    for message, masses, heights in zip(messages, mz, intensity, strict=True):
        if fault := _fault(message, len(masses), len(heights)):
            raise InputError(f'the spectrum "{message.id[:60]}" {fault}.')
    peak_offsets, all_mz, values, is_sound = _unpacked(mz, intensity)
    spectra = Spectra(
        ids=[m.id for m in messages],
        scan=np.array([m.scan if m.HasField("scan") else -1 for m in messages], np.int64),
        retention_time_s=_optional(messages, "retention_time_s"),
        isolation_low=_optional(messages, "isolation_low"),
        isolation_high=_optional(messages, "isolation_high"),
        activation=np.array([m.activation for m in messages], np.uint8),
        resolution=np.array([m.resolution for m in messages], np.uint8),
        precursor_offsets=offsets_of([len(m.precursors) for m in messages]),
        precursor_mz=np.array([p.mz for m in messages for p in m.precursors], np.float64),
        precursor_charge=np.array([p.charge for m in messages for p in m.precursors], np.int8),
        peak_offsets=peak_offsets,
        mz=all_mz,
        intensity=values,
        surveys=_surveys_of(messages),
    )
    if not is_sound.all():
        name = spectra.ids[
            int(np.searchsorted(spectra.peak_offsets, is_sound.argmin(), "right")) - 1
        ]
        raise InputError(
            f'the spectrum "{name[:60]}" has a peak that is NaN, infinite or below m/z 0.'
        )
    return spectra


def _surveys_of(messages: Sequence[pb.Spectrum]) -> Surveys | None:
    mz, intensity = [m.survey_mz for m in messages], [m.survey_intensity for m in messages]
    if not (any(mz) or any(intensity)):
        return None
    for message, masses, heights in zip(messages, mz, intensity, strict=True):
        if len(masses) % 8 or not len(masses) == 2 * len(heights) <= 8 * MOST_SURVEY_PEAKS:
            raise InputError(
                f'the spectrum "{message.id[:60]}" needs 8 and 4 bytes for each of its survey '
                f"peaks, and may have {MOST_SURVEY_PEAKS:,}."
            )
    offsets, all_mz, values, is_sound = _unpacked(mz, intensity)
    owner = np.repeat(np.arange(len(messages)), np.diff(offsets))
    is_sound[1:] &= (all_mz[1:] >= all_mz[:-1]) | (owner[1:] > owner[:-1])
    if not is_sound.all():
        raise InputError(
            f'the spectrum "{messages[owner[is_sound.argmin()]].id[:60]}" has a survey peak that '
            "is NaN, infinite, below m/z 0 or out of order."
        )
    return Surveys(offsets, all_mz, values)


def _unpacked(mz: list[bytes], intensity: list[bytes]) -> tuple[Ints, Floats, Float32s, Bools]:
    """Return the offsets of the peak lists, their two columns, and which peaks are sound."""
    all_mz = np.frombuffer(b"".join(mz), "<f8").astype(np.float64)
    values = np.frombuffer(b"".join(intensity), "<f4").astype(np.float32)
    is_sound = np.isfinite(all_mz) & (all_mz >= 0) & np.isfinite(values)
    return offsets_of([len(each) // 8 for each in mz]), all_mz, values, is_sound


def _optional(messages: Sequence[pb.Spectrum], name: Any) -> Floats:
    return np.array([getattr(m, name) if m.HasField(name) else np.nan for m in messages])


def _fault(message: pb.Spectrum, mz_bytes: int, intensity_bytes: int) -> str:
    if mz_bytes % 8 or mz_bytes != 2 * intensity_bytes:
        return f"has {mz_bytes} and {intensity_bytes} bytes of peaks, not 8 and 4 for each peak"
    if len(message.id.encode()) > MOST_TEXT:
        return f"has an id of over {MOST_TEXT} bytes"
    if len(message.precursors) > _MOST_PRECURSORS:
        return f"has over {_MOST_PRECURSORS} precursors"
    if not all(0 <= p.mz < 1e9 and abs(p.charge) <= HIGHEST_CHARGE for p in message.precursors):
        return "has a precursor whose m/z or charge is out of range"
    if not (
        0 <= message.activation < len(Activation) and 0 <= message.resolution < len(Resolution)
    ):
        return "has an unknown activation or resolution"
    return ""


def checksum(spectra: Iterable[pb.Spectrum], crc32: int = 0) -> int:
    """Return a `StoredRun.crc32`, carried on over more spectra."""
    for spectrum in spectra:
        crc32 = zlib.crc32(spectrum.mz, crc32)
    return crc32
