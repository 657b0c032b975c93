"""The views `psms` and `peptides`."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.runtime.arrays import Bools, offsets_of
from pepspan_engine.statistics.features import errors_of, likelihood_of
from pepspan_server.fdr.validation import ValidatedPsms
from pepspan_server.runs import Run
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


def explained_spectra(runs: Sequence[Run], validated: ValidatedPsms, fdr: float) -> Bools:
    """Return which spectra, counted across the runs, have an accepted peptide."""
    is_explained, psms = np.zeros(sum(len(run.quality) for run in runs), bool), validated.psms
    is_accepted = (validated.psm_rates.q_value <= fdr) & ~psms.scores["is_decoy"]
    is_explained[psms.queries.spectrum[is_accepted]] = True
    return is_explained


def runs_without_psms(runs: Sequence[Run], validated: ValidatedPsms, fdr: float) -> list[str]:
    """Return the names of the runs that have no more accepted PSMs than may be false."""
    ends = offsets_of([len(run.quality) for run in runs])[1:-1]
    counts = [own.sum() for own in np.split(explained_spectra(runs, validated, fdr), ends)]
    return [run.name for run, own in zip(runs, counts, strict=True) if own <= fdr * sum(counts)]


def peptides_table(validated: ValidatedPsms, identity: dict[str, pa.Array]) -> pa.Table:
    """Return the view `peptides`, best first. `identity` has the columns that name each."""
    rates = validated.peptide_rates
    counts = np.bincount(validated.peptide_of_psm, minlength=len(rates.score))
    table = make_table("peptides", {**identity, "psm_count": counts, **rates._asdict()})
    return table.take(np.argsort(-rates.score, kind="stable"))


def psms_table(
    runs: Sequence[Run], validated: ValidatedPsms, known: dict[str, pa.Array]
) -> pa.Table:
    """Return the view `psms`. `known` has the columns that follow from each PSM's peptide."""
    psms = validated.psms
    spectrum, charge, observed_mass = psms.queries
    firsts = offsets_of([len(run.spectra.ids) for run in runs])
    run = np.searchsorted(firsts, spectrum, "right") - 1
    ends = np.searchsorted(spectrum, firsts).tolist()
    ids = (
        each.spectra.ids[row - first]
        for each, first, (start, end) in zip(runs, firsts.tolist(), pairwise(ends), strict=False)
        for row in spectrum[start:end]
    )
    scan = np.concatenate([each.spectra.scan for each in runs])[spectrum]
    time = np.concatenate([each.spectra.retention_time_s for each in runs])[spectrum]
    partner = np.concatenate([each.paired_index() for each in runs])[spectrum]
    errors = errors_of(psms)
    columns = {
        "run": pa.array([each.name for each in runs]).take(run),
        "spectrum_index": spectrum - firsts[run],
        "spectrum_id": pa.array(ids, pa.string(), size=len(spectrum)),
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
