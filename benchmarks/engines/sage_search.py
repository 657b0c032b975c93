"""One search by sagepy, with its linear discriminant. `sage.py` runs this, in sagepy's Python."""

import json
import sys
from pathlib import Path

import numpy as np
from sagepy import core
from sagepy.core.fdr import assign_initial_spectrum_q_psms, lda_rescore_psms

MODIFICATIONS = {"static_mods": {"C": "[UNIMOD:4]"}, "variable_mods": {"M": ["[UNIMOD:35]"]}}


def spectra_of(run: dict, deisotope: bool) -> list:
    processor, spectra = core.SpectrumProcessor(deisotope=deisotope), []
    for row in range(len(run["scan"])):
        peaks, own = (slice(*run[f"{of}_offsets"][row : row + 2]) for of in ("peak", "precursor"))
        charges = run["precursor_charge"][own].tolist()
        charge = charges[0] if len(charges) == 1 and charges[0] else None
        precursor = core.Precursor(float(run["precursor_mz"][own][0]), charge=charge)
        mz, intensity = run["mz"][peaks].astype(np.float32), run["intensity"][peaks]
        raw = core.RawSpectrum(0, str(row), float(intensity.sum()), [precursor], mz, intensity)
        spectra.append(processor.process(raw))
    return spectra


def search(folder: Path) -> None:
    settings = json.loads((folder / "settings.json").read_text())
    precursor, fragment = (
        core.Tolerance(**{unit: tuple(map(float, ends)) for unit, ends in settings[of].items()})
        for of in ("precursor", "fragment")
    )
    database = core.SageSearchConfiguration(
        Path(settings["fasta"]).read_text(),
        enzyme_builder=core.EnzymeBuilder(2, 7, 40, "KR", None, True, False),
        **MODIFICATIONS,
    ).generate_indexed_database()
    scorer = core.Scorer(
        precursor,
        fragment,
        min_matched_peaks=4,
        min_isotope_err=0,
        max_isotope_err=settings["isotope_errors"],
        min_precursor_charge=2,
        annotate_matches=False,
        score_type=core.scoring.ScoreType("hyperscore"),
        **MODIFICATIONS,
    )
    spectra = spectra_of(dict(np.load(folder / "run.npz")), settings["deisotope"])
    found = scorer.score_collection_psm(database, spectra, settings["threads"])
    psms = [psm for own in found.values() for psm in own]
    assign_initial_spectrum_q_psms(psms)
    lda_rescore_psms(psms, precursor)
    rows = [
        (p.spec_idx, p.sage_feature.discriminant_score, p.sequence, p.decoy, p.proteins)
        for p in psms
    ]
    (folder / "matches.json").write_text(json.dumps(rows))


if __name__ == "__main__":
    search(Path(sys.argv[1]))
