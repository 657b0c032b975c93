"""Verdicts as the tables that are stored."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.runtime.arrays import Bools, offsets_of
from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.features import errors_of, likelihood_of
from pepspan_server.fdr.validation import ValidatedPsms
from pepspan_server.results.mass_shifts import mass_shifts_table
from pepspan_server.results.origins import Peptides, find_loci, find_proteins
from pepspan_server.results.proteins import protein_tables
from pepspan_server.results.sites import proforma_columns, sites_table
from pepspan_server.runs import Run, runs_table
from pepspan_server.search.searcher import Searcher
from pepspan_server.search.spectrum_rows import SpectrumRows, unexplained_table
from pepspan_server.settings import Substitution
from pepspan_server.store.hit_store import Hits
from pepspan_server.store.schema import make_table

_COPIED = (
    "has_decoy_twin",
    "is_coisolated",
    "calculated_mass",
    "missed_cleavages",
    "matched_peaks",
    "candidates",
)
_SCORES = ("raw_score", "denovo_score", "spec_evalue", "hypergeometric")


def tabulate(
    runs: Sequence[Run],
    validated: ValidatedPsms,
    spectra: SpectrumRows,
    searcher: Searcher,
    pool: Executor,
) -> Hits:
    chemistry, classes, index, settings = (
        searcher.chemistry,
        searcher.classes,
        searcher.index,
        searcher.settings,
    )
    peptidoforms = validated.psms.trimmed_peptidoforms()
    leaders = validated.psms.scores[validated.best_psm_of_peptide]
    own_classes = [classes[number] for number in leaders["search_class"].tolist()]
    peptides = Peptides(
        sequences=[
            chemistry.sequence(peptidoforms[psm]) for psm in validated.best_psm_of_peptide.tolist()
        ],
        origins=[each.origin for each in own_classes],
        is_decoy=np.ascontiguousarray(leaders["is_decoy"]),
        may_change_any_residue=settings.substitution is Substitution.RESIDUE,
    )
    proteins, places = find_proteins(peptides, index, pool)
    loci = find_loci(peptides, index, pool)
    origins = pa.array([each.origin for each in classes], pa.string())
    by_psm = {
        "origin": origins.take(np.ascontiguousarray(validated.psms.scores["search_class"])),
        "search_class": pa.array(searcher.fdr_classes.names).take(validated.fdr_class),
    }
    identity = {
        "sequence": pa.array(peptides.sequences, pa.string()),
        "is_decoy": pa.array(peptides.is_decoy),
    }
    by_peptide = identity | {"proteins": proteins.summaries, "loci": loci.summaries}
    identity |= {
        name: column.take(validated.best_psm_of_peptide) for name, column in by_psm.items()
    }
    by_psm |= {name: column.take(validated.peptide_of_psm) for name, column in by_peptide.items()}
    number = validated.psms.scores["search_class"]
    by_psm["stage"] = 1 + ((len(searcher.first_spaces) <= number) & (number < len(searcher.spaces)))
    psms = _psms(runs, validated, by_psm | proforma_columns(validated.psms, chemistry))
    evidence = {
        "runs": runs_table(runs),
        "psms": psms,
        "peptides": _peptides(validated, identity),
        "protein_places": places,
    }
    return Hits(
        settings=searcher.describe(),
        scored_by=validated.scored_by,
        fdr=settings.fdr,
        tables={
            **evidence,
            **protein_tables(evidence, settings.fdr),
            "peptide_proteins": proteins.table,
            "loci": loci.table,
            "sites": sites_table(validated.psms, psms, proteins.table, chemistry, settings.fdr),
            "spectra": spectra.finished(),
            "unexplained": unexplained_table(
                runs, _is_explained(runs, validated, settings.fdr), settings.min_quality
            ),
            "mass_shifts": mass_shifts_table(validated, settings.precursor_tol, settings.fdr),
        },
    )


def provisional_hits(
    best: Matches, spectra: Spectra, searcher: Searcher, run: str, first: int
) -> dict[str, list[Any]]:
    """Return matches as the columns of `provisional_psms`."""
    rows, peptidoforms = best.queries.spectrum.tolist(), best.trimmed_peptidoforms()
    classes = [searcher.classes[number] for number in best.scores["search_class"].tolist()]
    return {
        "run": [run] * len(rows),
        "spectrum_index": [first + row for row in rows],
        "spectrum_id": [spectra.ids[row] for row in rows],
        "charge": best.queries.charge.tolist(),
        "sequence": [searcher.chemistry.sequence(peptidoform) for peptidoform in peptidoforms],
        "proforma": [searcher.chemistry.proforma(peptidoform) for peptidoform in peptidoforms],
        "origin": [str(each.origin) for each in classes],
        "search_class": [searcher.fdr_classes.names[n] for n in searcher.fdr_classes.of(best)],
        "evalue": best.evalue.tolist(),
        **{
            name: best.scores[name].tolist()
            for name in ("is_decoy", "raw_score", "denovo_score", "spec_evalue")
        },
    }


def _is_explained(runs: Sequence[Run], validated: ValidatedPsms, fdr: float) -> Bools:
    is_explained, psms = np.zeros(sum(len(run.quality) for run in runs), bool), validated.psms
    is_accepted = (
        (validated.psm_rates.q_value <= fdr) & ~psms.scores["is_decoy"] & (validated.rank == 1)
    )
    is_explained[psms.queries.spectrum[is_accepted]] = True
    return is_explained


def _peptides(validated: ValidatedPsms, identity: dict[str, pa.Array]) -> pa.Table:
    rates = validated.peptide_rates
    counts = np.bincount(validated.peptide_of_psm, minlength=len(rates.score))
    table = make_table("peptides", {**identity, "psm_count": counts, **rates._asdict()})
    return table.take(np.argsort(-rates.score, kind="stable"))


def _psms(runs: Sequence[Run], validated: ValidatedPsms, known: dict[str, pa.Array]) -> pa.Table:
    psms = validated.psms
    spectrum, charge, observed_mass = psms.queries
    firsts = offsets_of([len(run.spectra.ids) for run in runs])
    run = np.searchsorted(firsts, spectrum, "right") - 1
    ids = pa.array([name for each in runs for name in each.spectra.ids], pa.string())
    scan = np.concatenate([each.spectra.scan for each in runs])[spectrum]
    time = np.concatenate([each.spectra.retention_time_s for each in runs])[spectrum]
    partner = np.concatenate([each.paired_index() for each in runs])[spectrum]
    errors = errors_of(psms)
    columns = {
        "run": pa.array([each.name for each in runs]).take(run),
        "spectrum_index": spectrum - firsts[run],
        "spectrum_id": ids.take(spectrum),
        "scan": pa.array(scan, mask=scan < 0),
        "retention_time_s": pa.array(time, mask=np.isnan(time)),
        "charge": charge,
        "precursor_mz": observed_mass / charge + PROTON,
        "rank": validated.rank,
        **known,
        "isotope_error": pa.array(errors.isotope_error, mask=validated.rank > 1),
        "precursor_error_ppm": pa.array(
            errors.daltons / psms.scores["calculated_mass"] * 1e6, mask=validated.rank > 1
        ),
        "energy": psms.scores["denovo_score"] - psms.scores["raw_score"],
        "evalue": psms.evalue,
        "likelihood": likelihood_of(psms),
        "expected_fdr": validated.expected_fdr,
        "paired_index": pa.array(partner, mask=partner < 0),
        **{name: np.ascontiguousarray(psms.scores[name]) for name in (*_COPIED, *_SCORES)},
        **validated.psm_rates._asdict(),
    }
    return make_table("psms", columns)
