"""Sage's core (Lazear 2023) through sagepy, which lives in an environment of its own."""

import json
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.commands import THREADS, Cost, measure
from benchmarks.datasets import Dataset
from benchmarks.engines import Match, Unavailable, unpacked
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_server.readers import read_spectra


class Sage:
    """A search by sagepy. It has no reader, so it gets the peaks as arrays and parses nothing."""

    name = "sagepy"

    def __init__(self, dataset: Dataset, proteins: Path, folder: Path) -> None:
        self._python, self._folder = os.environ.get("SAGEPY_PYTHON"), folder
        if not self._python:
            raise Unavailable("sagepy is left out; set SAGEPY_PYTHON to a Python that has it.")
        if dataset.fixed_mods != ["Carbamidomethyl@C"]:
            raise Unavailable(f"sagepy does not know the modifications of {dataset.name}.")
        folder.mkdir()
        arrays = vars(read_spectra(dataset.spectra))
        np.savez(folder / "run.npz", **{k: v for k, v in arrays.items() if type(v) is np.ndarray})
        window = parse_tolerance(dataset.precursor_tol)
        settings = {
            "fasta": str(unpacked(proteins, folder)),
            "precursor": {"ppm" if window.is_ppm else "da": [window.lower, window.upper]},
            "fragment": {"da": [-0.5, 0.5]} if dataset.is_ion_trap else {"ppm": [-20, 20]},
            "deisotope": not dataset.is_ion_trap,
            "isotope_errors": int(dataset.isotope_errors[-1]),
            "threads": THREADS,
        }
        (folder / "settings.json").write_text(json.dumps(settings))

    def search(self) -> Cost:
        return measure(self._python, "-P", Path(__file__).with_name("sage_search.py"), self._folder)

    def matches(self) -> Iterator[Match]:
        return map(Match._make, json.loads((self._folder / "matches.json").read_text()))
