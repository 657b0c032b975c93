"""Comet (Eng et al. 2013) as the yardstick: the same search, with its own decoys."""

import csv
import gzip
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.commands import THREADS, Cost, measure
from benchmarks.datasets import Dataset
from pepspan_engine.modifications import parse_modifications
from pepspan_engine.statistics.fdr import q_values
from pepspan_engine.tolerance import parse_tolerance

_FIXED_MOD_KEYS = {"C": "add_C_cysteine", "K": "add_K_lysine", "N-term": "add_Nterm_peptide"}


class Comet:
    """Inputs are unpacked beforehand, outside the timing; pepspan reads them compressed."""

    def __init__(
        self, dataset: Dataset, proteins: Path, folder: Path, **parameters: object
    ) -> None:
        self._program = shutil.which("comet-ms") or shutil.which("comet")
        if self._program is None:
            sys.exit("Comet is not installed; on Debian it is the package comet-ms.")
        folder.mkdir()
        self._spectra = _unpacked(dataset.spectra, folder)
        self._parameters = folder / "comet.params"
        subprocess.run([self._program, "-p"], cwd=folder, check=True, capture_output=True)
        settings = _settings(dataset, _unpacked(proteins, folder)) | parameters
        lines = (folder / "comet.params.new").read_text().splitlines()
        keys = [line.partition("=")[0].strip() for line in lines]
        for key, value in settings.items():
            lines[keys.index(key)] = f"{key} = {value}"
        self._parameters.write_text("\n".join(lines) + "\n")

    def search(self) -> Cost:
        return measure(self._program, f"-P{self._parameters}", self._spectra)

    def output(self, ending: str) -> Path:
        return self._spectra.with_suffix(ending)

    def accepted_psms(self) -> int:
        """Return the targets at 1% FDR by E-value, one for each spectrum."""
        best: dict[str, tuple[float, bool]] = {}
        with self.output(".txt").open() as file:
            next(file)
            for row in csv.DictReader(file, delimiter="\t"):
                is_decoy = all(name.startswith("DECOY_") for name in row["protein"].split(","))
                hit = (float(row["e-value"]), is_decoy)
                best[row["scan"]] = min(hit, best.get(row["scan"], hit))
        evalue, decoy = (np.array(column) for column in zip(*best.values(), strict=True))
        return int(np.count_nonzero((q_values(-evalue, decoy) <= 0.01) & ~decoy))


def _unpacked(path: Path, folder: Path) -> Path:
    if path.suffix != ".gz":
        return path
    with gzip.open(path) as packed, (folder / path.stem).open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return folder / path.stem


def _settings(dataset: Dataset, proteins: Path) -> dict[str, object]:
    tolerance = parse_tolerance(dataset.precursor_tol)
    fixed = {
        _FIXED_MOD_KEYS[str(site)]: modification.mass
        for modification in parse_modifications(dataset.fixed_mods)
        for site in modification.sites
    }
    return fixed | {
        "database_name": proteins,
        "decoy_search": 1,
        "num_threads": THREADS,
        "peptide_mass_tolerance": tolerance.upper,
        "peptide_mass_units": 2 if tolerance.is_ppm else 0,
        "precursor_tolerance_type": 0,
        "isotope_error": dataset.isotope_errors[-1],
        "search_enzyme_number": 2,
        "allowed_missed_cleavage": 2,
        "peptide_length_range": "7 40",
        "max_variable_mods_in_peptide": 2,
        "fragment_bin_tol": 1.0005 if dataset.is_ion_trap else 0.02,
        "fragment_bin_offset": 0.4 if dataset.is_ion_trap else 0.0,
        "theoretical_fragment_ions": int(dataset.is_ion_trap),
        "clip_nterm_methionine": 1,
        "output_txtfile": 1,
        "output_pepxmlfile": 0,
        "num_output_lines": 1,
    }
