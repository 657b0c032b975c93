"""The spectra that a search stored, and the methods by which it scored them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry.tolerance import Tolerance, parse_tolerance
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_server.store.stored_search import Row, StoredSearch, spectrum_indexes

SpectrumKey = tuple[str, int]
"""A spectrum's run, and its index in that run."""

_SPECTRA_AT_ONCE = 4000


class ScoringMethod(NamedTuple):
    """How one group of a run's spectra was acquired and scored."""

    activation: Activation
    resolution: Resolution
    tolerance: Tolerance
    """The fragment tolerance."""
    model: str
    precursor_tol: str
    """The precursor tolerance as stored; empty if the search did not store one for the group."""

    def __str__(self) -> str:
        name = "ETD" if self.activation is Activation.ELECTRON else self.activation.name
        return f"{name}, {self.resolution} resolution, {self.tolerance}"


class StoredSpectrum(NamedTuple):
    """One spectrum with the peaks that the store kept."""

    record: Row
    """Its row of the view `spectra`, without the peaks."""
    mz: Floats
    """The peaks' m/z, ascending."""
    intensity: Floats


def spectrum_keys(psm: Row) -> list[SpectrumKey]:
    """Return the key of a PSM's spectrum, or both keys of a pair."""
    return [(psm["run"], index) for index in spectrum_indexes(psm)]


def has_peaks(search: StoredSearch) -> bool:
    """Return whether the search stored the peaks of its spectra."""
    return search.has("spectra") and search.settings.get("keep_peaks") != 0


def scoring_methods(
    search: StoredSearch, run: str, is_paired: bool
) -> list[tuple[ScoringMethod, ...]]:
    """Return the methods that may have scored a run's spectrum or pair, the commonest first.

    The store does not record which method scored which spectrum.
    """
    found = []
    listed = iter(search.acquisitions(run))
    for first in listed:
        own = (first, next(listed)) if first.get("paired_with_next") else (first,)
        found.append((len(own) != 1 + is_paired, -first["spectra"], tuple(map(_method, own))))
    found.sort(key=lambda each: each[:2])
    return [own[: 1 + is_paired] for is_other, _, own in found if is_other == found[0][0]]


def stored_spectra(
    search: StoredSearch, keys: Iterable[SpectrumKey]
) -> dict[SpectrumKey, StoredSpectrum]:
    """Return those of the spectra that the store has.

    They are picked from batches, because the peaks of a large search do not fit in memory.
    """
    wanted = defaultdict(list)
    for run, index in keys:
        wanted[run].append(index)
    if not (wanted and has_peaks(search)):
        return {}
    batches = search.batches("spectra", _SPECTRA_AT_ONCE)
    return dict(found for batch in batches for found in _wanted_spectra(batch, wanted))


def _method(stored: Row) -> ScoringMethod:
    return ScoringMethod(
        Activation[stored["activation"].upper()],
        Resolution[stored["resolution"].upper()],
        parse_tolerance(stored["fragment_tol"]),
        stored["model"],
        stored.get("precursor_tol", ""),
    )


def _wanted_spectra(
    batch: pa.Table, wanted: dict[str, list[int]]
) -> Iterator[tuple[SpectrumKey, StoredSpectrum]]:
    runs, indexes = batch["run"].to_numpy(), batch["spectrum_index"].to_numpy()
    for run in wanted.keys() & set(runs):
        own = batch.filter((runs == run) & np.isin(indexes, wanted[run]))
        records = own.drop_columns(["mz", "intensity"]).to_pylist()
        for row, *peaks in zip(records, own["mz"], own["intensity"], strict=True):
            mz, intensity = (each.values.to_numpy().astype(np.float64) for each in peaks)
            real = np.flatnonzero((intensity > 0) & (mz > 0))
            order = real[np.argsort(mz[real], kind="stable")]
            yield (run, row["spectrum_index"]), StoredSpectrum(row, mz[order], intensity[order])
