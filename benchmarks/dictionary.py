"""Compare dictionary and band search on Erwinia's six frames, also padded with simulated DNA."""

import gzip
import tempfile
from pathlib import Path

import numpy as np

import pepspan
from benchmarks.commands import Cost, print_header, print_row, run_pepspan
from benchmarks.datasets import require_data
from benchmarks.genome import ERWINIA, GENOME, index
from pepspan.demo.simulation import random_dna

GROWTH = 25


def write_padded(path: Path) -> Path:
    random, text = np.random.default_rng(1), gzip.decompress(GENOME.read_bytes()).decode()
    size = sum(len(line) for line in text.splitlines() if not line.startswith(">"))
    with path.open("w") as file:
        file.write(f"{text}\n")
        for number in range(1, GROWTH):
            file.write(f">random{number}\n{random_dna(random, size)}\n")
    return path


def search(folder: Path, method: str, *flags: str) -> tuple[Cost, int, set[str]]:
    """Return the cost, the spectra and the peptides at 1% FDR."""
    with tempfile.TemporaryDirectory() as store:
        places = ("--index", folder, "--store", store, "--method", method, *flags)
        cost = run_pepspan("search", ERWINIA.spectra, *places, *ERWINIA.search_flags)
        accepted = "FROM peptides WHERE q_value <= 0.01 AND NOT is_decoy"
        query = f"SELECT replace(sequence, 'I', 'L') {accepted}"
        spectra = pepspan.sql(store, "SELECT spectra FROM runs")[0][0].as_py()
        return cost, spectra, set(pepspan.sql(store, query)[0].to_pylist())


def main() -> None:
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        genomes = {1: GENOME, GROWTH: write_padded(Path(scratch, "padded.fasta"))}
        titles = ("Peptides at 1%", "Of the band's", "Wall ms a spectrum", "CPU ms", "Peak MB")
        print_header("Genome", "Method", *titles, "First run, s")
        for growth, genome in genomes.items():
            folder, of_band = index(Path(scratch, str(growth)), genome, "--max-intron=0"), set()
            for method in ("band", "dictionary"):
                # The first run adds the lookup tables, and may have to compile.
                first = search(folder, method)[0] if method == "dictionary" or growth == 1 else None
                cost, spectra, found = search(folder, method)
                of_band = of_band or found
                share = f"{len(found & of_band) / len(of_band):.0%}"
                times = (f"{1000 * seconds / spectra:.2f}" for seconds in cost[:2])
                once = f"{first.wall_s:.0f}" if first and method == "dictionary" else ""
                print_row(
                    [
                        f"{growth} times",
                        method,
                        len(found),
                        share,
                        *times,
                        round(cost.peak_mb),
                        once,
                    ]
                )


if __name__ == "__main__":
    main()
