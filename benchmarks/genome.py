"""Search Erwinia's genome with junctions: as it is, and with planted introns."""

import tempfile
from pathlib import Path

from benchmarks.commands import (
    Cost,
    accepted_count,
    print_header,
    print_row,
    run_pepspan,
)
from benchmarks.datasets import DATA, DATASETS, require_data
from benchmarks.planting import INTRONS, plant_introns, recovery

ERWINIA, GENOME = DATASETS["erwinia"], DATA / "erwinia/genome.fna.gz"
SEEDS = (1, 2, 3)


def index(folder: Path, genome: Path, *flags: str) -> Path:
    run_pepspan("index", folder, "--genome", genome, *ERWINIA.index_flags, *flags)
    return folder


def search(index: Path, store: Path) -> Cost:
    places = ("--index", index, "--store", store)
    return run_pepspan("search", ERWINIA.spectra, *places, *ERWINIA.search_flags)


def compare(folder: Path) -> None:
    plain = index(folder / "plain", GENOME, "--max-intron=0")
    frames = (plain / "genome/residues.bin").read_text()
    search(plain, known := folder / "known")
    print_header("Genome", "PSMs at 1%", "Spliced peptides at 1%", "False", "Planted introns found")
    search(index(folder / "spliced", GENOME), store := folder / "untouched")
    wrong = accepted_count(store, "peptides", "origin = 'spliced'")
    print_row(["As it is", accepted_count(store, "psms"), wrong, wrong, ""])
    for seed in SEEDS:
        planted = plant_introns(GENOME, known, seed, fasta := folder / f"planted-{seed}.fasta")
        search(index(folder / f"planted-{seed}", fasta), store := folder / f"hits-{seed}")
        found = recovery(store, planted, frames.replace("I", "L"))
        shares = (f"{found.false / max(found.accepted, 1):.1%}", f"{found.recovered / INTRONS:.0%}")
        print_row([f"Planted, seed {seed}", accepted_count(store, "psms"), found.accepted, *shares])


if __name__ == "__main__":
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        compare(Path(scratch))
