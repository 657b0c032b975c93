"""One search by sagepy, with its linear discriminant. `sage.py` runs this, in sagepy's Python."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from sagepy import core
from sagepy.core.fdr import assign_initial_spectrum_q_psms, lda_rescore_psms
from sagepy.core.ml.retention_alignment import global_alignment_psm
from sagepy.core.ml.retention_model import predict_sage_rt

USUAL_ISOLATION = (-1.0, 1.0)
"""The window in m/z if the file states none, as in pepspan."""


def spectra_of(run: dict, deisotope: bool) -> list:
    processor, spectra = core.SpectrumProcessor(deisotope=deisotope), []
    for row in range(len(run["scan"])):
        peaks, own = (slice(*run[f"{of}_offsets"][row : row + 2]) for of in ("peak", "precursor"))
        charges, center = run["precursor_charge"][own].tolist(), float(run["precursor_mz"][own][0])
        charge = charges[0] if len(charges) == 1 and charges[0] else None
        ends = tuple(float(run[f"isolation_{end}"][row]) - center for end in ("low", "high"))
        window = core.Tolerance(da=USUAL_ISOLATION if np.isnan(ends).any() else ends)
        precursor = core.Precursor(center, charge=charge, isolation_window=window)
        mz, intensity = run["mz"][peaks].astype(np.float32), run["intensity"][peaks]
        total, minutes = float(intensity.sum()), np.nan_to_num(run["retention_time_s"][row]) / 60
        raw = core.RawSpectrum(
            0, str(row), total, [precursor], mz, intensity, scan_start_time=float(minutes)
        )
        spectra.append(processor.process(raw))
    return spectra


def rescored(features: list, database: core.IndexedDatabase, precursor: core.Tolerance) -> list:
    """Return the fields of a `Match` for each, after the steps of Sage's own program."""
    # These get no sequences, which sagepy would refuse if they had TMT.
    psms = [core.Psm(each.spec_id, each.peptide_idx.idx, [], each) for each in features]
    assign_initial_spectrum_q_psms(psms)
    if any(each.rt for each in features):
        global_alignment_psm(psms)
        # Sage's own program goes on without a retention model that fits badly.
        with suppress(RuntimeError):
            predict_sage_rt(psms, database)
    lda_rescore_psms(psms, precursor)
    scored = ((psm.sage_feature, database[psm.peptide_idx]) for psm in psms)
    return [
        (f.spec_id, f.discriminant_score, peptide.sequence, peptide.decoy, peptide.proteins, f.rank)
        for f, peptide in scored
    ]


@contextmanager
def timed(stage: str, seconds: dict) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    seconds[stage] = time.perf_counter() - wall, time.process_time() - cpu


def search(folder: Path) -> None:
    settings, seconds = json.loads((folder / "settings.json").read_text()), {}
    precursor, fragment = (
        core.Tolerance(**{unit: tuple(map(float, ends)) for unit, ends in settings[of].items()})
        for of in ("precursor", "fragment")
    )
    mods = {"static_mods": settings["fixed_mods"], "variable_mods": {"M": ["[UNIMOD:35]"]}}
    enzyme = core.EnzymeBuilder(
        2, *settings["length"], settings["cleave_at"], None, True, settings["is_semi_specific"]
    )
    with timed("indexing", seconds):
        database = core.SageSearchConfiguration(
            Path(settings["fasta"]).read_text(), enzyme_builder=enzyme, **mods
        ).generate_indexed_database()
    is_chimeric = settings["peptides"] > 1
    scorer = core.Scorer(
        precursor,
        fragment,
        min_matched_peaks=4,
        min_isotope_err=0,
        max_isotope_err=settings["isotope_errors"],
        min_precursor_charge=2,
        chimera=is_chimeric,
        wide_window=is_chimeric,
        report_psms=settings["peptides"],
        annotate_matches=False,
        score_type=core.scoring.ScoreType("hyperscore"),
        **mods,
    )
    spectra = spectra_of(dict(np.load(folder / "run.npz")), settings["deisotope"])
    with timed("scoring", seconds):
        found = scorer.score_collection_top_n(database, spectra, settings["threads"])
    rows = rescored([feature for own in found for feature in own], database, precursor)
    (folder / "matches.json").write_text(json.dumps(rows))
    (folder / "seconds.json").write_text(json.dumps(seconds))


if __name__ == "__main__":
    search(Path(sys.argv[1]))
