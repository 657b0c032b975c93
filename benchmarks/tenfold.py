"""Ten times the usual input: Jurkat ten times over, and the human proteins with shuffled copies.

Exits with 1 if a command's time grows more than 12-fold, or its peak memory passes `--memory`.
"""

import gzip
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.commands import Cost, accepted_count, print_header, print_row, run_pepspan
from benchmarks.datasets import DATASETS, require_data
from pepspan.demo.simulation import simulate
from pepspan_engine.runtime.settings import resolve
from pepspan_indexer.building.fasta import read_fasta
from pepspan_indexer.support.resources import Resources

COPIES, MOST_GROWTH = 10, 12
JURKAT = DATASETS["jurkat"]


def write_spectra(path: Path, copies: int) -> Path:
    with path.open("wb") as out:
        for _ in range(copies):
            with gzip.open(JURKAT.spectra) as run:
                shutil.copyfileobj(run, out)
    return path


def write_proteins(path: Path, copies: int) -> Path:
    """Write the proteins with shuffled copies; exact copies would add no peptide to an index."""
    random = np.random.default_rng(0)
    with path.open("wb") as out:
        for record in read_fasta(JURKAT.proteins):
            residues = np.frombuffer(record.sequence, np.uint8)
            out.write(f">{record.name}\n".encode() + record.sequence + b"\n")
            for copy in range(1, copies):
                shuffled = random.permutation(residues).tobytes()
                out.write(f">copy{copy}_{record.name}\n".encode() + shuffled + b"\n")
    return path


def index(folder: Path, copies: int) -> Cost:
    fasta = write_proteins(folder / "proteins.fasta", copies)
    return run_pepspan("index", folder / f"x{copies}", "--proteins", fasta, *JURKAT.index_flags)


def search(folder: Path, spectra_copies: int, protein_copies: int) -> tuple[Cost, int]:
    spectra, store = write_spectra(folder / "run.mgf", spectra_copies), folder / "store"
    places = ("--index", folder / f"x{protein_copies}", "--store", store)
    cost = run_pepspan("search", spectra, *places, *JURKAT.search_flags)
    return cost, accepted_count(store, "psms")


def report(command: str, size: str, usual: Cost, cost: Cost, psms: object = "") -> bool:
    """Print a row, and say whether it is within the bounds."""
    growth = cost.wall_s / usual.wall_s
    times = (f"{figure:.1f}" for figure in (cost.wall_s, cost.cpu_s, growth))
    print_row([command, size, psms, *times, round(cost.peak_mb)])
    return growth <= MOST_GROWTH and cost.peak_mb * 1e6 <= resolve(Resources, {}).memory


def compile_kernels(folder: Path) -> None:
    simulation = simulate(1, proteins=100, spectra=1000)
    spectra, fasta = simulation.write_mgf(folder / "s.mgf"), simulation.write_fasta(folder / "s.fa")
    run_pepspan("index", folder / "small", "--proteins", fasta)
    run_pepspan("search", spectra, "--index", folder / "small", "--store", folder / "warm-up")


def main() -> None:
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        compile_kernels(folder := Path(scratch))
        print_header("Command", "Input", "PSMs at 1%", "Wall s", "CPU s", "Growth", "Peak MB")
        indexing = index(folder, 1)
        within = [
            report("index", "usual", indexing, indexing),
            report("index", "tenfold FASTA", indexing, index(folder, COPIES)),
        ]
        searching, psms = search(folder, 1, 1)
        within += [
            report("search", "usual", searching, searching, psms),
            report("search", "tenfold spectra", searching, *search(folder, COPIES, 1)),
            report("search", "tenfold FASTA", searching, *search(folder, 1, COPIES)),
        ]
    if not all(within):
        sys.exit(f"Out of bounds: {MOST_GROWTH}-fold time, and the default --memory.")


if __name__ == "__main__":
    main()
