"""The public runs, and the settings that every engine searches them with."""

import argparse
import os
import sys
from dataclasses import dataclass, field
from pathlib import Path

DATA = Path(os.environ.get("PEPSPAN_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@dataclass(frozen=True)
class Dataset:
    name: str
    spectra: Path
    proteins: Path
    precursor_tol: str
    isotope_errors: str = "0,1"
    fixed_mods: list[str] = field(default_factory=lambda: ["Carbamidomethyl@C"])
    is_ion_trap: bool = False
    """Whether its fragments are of low resolution."""
    fragment_ppm: int = 20
    """The fragment tolerance at high resolution."""
    contaminants: Path | None = None
    enzyme: str = "trypsin/p"
    """That, or `none`."""
    length: tuple[int, int] = (7, 40)
    is_semi_specific: bool = False

    @property
    def fastas(self) -> list[Path]:
        return [self.proteins, *filter(None, [self.contaminants])]

    @property
    def settings(self) -> dict[str, object]:
        """The settings of `search_flags`, for the Python API."""
        return {
            "precursor_tol": self.precursor_tol,
            "fragment_tol": "0.5Da" if self.is_ion_trap else f"{self.fragment_ppm}ppm",
            "isotope_errors": self.isotope_errors,
        } | ({"termini": "semi"} if self.is_semi_specific else {})

    @property
    def index_flags(self) -> list[str]:
        fixed = (f"--fixed-mod={mod}" for mod in self.fixed_mods or ["none"])
        return [f"--enzyme={self.enzyme}", "--length={}-{}".format(*self.length), *fixed]

    @property
    def search_flags(self) -> list[str]:
        return [f"--{name.replace('_', '-')}={value}" for name, value in self.settings.items()]


DATASETS = {
    dataset.name: dataset
    for dataset in (
        Dataset(
            "erwinia",
            DATA / "erwinia/run.mzML.gz",
            DATA / "erwinia/proteins.fasta.gz",
            "30ppm",
            fixed_mods=["+45.987721@C", "TMT6plex@K,N-term"],
        ),
        Dataset("jurkat", DATA / "jurkat/run.mgf.gz", DATA / "proteomes/human.fasta.gz", "10ppm"),
        Dataset(
            "yeast",
            DATA / "yeast/run.mgf.gz",
            DATA / "yeast/proteins.fasta.gz",
            "3Da",
            isotope_errors="0",
            is_ion_trap=True,
        ),
    )
}

SPARSE_DATASETS = {
    dataset.name: dataset
    for dataset in (
        Dataset(
            "arabidopsis",
            DATA / "arabidopsis/run.mgf.gz",
            DATA / "arabidopsis/chr1.proteins.fasta.gz",
            "20ppm",
            is_ion_trap=True,
            contaminants=DATA / "proteomes/contaminants.fasta",
        ),
        *(
            Dataset(
                f"bsa{number}",
                DATA / f"bsa/BSA{number}.mzML.gz",
                DATA / "bsa/proteins.fasta.gz",
                "20ppm",
                is_ion_trap=True,
            )
            for number in (1, 2, 3)
        ),
    )
}
"""The runs of which few spectra can be identified."""


def require_data() -> None:
    if not DATA.is_dir():
        sys.exit(f"{DATA} is missing; set PEPSPAN_DATA to the folder of public data.")


def chosen_datasets(description: str | None) -> list[Dataset]:
    """Return the data sets named on the command line, or all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(DATASETS))
    names = parser.parse_args().names or list(DATASETS)
    if unknown := set(names) - set(DATASETS):
        parser.error(f"no data set is called {unknown.pop()}")
    require_data()
    return [DATASETS[name] for name in names]
