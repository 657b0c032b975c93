"""Gathers a reader's spectra into the engine's flat arrays."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pepspan.readers.centroids import centroid, is_profile
from pepspan.readers.spectrum import Spectrum
from pepspan_engine.arrays import offsets_of
from pepspan_engine.errors import InputError
from pepspan_engine.progress import Progress
from pepspan_engine.spectra import Spectra


def collect(path: Path, spectra: Iterable[Spectrum], progress: Progress) -> Spectra:
    """Return the spectra as one batch of centroids; having none is an error."""
    rows: list[Spectrum] = []
    peak_counts = []
    profiles = 0
    # These grow in place, whereas joining a list of arrays would hold every peak twice.
    mz, intensity = bytearray(), bytearray()
    with np.errstate(all="ignore"):
        for spectrum in spectra:
            count = 0
            for peaks in spectrum.peaks:
                if spectrum.maybe_profile and is_profile(peaks):
                    peaks = centroid(peaks)
                    profiles += 1
                mz += np.ascontiguousarray(peaks.mz, np.float64).data
                intensity += np.ascontiguousarray(peaks.intensity, np.float32).data
                count += len(peaks.mz)
            spectrum.peaks.clear()
            spectrum.annotations.clear()
            rows.append(spectrum)
            peak_counts.append(count)
    if not rows:
        raise InputError(f"{path}: holds no MS2 spectra.")
    precursors = [precursor for row in rows for precursor in row.precursors]
    batch = Spectra(
        ids=[row.id or f"index={index}" for index, row in enumerate(rows)],
        scan=np.array([row.scan for row in rows], np.int64),
        retention_time_s=np.array([row.retention_time_s for row in rows], np.float64),
        activation=np.array([row.activation for row in rows], np.uint8),
        resolution=np.array([row.resolution for row in rows], np.uint8),
        precursor_offsets=offsets_of([len(row.precursors) for row in rows]),
        precursor_mz=np.array([precursor[0] for precursor in precursors], np.float64),
        precursor_charge=np.array([precursor[1] for precursor in precursors], np.int8),
        peak_offsets=offsets_of(peak_counts),
        mz=np.frombuffer(mz, np.float64),
        intensity=np.frombuffer(intensity, np.float32),
        isolation_low=np.array([row.isolated[0] for row in rows], np.float64),
        isolation_high=np.array([row.isolated[1] for row in rows], np.float64),
    )
    _refuse_impossible_peaks(path, batch)
    if profiles:
        progress.note(
            f"{path.name}: centroided {profiles:,} profile spectra; "
            "the vendor's peak picking, chosen when converting, is usually better."
        )
    return batch


def _refuse_impossible_peaks(path: Path, batch: Spectra) -> None:
    possible = np.isfinite(batch.mz) & np.isfinite(batch.intensity) & (batch.mz >= 0)
    if not possible.all():
        peak = int(possible.argmin())
        row = int(np.searchsorted(batch.peak_offsets, peak, side="right")) - 1
        raise InputError(
            f'{path}: spectrum "{batch.ids[row]}" has an impossible peak, of m/z '
            f"{batch.mz[peak]:g} and intensity {batch.intensity[peak]:g}."
        )
