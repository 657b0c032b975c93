"""A run as quantification takes it, from a search in progress or from a stored one."""

from collections.abc import Callable
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pepspan_server.fdr.classes import BEYOND_ISOTOPES_DA
from pepspan_server.quant.settings import Quant
from pepspan_server.results.channels import Channels

PSM_COLUMNS = [
    *("spectrum_index", "retention_time_s", "charge", "precursor_mz", "rank"),
    *("sequence", "proforma", "is_decoy", "is_coisolated", "calculated_mass"),
    *("precursor_error_ppm", "mass_shift", "shift_position", "score", "q_value"),
]
"""The columns of `psms` that quantification reads."""


class MeasuredRun(NamedTuple):
    """A run with its intensities. Its tables are read when needed, so that few are in memory."""

    name: str
    source: str
    quant: Quant
    """What was measured; never `AUTO` or `NONE`."""
    channels: tuple[str | None, ...]
    """The names of its channels; only None if it is label-free."""
    psms: Callable[[], pa.Table]
    """Its PSMs, with the `PSM_COLUMNS`."""
    intensities: Callable[[], pa.Table]
    """Its rows of `mass_traces` if `quant` is from MS1, or else of `reporters`."""
    labels: Channels | None = None
    """The channels of the search's isotope labels, if it has any."""


def without_shifts(psms: pa.Table) -> pa.Table:
    """Return the PSMs but for an open search's modified ones, whose mass is not their peptide's."""
    is_near = pc.less_equal(pc.abs(psms["mass_shift"]), BEYOND_ISOTOPES_DA).fill_null(True)
    return psms.filter(pc.and_(is_near, psms["shift_position"].is_null()))


def precursor_keys(rows: pa.Table) -> pa.Array:
    """Return a key for each row's peptidoform and charge, in which I is L."""
    charges = rows["charge"].combine_chunks().cast(pa.string())
    return pc.binary_join_element_wise(peptidoform_keys(rows), charges, "/")


def peptidoform_keys(rows: pa.Table) -> pa.Array:
    """Return a key for each row's peptidoform, in which I is L."""
    return pc.replace_substring_regex(rows["proforma"].combine_chunks(), "[IJ]", "L")
