"""Count protein groups, then check their FDR with shuffled proteins added as targets.

A group is entrapped if all its members are shuffled. The entrapped share of the accepted groups is
a lower bound of the false discovery proportion. Times 1 + 1 / r, as in `entrapment`, it is an upper
estimate: a real protein can only be false if it is absent. The run is also split into parts, which
are searched one by one and combined.
"""

import tempfile
import timeit
from pathlib import Path

import numpy as np

import pepspan
from benchmarks.commands import THREADS, accepted_count, print_header, print_row
from benchmarks.datasets import Dataset, chosen_datasets
from benchmarks.entrapment import IS_ENTRAPPED, SEEDS, search, write_shuffled
from pepspan.api import combine
from pepspan_server.exports.mgf import write_mgf
from pepspan_server.readers import read_spectra
from pepspan_server.results.proteins import protein_tables
from pepspan_server.store.hit_store import Store

PARTS = 6
ENTRAPPED = {
    "peptides": IS_ENTRAPPED,
    "proteins": "list_bool_and([starts_with(m, 'SHUFFLED_') FOR m IN string_split(members, ';')])",
}


def write_parts(dataset: Dataset, folder: Path) -> list[Path]:
    spectra = read_spectra(dataset.spectra)
    paths = [folder / f"part{number}.mgf" for number in range(PARTS)]
    for number, path in enumerate(paths):
        with path.open("w", encoding="utf-8") as file:
            write_mgf(spectra.take(np.arange(number, len(spectra), PARTS)), file)
    return paths


def search_and_combine(dataset: Dataset, parts: list[Path], index: Path, store: Path) -> Path:
    settings = {"precursor_tol": dataset.precursor_tol, "isotope_errors": dataset.isotope_errors}
    for part in parts:
        pepspan.search(part, index=index, store=store, threads=THREADS, **settings)
    return combine(store).store


def grouping_seconds(store: Store) -> float:
    views = ("runs", "psms", "peptides", "protein_places")
    tables = {view: store.read(store.find(None), view) for view in views}
    return float(np.median(timeit.repeat(lambda: protein_tables(tables, 0.01), number=1, repeat=7)))


def check(dataset: Dataset, folder: Path) -> None:
    store, parts, real = folder / "store", write_parts(dataset, folder), search(dataset, folder)
    way = f"no shuffles; grouped in {grouping_seconds(Store(store)):.3f} s"
    print_row([dataset.name, way, "proteins", accepted_count(store, "proteins"), "", "", ""])
    found: dict[tuple[str, str], list[tuple[int, int, float]]] = {}
    for seed in SEEDS:
        trap = write_shuffled(dataset.proteins, seed, folder / "trap.fasta")
        factor = 1 + real / (search(dataset, folder, trap) - real)
        combined = search_and_combine(dataset, parts, folder / "index", folder / f"parts{seed}")
        for way, own in (("one search", store), (f"{PARTS} combined", combined)):
            for view, condition in ENTRAPPED.items():
                counts = accepted_count(own, view), accepted_count(own, view, condition)
                found.setdefault((way, view), []).append((*counts, factor))
    for (way, view), rows in found.items():
        accepted, entrapped, factors = np.array(rows).T
        lower = entrapped / np.maximum(accepted, 1)
        means = (f"{np.mean(shares):.2%}" for shares in (lower, lower * factors))
        each = ", ".join(f"{share:.2%}" for share in lower * factors)
        print_row([dataset.name, way, view, round(float(accepted.mean())), *means, each])


def main() -> None:
    datasets = chosen_datasets(__doc__)
    print_header("Set", "Way", "View", "At 1%", "Entrapped", "Upper estimate", "By shuffle")
    for dataset in datasets:
        with tempfile.TemporaryDirectory() as folder:
            check(dataset, Path(folder))


if __name__ == "__main__":
    main()
