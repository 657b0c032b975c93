"""Exporting the good spectra without an accepted PSM as MGF, from the peaks in the store."""

from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pepspan_engine.runtime.arrays import offsets_of
from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_engine.spectra.batch import Spectra
from pepspan_server.exports.mgf import write_mgf
from pepspan_server.exports.output import as_text
from pepspan_server.exports.selection import Selection
from pepspan_server.exports.targets import MGF_HEADING


def write_unexplained(selection: Selection, file: BinaryIO) -> int:
    """Write the unexplained spectra, or with --all every spectrum, and return their number."""
    if not selection.search.has("spectra"):
        raise InputError(f"{selection.search.id} is of a release that kept no peaks; search again.")
    if selection.settings.fdr is not None:
        raise SettingError(
            "the search's own --fdr decided which spectra are unexplained; leave the flag out."
        )
    wanted = set(_keys(selection.search.read("unexplained")))
    count = truncated = 0
    with as_text(file) as text:
        text.write(MGF_HEADING)
        for table in selection.batches("spectra"):
            if not selection.settings.everything:
                table = table.filter(pa.array([key in wanted for key in _keys(table)], pa.bool_()))
            spectra = _spectra(table, names_runs=len(selection.runs) > 1)
            write_mgf(spectra, text)
            count += len(spectra)
            truncated += int((np.diff(spectra.peak_offsets) < table["peak_count"].to_numpy()).sum())
    if truncated:
        kept = selection.search.settings["keep_peaks"]
        selection.progress.warn(
            f"{truncated:,} of {count:,} spectra have only their {kept} strongest peaks; "
            "for all of them, search with a higher --keep-peaks."
        )
    return count


def _keys(table: pa.Table) -> list[tuple[str, int]]:
    return list(zip(table["run"].to_pylist(), table["spectrum_index"].to_pylist(), strict=True))


def _spectra(table: pa.Table, names_runs: bool) -> Spectra:
    """Return rows of the view `spectra` as `Spectra`. `names_runs` puts the run in each title."""
    rows = table.select(["run", "spectrum_id", "precursor_mz", "charges"]).to_pylist()
    charges = [
        [] if row["precursor_mz"] is None else list(dict.fromkeys(row["charges"])) or [0]
        for row in rows
    ]
    counts = np.array([len(each) for each in charges], np.int64)
    unstated, nowhere = np.zeros(len(rows), np.uint8), np.full(len(rows), np.nan)
    return Spectra(
        ids=[f"{row['run']}: " * names_runs + row["spectrum_id"] for row in rows],
        scan=table["scan"].fill_null(-1).to_numpy(),
        retention_time_s=table["retention_time_s"].to_numpy(),
        activation=unstated,
        resolution=unstated,
        precursor_offsets=offsets_of(counts),
        precursor_mz=np.repeat(table["precursor_mz"].to_numpy(), counts),
        precursor_charge=np.array([charge for each in charges for charge in each], np.int8),
        peak_offsets=offsets_of(pc.list_value_length(table["mz"]).to_numpy()),
        mz=pc.list_flatten(table["mz"]).to_numpy().astype(np.float64),
        intensity=pc.list_flatten(table["intensity"]).to_numpy(),
        isolation_low=nowhere,
        isolation_high=nowhere,
        index_in_file=table["index_in_file"].fill_null(-1).to_numpy(),
    )
