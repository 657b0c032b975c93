"""Comet (Eng et al. 2013) as the baseline: the same search, with its own decoys."""

import csv
import shutil
import subprocess
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from benchmarks.commands import THREADS, Cost, measure
from benchmarks.datasets import Dataset
from benchmarks.engines import MOST_GB, Match, Unavailable, unpacked
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_engine.chemistry.tolerance import parse_tolerance

_FIXED_MOD_KEYS = {"C": "add_C_cysteine", "K": "add_K_lysine", "N-term": "add_Nterm_peptide"}


class Comet:
    name = "Comet"

    def __init__(
        self, dataset: Dataset, proteins: Path, folder: Path, **parameters: object
    ) -> None:
        self._program = shutil.which("comet-ms") or shutil.which("comet")
        if self._program is None:
            raise Unavailable("Comet is not installed; on Debian it is the package comet-ms.")
        folder.mkdir()
        self._spectra = unpacked(dataset.spectra, folder)
        if self._spectra.parent != folder:  # Comet writes beside its input.
            self._spectra = Path(shutil.copy(self._spectra, folder))
        self._parameters = folder / "comet.params"
        subprocess.run([self._program, "-p"], cwd=folder, check=True, capture_output=True)
        settings = _settings(dataset, unpacked(proteins, folder)) | parameters
        lines = (folder / "comet.params.new").read_text().splitlines()
        keys = [line.partition("=")[0].strip() for line in lines]
        for key, value in settings.items():
            lines[keys.index(key)] = f"{key} = {value}"
        self._parameters.write_text("\n".join(lines) + "\n")

    def search(self) -> Cost:
        return measure(self._program, f"-P{self._parameters}", self._spectra, most_gb=MOST_GB)

    def output(self, ending: str) -> Path:
        return self._spectra.with_suffix(ending)

    def pin(self) -> Path:
        """Write the best matches of Comet's own table of features for Percolator."""
        titles, *rows = self.output(".pin").read_text().splitlines(keepends=True)
        best = (row for row in rows if row.partition("\t")[0].endswith("_1"))
        (path := self.output(".best.pin")).write_text(titles + "".join(best))
        return path

    def matches(self) -> Iterator[Match]:
        with self.output(".txt").open() as file:
            next(file)
            rows = csv.DictReader(file, delimiter="\t")
            for _, (row, *_) in groupby(rows, lambda row: (row["scan"], row["charge"])):
                targets = [p for p in row["protein"].split(",") if not p.startswith("DECOY_")]
                score = -float(row["e-value"])
                yield Match(row["scan"], score, row["plain_peptide"], not targets, targets)


def _settings(dataset: Dataset, proteins: Path) -> dict[str, object]:
    tolerance = parse_tolerance(dataset.precursor_tol)
    fixed = {"add_C_cysteine": 0.0} | {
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
        "search_enzyme_number": 0 if dataset.enzyme == "none" else 2,
        "num_enzyme_termini": 1 if dataset.is_semi_specific else 2,
        "allowed_missed_cleavage": 2,
        "peptide_length_range": "{} {}".format(*dataset.length),
        "max_variable_mods_in_peptide": 2,
        "fragment_bin_tol": 1.0005 if dataset.is_ion_trap else dataset.fragment_ppm / 1000,
        "fragment_bin_offset": 0.4 if dataset.is_ion_trap else 0.0,
        "theoretical_fragment_ions": int(dataset.is_ion_trap),
        "clip_nterm_methionine": 1,
        "output_txtfile": 1,
        "output_percolatorfile": 1,
        "output_pepxmlfile": 0,
        "num_output_lines": 5,  # Its default. The feature deltLCn is the lead over the last.
    }
