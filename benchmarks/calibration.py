"""Compare E-values with the chance hits of real spectra in a large database of random proteins.

A spectrum whose best match is a target with an E-value of at most x counts as a hit. If E-values
are calibrated, a share of about x of the spectra do: (1 - exp(-2x)) / 2, since the decoys compete.
"""

import math
import tempfile
from pathlib import Path

import numpy as np

import pepspan
from benchmarks.commands import print_header, print_row, run_pepspan
from benchmarks.datasets import Dataset, chosen_datasets
from pepspan.demo.simulation import random_protein

PROTEINS = 50_000
THRESHOLDS = (0.01, 0.03, 0.1, 0.3)


def check(dataset: Dataset, fasta: Path, folder: Path) -> None:
    index, store = folder / dataset.name / "index", folder / dataset.name / "store"
    run_pepspan("index", index, "--proteins", fasta, *dataset.index_flags)
    places = ("--index", index, "--store", store, "--rescoring=none")
    run_pepspan("search", dataset.spectra, *places, *dataset.search_flags)
    psms = pepspan.sql(store, "SELECT evalue, is_decoy FROM psms")
    evalues = np.where(psms["is_decoy"], np.inf, psms["evalue"])
    cells = []
    for threshold in THRESHOLDS:
        seen = np.count_nonzero(evalues <= threshold)
        expected = len(evalues) * (1 - math.exp(-2 * threshold)) / 2
        cells.append(f"{seen:,} / {expected:,.0f} = {seen / expected:.2f}")
    print_row([dataset.name, *cells])


def main() -> None:
    datasets = chosen_datasets(__doc__)
    random = np.random.default_rng(1)
    print_header("Seen / expected", *(f"E ≤ {threshold}" for threshold in THRESHOLDS))
    with tempfile.TemporaryDirectory() as folder:
        fasta = Path(folder) / "random.fasta"
        fasta.write_text("".join(f">R{i}\n{random_protein(random)}\n" for i in range(PROTEINS)))
        for dataset in datasets:
            check(dataset, fasta, Path(folder))


if __name__ == "__main__":
    main()
