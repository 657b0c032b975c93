"""Fit the shipped discriminant and retention model to the training data.

The labelled spectra are far cleaner than a run's, and a discriminant matters for doubtful matches.
So each is searched several times, with some of its peaks replaced by another spectrum's.
"""

import gzip
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.csv

from benchmarks.datasets import DATA, require_data
from benchmarks.top_candidates import open_searcher, top_candidates
from pepspan_engine.chemistry.masses import AS_LEUCINE, ISOTOPE_STEP, PROTON
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.runtime.arrays import Bools, Floats, offsets_of
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.discriminant import discriminate
from pepspan_engine.statistics.features import errors_of, fixed_features
from pepspan_engine.statistics.retention import LENGTH_TERMS, composition
from pepspan_engine.statistics.shipped import WEIGHTS_FILE
from pepspan_engine.training.examples import make_examples
from pepspan_indexer.settings import IndexSettings
from pepspan_server.readers.labelled import read_labelled

HCD = sorted((DATA / "training/hcd").glob("*.mgf.gz"))
TRAP = [
    DATA / "training/trap" / n for n in ("pride_cluster_small.mgf.gz", "spectra_400.0_4.0.mgf.gz")
]
SEARCHES = [
    (HCD, {"activation": "hcd", "fragment_tol": "20ppm", "precursor_tol": "20ppm"}),
    (TRAP, {"activation": "cid", "fragment_tol": "0.5Da", "precursor_tol": "20ppm"}),
    (TRAP, {"activation": "cid", "fragment_tol": "0.5Da", "precursor_tol": "1.5Da"}),
]
COPIES = 3
ISOTOPE_ERROR_SHARE = 0.1
OF_THE_RUN = ("coisolated", "charge_1", "charge_3", "charge_above_3")
"""The features whose weights depend on a run's sample and settings, and so start at 0."""
RETENTION = {"dia.csv.gz": "tr", "unmod.csv.gz": "tr", "proteomTools_train_val.csv.gz": "irt"}
LETTERS = "ACDEFGHIKLMNPQRSTVWY"


def degraded(spectra: Spectra, mass: Floats, charge: Floats, seed: int) -> Spectra:
    """Return the spectra with peaks lost and foreign ones added, at their calculated masses."""
    random, mz, intensity = np.random.default_rng(seed), [], []
    for row in range(len(spectra)):
        parts = []
        for source, share in ((row, random.uniform(0.1, 1)), (random.integers(len(spectra)), 1)):
            own = slice(*spectra.peak_offsets[source : source + 2])
            is_kept = random.random(own.stop - own.start) < share
            height = spectra.intensity[own] / spectra.intensity[own].sum()
            parts.append((spectra.mz[own][is_kept], height[is_kept] * random.lognormal(0, 0.7)))
        mz.append(np.concatenate([each for each, _ in parts]))
        intensity.append(np.concatenate([each for _, each in parts]))
    isotope = random.random(len(spectra)) < ISOTOPE_ERROR_SHARE
    return replace(
        spectra,
        precursor_offsets=np.arange(len(spectra) + 1),
        precursor_mz=(mass + isotope * ISOTOPE_STEP) / charge + PROTON,
        precursor_charge=charge.astype(np.int8),
        peak_offsets=offsets_of([len(each) for each in mz]),
        mz=np.concatenate(mz),
        intensity=np.concatenate(intensity).astype(np.float32),
    )


def labelled_features(
    paths: list[Path], given: dict[str, str], folder: Path
) -> tuple[dict[str, Floats], Bools]:
    """Return the features of the right top candidates and of the decoys, and which are right."""
    files = [read_labelled(path) for path in paths]
    spectra = Spectra.concatenate([spectra for spectra, _ in files])
    labels = [label for _, own in files for label in own]
    examples, rows = make_examples(spectra, labels, resolve(IndexSettings, {}).fixed_mods)
    sequences = [labels[row].sequence for row in rows]
    fasta = folder / "labels.fasta"
    fasta.write_text("".join(f">{each}\n{each}\n" for each in sorted(set(sequences))))
    settings = given | {"isotope_errors": "0,1", "correct_precursors": "off", "enzyme": "trypsin/p"}
    searcher = open_searcher(folder / "index", [DATA / "proteomes/human.fasta.gz", fasta], settings)
    _, charge, mass = examples.queries
    copies = [degraded(examples.spectra, mass, charge, seed) for seed in range(COPIES)]
    matches = top_candidates(Spectra.concatenate(copies), searcher)
    found = map(searcher.chemistry.sequence, matches.trimmed_peptidoforms())
    is_right = np.array(
        [
            each.translate(AS_LEUCINE) == sequences[row % len(rows)].translate(AS_LEUCINE)
            for each, row in zip(found, matches.queries.spectrum, strict=True)
        ]
    )
    is_used = is_right != matches.scores["is_decoy"]
    features = fixed_features(matches, errors_of(matches))
    used = {name: each[is_used] for name, each in features.items() if name not in OF_THE_RUN}
    return used, is_right[is_used]


def discriminant() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        sets = [labelled_features(paths, given, Path(folder)) for paths, given in SEARCHES]
    names, is_right = list(sets[0][0]), np.concatenate([is_right for _, is_right in sets])
    features = np.concatenate([np.column_stack(list(each.values())) for each, _ in sets])
    log_odds = discriminate(features, np.flatnonzero(is_right), np.flatnonzero(~is_right))
    design = np.column_stack([features, np.ones(len(features))])
    return dict(zip([*names, "intercept"], np.linalg.lstsq(design, log_odds)[0], strict=True))


def retention() -> dict[str, float]:
    """Return the coefficients that predict the elution rank of unmodified peptides."""
    sequences, ranks = [], []
    for name, time in RETENTION.items():
        with gzip.open(DATA / "training/retention" / name) as file:
            table = pyarrow.csv.read_csv(file).to_pylist()
        table = [row for row in table if "Oxidation" not in (row.get("modifications") or "")]
        own = [(row.get("seq") or row["sequence"], row[time]) for row in table]
        own = [(each, at) for each, at in own if set(each) <= set(LETTERS) and len(each) <= 40]
        sequences += [each for each, _ in own]
        ranks.append(np.argsort(np.argsort([at for _, at in own])) / len(own))
    peptidoforms = np.zeros((len(sequences), 42), np.uint8)
    for row, each in zip(peptidoforms, sequences, strict=True):
        row[: len(each) + 2] = [Place.N_TERM, *each.encode(), Place.C_TERM]
    # The first two columns are the termini, which all peptides have.
    features = composition(peptidoforms, np.array([len(each) for each in sequences]))[:, 2:]
    design = np.column_stack([features, np.ones(len(features))])
    fitted = np.linalg.lstsq(design, np.concatenate(ranks))[0]
    return dict(zip([*LETTERS, *LENGTH_TERMS, "intercept"], fitted, strict=True))


def main() -> None:
    require_data()
    stored: dict[str, object] = {
        "trained_on": [path.name for path in (*HCD, *TRAP)] + list(RETENTION)
    }
    for name, weights in (("discriminant", discriminant()), ("retention", retention())):
        stored[name] = {feature: round(float(each), 4) for feature, each in weights.items()}
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in stored.items())
    WEIGHTS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
