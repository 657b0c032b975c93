"""Rescore Comet's PSMs, and compare the FDR that E-values predict with the one that decoys give.

Comet lists five peptides for each spectrum; "first only" rescores just its best.
"""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa

import pepspan
from benchmarks.commands import THREADS, print_header, print_row
from benchmarks.datasets import DATASETS, Dataset, require_data
from benchmarks.engines.comet import Comet

NAMES = ("yeast", "erwinia")
EXPECTED_RATES = (0.01, 0.02, 0.05, 0.1)


def rescored(dataset: Dataset, psms: Path, **settings: object) -> pa.Table:
    """Rescore a file of PSMs. No setting of the search is passed on; the file must state them."""
    store = psms.parent / "store"
    result = pepspan.rescore(psms, dataset.spectra, store=store, threads=THREADS, **settings)
    return result.table("rescored")


def count(table: pa.Table, column: str, rate: float = 0.01, decoys: bool = False) -> int:
    is_of_kind = table["is_decoy"].to_numpy() == decoys
    return int(np.count_nonzero((table[column].to_numpy() <= rate) & is_of_kind))


def main() -> None:
    require_data()
    by_evalue = {}
    print_header("PSMs at 1% FDR", "Comet", "Rescored", "By E-value alone", "First only")
    with tempfile.TemporaryDirectory() as folder:
        for dataset in map(DATASETS.__getitem__, NAMES):
            files = []
            for ranks in (5, 1):
                place = Path(folder) / f"{dataset.name}-{ranks}"
                comet = Comet(
                    dataset, dataset.proteins, place, output_pepxmlfile=1, num_output_lines=ranks
                )
                comet.search()
                files.append(comet.output(".pep.xml"))
            full, first = (rescored(dataset, file) for file in files)
            plain = by_evalue[dataset.name] = rescored(dataset, files[0], rescoring="none")
            counts = (count(table, "q_value") for table in (full, plain, first))
            print_row([dataset.name, count(full, "engine_q_value"), *counts])
    print()
    print_header("Decoys / targets at an expected FDR of", *(f"{r:.0%}" for r in EXPECTED_RATES))
    for name, table in by_evalue.items():
        pairs = (
            [count(table, "expected_fdr", r, d) for d in (True, False)] for r in EXPECTED_RATES
        )
        print_row([name, *(f"{d:,} / {t:,} = {d / max(t, 1):.1%}" for d, t in pairs)])


if __name__ == "__main__":
    main()
