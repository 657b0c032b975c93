"""One file of a million spectra: its memory, and its hits beside those of the run it repeats."""

import tempfile
from pathlib import Path

from benchmarks.commands import accepted_count, print_header, print_row, run_pepspan
from benchmarks.datasets import DATASETS, require_data

JURKAT, COPIES = DATASETS["jurkat"], 55


def main(folder: Path) -> None:
    index, store = folder / "index", folder / "store"
    run_pepspan("index", index, "--proteins", JURKAT.proteins, *JURKAT.index_flags)
    print_header("Copies of Jurkat", "PSMs for each", "Peptides", "Wall s", "Peak MB")
    for copies in (1, COPIES):
        # Gzip files may be joined as they are.
        with (path := folder / f"{copies}.mgf.gz").open("wb") as file:
            file.writelines([JURKAT.spectra.read_bytes()] * copies)
        flags = ("--index", index, "--store", store, "--memory=2GB", *JURKAT.search_flags)
        cost = run_pepspan("search", path, *flags)
        psms, peptides = (accepted_count(store, view) for view in ("psms", "peptides"))
        print_row([copies, psms // copies, peptides, round(cost.wall_s), round(cost.peak_mb)])


if __name__ == "__main__":
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
