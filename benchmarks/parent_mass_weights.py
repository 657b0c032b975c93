"""Fit the shipped weights of the precursor correction to the labelled ion-trap spectra."""

import json

import numpy as np

from benchmarks.datasets import DATA, require_data
from benchmarks.parent_mass_fitting import learn_weights
from benchmarks.recalibration import LABELLED
from pepspan_engine.chemistry.alphabet import Chemistry
from pepspan_engine.precursors.parent_mass.correction import WEIGHTS_FILE, residues_of
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_engine.training.examples import make_examples
from pepspan_indexer.settings import IndexSettings
from pepspan_server.readers.labelled import read_labelled


def main() -> None:
    require_data()
    settings = resolve(IndexSettings, {})
    fixed = settings.fixed_mods
    residues = residues_of(Chemistry(settings.enzyme, fixed, (), 0).alphabet)
    sets = [make_examples(*read_labelled(DATA / "training/trap" / n), fixed)[0] for n in LABELLED]
    spectra = Spectra.concatenate([each.spectra for each in sets])
    _, charge, mass = map(np.concatenate, zip(*(each.queries for each in sets), strict=True))
    weights = learn_weights(spectra, Queries(np.arange(len(spectra)), charge, mass), residues)
    stored = {"trained_on": dict(zip(LABELLED, map(len, sets), strict=True))} | {
        name: (each.round(3) + 0.0).tolist() for name, each in weights._asdict().items()
    }
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in stored.items())
    WEIGHTS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
