"""Every spectrum's quality, and the views `spectra` and `unexplained`."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan_engine.quality.features import quality_features
from pepspan_engine.quality.score import quality_scores
from pepspan_engine.runtime.arrays import Bools, offsets_of
from pepspan_engine.runtime.parallel import Map
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.scoring.peak_subsets import strongest_peaks
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.confidence import Confidence
from pepspan_server.runs import Run
from pepspan_server.scorers import Group
from pepspan_server.search.cleaning import fold_keys
from pepspan_server.store.schema import make_table
from pepspan_server.store.spool import Spool

_PER_TASK = 2000


class QualityTrainingSet(NamedTuple):
    """A group's spectra and matches, from which its quality score is trained."""

    group: Group
    matches: Matches
    confidence: Confidence


class SpectrumRows:
    """Collects the view `spectra`, on one thread of the pool, beside the search's next steps."""

    def __init__(self, pool: Executor, most_peaks: int) -> None:
        self._pool, self._most_peaks = pool, most_peaks
        self._spool = Spool(make_table("spectra", None).schema)
        self._pending: Future[None] | None = None

    def add(
        self, run: Run, spectra: Spectra, training_sets: Sequence[QualityTrainingSet], first: int
    ) -> None:
        """Begin to set the quality of these groups, and to keep the rows of all spectra.

        If they are a part of a long run, `first` spectra come before them.
        """

        def work() -> None:
            for training_set in training_sets:
                set_quality(run, spectra, training_set)
            for table in _spectra_tables(run, spectra, self._most_peaks, first):
                self._spool.append(table)

        self.finished()
        self._pending = self._pool.submit(work)

    def finished(self) -> Spool:
        """Return the rows, after waiting until every run has its quality."""
        if self._pending:
            self._pending.result()
        return self._spool


def set_quality(
    run: Run, spectra: Spectra, training_set: QualityTrainingSet, each: Map = map
) -> None:
    """Write the quality of a group's spectra into `run.quality`; NaN if too few are identified."""
    (group, matches, confidence), is_identified = training_set, np.zeros(len(spectra), bool)
    rows, tolerance = group.acquisition.rows, group.acquisition.tolerance
    parts = np.array_split(rows, len(rows) // _PER_TASK + 1)
    features = np.concatenate(
        list(each(lambda own: quality_features(spectra, own, tolerance), parts))
    )
    is_identified[matches.queries.spectrum[confidence.positives]] = True
    is_positive, key = is_identified[rows], fold_keys(len(spectra), matches, confidence)[rows]
    run.quality[rows] = quality_scores(features, is_positive, ~is_positive, key, each)


def _spectra_tables(run: Run, spectra: Spectra, most_peaks: int, before: int) -> Iterator[pa.Table]:
    """Yield a run's rows of the view `spectra`, a few thousand at a time."""

    def table(first: int) -> pa.Table:
        rows = np.arange(first, min(first + _PER_TASK, len(spectra)))
        own = spectra.take(rows)
        kept, starts = strongest_peaks(own, most_peaks), own.precursor_offsets[:-1]
        has_none = np.diff(own.precursor_offsets) == 0
        is_charged, in_file = own.precursor_charge != 0, own.indexes_in_file()
        columns = {
            "run": [run.name] * len(rows),
            "spectrum_index": before + rows,
            "spectrum_id": own.ids,
            "scan": pa.array(own.scan, mask=own.scan < 0),
            "retention_time_s": pa.array(own.retention_time_s, from_pandas=True),
            "precursor_mz": pa.array(np.append(own.precursor_mz, 0)[starts], mask=has_none),
            "charges": _lists(
                offsets_of(is_charged)[own.precursor_offsets], own.precursor_charge[is_charged]
            ),
            "peak_count": np.diff(own.peak_offsets),
            "quality": pa.array(run.quality[rows], from_pandas=True),
            "mz": _lists(kept.peak_offsets, kept.mz.astype(np.float32)),
            "intensity": _lists(kept.peak_offsets, kept.intensity),
            "index_in_file": pa.array(in_file, mask=in_file < 0),
        }
        return make_table("spectra", columns)

    return map(table, range(0, len(spectra), _PER_TASK))


def _lists(offsets: np.ndarray, values: np.ndarray) -> pa.Array:
    return pa.ListArray.from_arrays(offsets.astype(np.int32), values)


def unexplained_table(runs: Sequence[Run], is_explained: Bools, least_quality: float) -> pa.Table:
    """Return the view `unexplained`. `is_explained` counts spectra across the runs."""
    quality = np.concatenate([run.quality for run in runs])
    rows = np.flatnonzero(~is_explained & (quality >= least_quality))
    rows, firsts = (
        rows[np.argsort(-quality[rows], kind="stable")],
        offsets_of([len(r.quality) for r in runs]),
    )
    owners = np.searchsorted(firsts, rows, "right") - 1
    places = list(zip(owners.tolist(), (rows - firsts[owners]).tolist(), strict=True))
    columns = {
        "run": [runs[owner].name for owner, _ in places],
        "spectrum_index": [index for _, index in places],
        "spectrum_id": [runs[owner].spectra.ids[index] for owner, index in places],
        "quality": quality[rows],
    }
    return make_table("unexplained", columns)
