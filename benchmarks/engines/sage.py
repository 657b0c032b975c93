"""Sage's core (Lazear 2023) through sagepy, which lives in an environment of its own."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.commands import THREADS, Cost, measure
from benchmarks.datasets import Dataset
from benchmarks.engines import MOST_GB, Match, python_with, spectrum_names, unpacked
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_server.readers import read_spectra


class Sage:
    """A search by sagepy. It gets the peaks as arrays, and parses nothing.

    With several `peptides` for a spectrum it is chimeric, and searches the whole isolation window.
    """

    name = "sagepy"

    def __init__(self, dataset: Dataset, proteins: Path, folder: Path, peptides: int = 1) -> None:
        self._python, self._folder = python_with("sagepy"), folder
        folder.mkdir()
        arrays = vars(run := read_spectra(dataset.spectra))
        np.savez(folder / "run.npz", **{k: v for k, v in arrays.items() if type(v) is np.ndarray})
        self._names = spectrum_names(run)
        window = parse_tolerance(dataset.precursor_tol)
        settings = {
            "fasta": str(unpacked(proteins, folder)),
            "cleave_at": "" if dataset.enzyme == "none" else "KR",
            "is_semi_specific": dataset.is_semi_specific,
            "length": dataset.length,
            "fixed_mods": {
                "^" if str(site) == "N-term" else str(site): str(modification.mass)
                for modification in parse_modifications(dataset.fixed_mods)
                for site in modification.sites
            },
            # Sage's window is that of calculated minus observed mass.
            "precursor": {"ppm" if window.is_ppm else "da": [-window.upper, -window.lower]},
            "fragment": {"da": [-0.5, 0.5]}
            if dataset.is_ion_trap
            else {"ppm": [-dataset.fragment_ppm, dataset.fragment_ppm]},
            "deisotope": not dataset.is_ion_trap,
            "isotope_errors": int(dataset.isotope_errors[-1]),
            "peptides": peptides,
            "threads": THREADS,
        }
        (folder / "settings.json").write_text(json.dumps(settings))

    def search(self) -> Cost:
        script = Path(__file__).with_name("sage_search.py")
        return measure(self._python, "-P", script, self._folder, most_gb=MOST_GB)

    def seconds(self, stage: str) -> tuple[float, float]:
        """Return the wall and CPU time that the search took for `indexing` or `scoring`."""
        return tuple(json.loads((self._folder / "seconds.json").read_text())[stage])

    def matches(self) -> Iterator[Match]:
        for row, *rest in json.loads((self._folder / "matches.json").read_text()):
            yield Match(self._names[int(row)], *rest)
