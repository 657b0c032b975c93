"""Check the error rates of small runs, on random subsets of the real ones.

Each subset is searched as a run of its own, with learned tolerances. With shuffled proteins added
as targets, every hit to them is false; with only shuffled proteins, every hit is.
"""

import tempfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.commands import print_header, print_row
from benchmarks.datasets import DATASETS, SPARSE_DATASETS, Dataset, require_data
from benchmarks.entrapment import false_share, write_shuffled
from benchmarks.top_candidates import open_searcher
from pepspan_engine.runtime.arrays import Ints
from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.spectra.batch import Spectra
from pepspan_server.analysis import GivenRun
from pepspan_server.readers import read_spectra
from pepspan_server.search.pipeline import Search
from pepspan_server.search.searcher import IndexChoice, Searcher
from pepspan_server.store.hit_store import accepted
from pepspan_server.workers import Workers

SHUFFLES, SUBSETS_PER_SHUFFLE, SMALLEST, LARGEST = (11, 12, 13), 15, 20, 1000
SIZES, SUBSETS_PER_SIZE = (20, 50, 100, 200, 500), 20
VIEWS, RATES = ("psms", "peptides", "proteins"), (0.01, 0.05)
Tables = Mapping[str, pa.Table]


def searcher_of(dataset: Dataset, fastas: list[Path], folder: Path) -> Searcher:
    given = {"enzyme": "trypsin/p", "fixed_mods": dataset.fixed_mods}
    searcher = open_searcher(folder / "index", fastas, given)
    # The trials behind the advice to a run without matches would only take time.
    searcher.index_choice = IndexChoice(tried=("subset",))
    return searcher


def search(searcher: Searcher, spectra: Spectra) -> Tables:
    with ThreadPoolExecutor(2) as pool:
        analysis = Search(searcher, Workers(pool, 10**9, SILENT))
        analysis.add_run(GivenRun("subset", "", spectra))
        return analysis.finish().tables


def some_rows(spectra: Spectra, size: int, random: np.random.Generator) -> Ints:
    return np.sort(random.choice(len(spectra), min(size, len(spectra)), replace=False))


def subsets(spectra: Spectra, seed: int) -> Iterator[Spectra]:
    """Yield subsets whose sizes are even on a logarithmic scale."""
    random = np.random.default_rng([seed, len(spectra)])
    for size in np.exp(random.uniform(np.log(SMALLEST), np.log(LARGEST), SUBSETS_PER_SHUFFLE)):
        yield spectra.take(some_rows(spectra, round(size), random))


def false_shares(tables: Tables, real_peptides: int, all_peptides: int) -> list[float]:
    """Return the estimated false share of each of the `VIEWS` at each of the `RATES`."""
    places = tables["peptide_proteins"].to_pylist()
    real = {row["sequence"] for row in places if not row["protein"].startswith("SHUFFLED_")}

    def is_entrapped(row: dict[str, str]) -> bool:
        if "members" in row:
            return all(name.startswith("SHUFFLED_") for name in row["members"].split(";"))
        return row["sequence"] not in real

    passed = (
        accepted(tables[view], rate).to_pylist() if view in tables else []
        for view in VIEWS
        for rate in RATES
    )
    return [
        false_share(sum(map(is_entrapped, rows)), len(rows), real_peptides, all_peptides)
        for rows in passed
    ]


def entrapment(dataset: Dataset, spectra: Spectra, folder: Path) -> tuple[list[list[float]], int]:
    """Return each subset's false shares, and how many subsets accept a wrong proteome's PSM."""

    def size(searcher: Searcher) -> int:
        return searcher.spaces[0].source.peptide_count

    real, shares, wrong = size(searcher_of(dataset, dataset.fastas, folder)), [], 0
    for seed in SHUFFLES:
        shuffled = write_shuffled(dataset.proteins, seed, folder / "shuffled.fasta")
        both = searcher_of(dataset, [*dataset.fastas, shuffled], folder)
        shares += [false_shares(search(both, s), real, size(both)) for s in subsets(spectra, seed)]
        alone = searcher_of(dataset, [shuffled], folder)
        found = (search(alone, each) for each in subsets(spectra, seed))
        wrong += sum(any(len(accepted(t[v], 0.01)) for v in VIEWS if v in t) for t in found)
    return shares, wrong


def kept_shares(dataset: Dataset, spectra: Spectra, folder: Path) -> list[str]:
    """Return the share of the whole run's PSMs that subsets keep: of each size, and a tenth."""
    searcher, random = searcher_of(dataset, dataset.fastas, folder), np.random.default_rng(0)

    def psms(rows: Ints) -> set[tuple[int, str]]:
        table = accepted(search(searcher, spectra.take(rows))["psms"], 0.01)
        return {(rows[r["spectrum_index"]], r["sequence"]) for r in table.to_pylist()}

    whole, shares = psms(np.arange(len(spectra))), []
    for size in (*SIZES, len(spectra) // 10):
        drawn = [some_rows(spectra, size, random) for _ in range(SUBSETS_PER_SIZE)]
        due = sum(np.isin([row for row, _ in whole], rows).sum() for rows in drawn)
        shares.append(f"{sum(len(psms(rows) & whole) for rows in drawn) / due:.0%}")
    return shares


def main() -> None:
    require_data()
    datasets = DATASETS | SPARSE_DATASETS
    runs = {name: read_spectra(each.spectra, SILENT) for name, each in datasets.items()}
    titles = (f"False {view} at {rate:.0%}" for view in VIEWS for rate in RATES)
    print_header("Run", "Subsets", *titles, "Subsets with a hit in a wrong proteome")

    def show(name: str, shares: list[list[float]], wrong: int) -> None:
        print_row([name, len(shares), *(f"{s:.1%}" for s in np.mean(shares, axis=0)), wrong])

    with tempfile.TemporaryDirectory() as scratch:
        every, all_wrong = list[list[float]](), 0
        for name, dataset in datasets.items():
            shares, wrong = entrapment(dataset, runs[name], Path(scratch))
            show(name, shares, wrong)
            every, all_wrong = every + shares, all_wrong + wrong
        show("All", every, all_wrong)
        print()
        print_header("Kept by", *(f"{size} spectra" for size in SIZES), "A tenth")
        for name in ("yeast", "erwinia"):
            print_row([name, *kept_shares(datasets[name], runs[name], Path(scratch))])


if __name__ == "__main__":
    main()
