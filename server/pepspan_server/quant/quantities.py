"""From measured runs to the views of quantities, for a search and for a combination alike."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from pepspan_engine.runtime.progress import Progress
from pepspan_server.quant.isobaric import isobaric_precursors
from pepspan_server.quant.labelled import in_all_channels, report_partners
from pepspan_server.quant.measured import MeasuredRun, without_shifts
from pepspan_server.quant.precursors import list_precursors
from pepspan_server.quant.rollup import Rollup
from pepspan_server.quant.samples import Mixture, mixtures_of
from pepspan_server.quant.settings import ExperimentSettings
from pepspan_server.store.hit_store import accepted
from pepspan_server.store.keys import peptide_keys
from pepspan_server.store.schema import make_table, table_of_rows
from pepspan_server.store.spool import Spool

_SPOOLED = ("precursor_quantities", "peptide_quantities", "protein_quantities")


def quantity_tables(
    runs: Sequence[MeasuredRun],
    tables: Mapping[str, pa.Table],
    settings: ExperimentSettings,
    fdr: float,
    progress: Progress,
) -> dict[str, pa.Table | Spool]:
    """Return the views of quantities by name, or nothing if no run was measured.

    The runs are all isobaric, or all from MS1 with the same channels. `tables` has the experiment's
    `peptides` and, if any is in a protein, its `proteins` and `protein_places`.
    """
    if not runs:
        if settings.design:
            progress.warn("--design is not used, since nothing is quantified; see --quant.")
        return {}
    progress.stage("Quantifying")
    mixtures = mixtures_of(runs, settings.design, progress)
    spools = {view: Spool(make_table(view, None).schema) for view in _SPOOLED}
    by_precursor, by_peptide, by_protein = spools.values()
    peptides = peptide_keys(accepted(tables["peptides"], fdr))

    def accepted_psms(run: MeasuredRun) -> pa.Table:
        psms = accepted(run.psms(), fdr)
        psms = psms.filter(pc.is_in(peptide_keys(psms), peptides))
        return without_shifts(psms) if run.quant.is_from_ms1 else psms

    if runs[0].quant.is_from_ms1:
        found = _from_ms1(runs, mixtures, accepted_psms, settings, progress)
    else:
        found = (isobaric_precursors(run, accepted_psms(run), settings, progress) for run in runs)
    for run, rows in zip(runs, found, strict=True):
        by_precursor.append(rows, run.name)
        if run.labels and run.quant.is_from_ms1:
            report_partners(run.name, rows, run.labels, progress)

    groups = tables.get("proteins", make_table("proteins", None))
    names = dict(zip(groups["group_id"].to_pylist(), groups["protein"].to_pylist(), strict=True))
    samples = list[dict[str, object]]()
    for compared in _compared(mixtures):
        own = (by_precursor.of_run(run.name) for each in compared for run in each.runs)
        precursors = list_precursors(own, tables)
        rollup = Rollup(compared, precursors, by_precursor, settings.normalise, progress)
        samples += rollup.sample_rows()
        for rows in rollup.peptide_tables():
            by_peptide.append(rows)
        for rows in rollup.protein_tables(names):
            by_protein.append(rows)
    return {**spools, "samples": table_of_rows("samples", samples)}


def _from_ms1(
    runs: Sequence[MeasuredRun],
    mixtures: Sequence[Mixture],
    accepted_psms: Callable[[MeasuredRun], pa.Table],
    settings: ExperimentSettings,
    progress: Progress,
) -> Iterator[pa.Table]:
    """Yield each run's rows of `precursor_quantities`, from its mass traces."""
    # Imported here, so that other searches do not load it.
    from pepspan_server.quant.ms1 import ms1_precursors

    named = {run.name: run for run in runs}
    fraction = {
        run.name: number
        for each in mixtures
        for run, number in zip(each.runs, each.fractions, strict=True)
    }

    def may_transfer(donor: str, acceptor: str) -> bool:
        return settings.match_between_runs and abs(fraction[donor] - fraction[acceptor]) <= 1

    return ms1_precursors(
        list(named),
        lambda name: in_all_channels(accepted_psms(named[name]), named[name].labels),
        lambda name: named[name].intensities(),
        runs[0].channels,
        may_transfer,
        progress,
        settings.transfer_fdr,
    )


def _compared(mixtures: list[Mixture]) -> Iterator[list[Mixture]]:
    """Yield the sets of mixtures whose samples are compared.

    Reporter ions of two mixtures are not: they depend on when a precursor was fragmented.
    """
    if mixtures[0].runs[0].quant.is_from_ms1:
        yield mixtures
    else:
        yield from ([each] for each in mixtures)
