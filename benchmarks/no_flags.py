"""Search each run with its FASTA and no flag, beside the same search with the right flags."""

import statistics
import sys
import tempfile
from pathlib import Path

import pepspan
from benchmarks.commands import accepted_count, print_header, print_row, run_pepspan
from benchmarks.datasets import DATASETS, SPARSE_DATASETS, Dataset, require_data

REPEATS = 3


def compare(dataset: Dataset, folder: Path) -> None:
    """Print one row. The first search of each way fills the index cache, and is not timed."""
    words = ["search", dataset.spectra, *(f"--proteins={path}" for path in dataset.fastas)]
    ways = {"right": [*dataset.index_flags, *dataset.search_flags], "none": []}
    seconds: dict[str, list[float]] = {way: [] for way in ways}
    for repeat in range(1 + REPEATS):
        for way, flags in ways.items():
            store = folder / f"{way}-{repeat}"
            seconds[way].append(run_pepspan(*words, "--store", store, *flags).wall_s)
    right, found = (accepted_count(folder / f"{way}-0", "psms") for way in ways)
    others = [accepted_count(folder / "none-0", view) for view in ("peptides", "proteins")]
    before, after = (statistics.median(each[1:]) for each in seconds.values())
    learned = pepspan.sql(folder / "none-0", "SELECT learned_flags FROM runs")[0][0]
    shares = (f"{found / right:.0%}", *others, f"{before:.1f}", f"{after / before:.2f}")
    print_row([dataset.name, right, found, *shares, f"`{learned}`"])


def main() -> None:
    require_data()
    print_header(
        *("Run", "PSMs, right flags", "PSMs, none", "Share", "Peptides", "Proteins"),
        *("Right flags s", "Times as long", "Learned"),
    )
    datasets = DATASETS | SPARSE_DATASETS
    for name in sys.argv[1:] or datasets:
        with tempfile.TemporaryDirectory() as folder:
            compare(datasets[name], Path(folder))


if __name__ == "__main__":
    main()
