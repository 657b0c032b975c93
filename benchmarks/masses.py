"""Measure precursor correction, calibration and automatic tolerances on the real runs.

Counts are PSMs at 1% FDR, and in brackets targets with an E-value up to 0.01, a steadier count in
a small run. Seconds are those of matching and rescoring on one thread, without reading or storing.
"""

import json
import time
from dataclasses import replace

import numpy as np

from benchmarks.commands import print_header, print_row
from benchmarks.datasets import Dataset, chosen_datasets
from pepspan_engine.chemistry.masses import PROTON
from pepspan_engine.precursors.parent_mass.correction import correct_precursors
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_indexer.building.build import cached_index
from pepspan_indexer.building.request import BuildRequest
from pepspan_indexer.index import Index
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.block_cache import DEFAULT_BYTES, BlockCache
from pepspan_indexer.support.resources import Resources
from pepspan_server.analysis import GivenRun
from pepspan_server.readers import read_spectra
from pepspan_server.search.pipeline import Search
from pepspan_server.search.searcher import Searcher
from pepspan_server.service.scheduling import InlineExecutor
from pepspan_server.settings import SearchSettings
from pepspan_server.store.hit_store import Hits, accepted
from pepspan_server.workers import Workers

AUTO, CALIBRATE = {"precursor_tol": "auto"}, {"calibrate": True}
CORRECT, AS_STATED = {"correct_precursors": "always"}, {"correct_precursors": "off"}
FOR_ALL = [{}, {"precursor_tol": "20ppm"}, AUTO, CALIBRATE, AUTO | CALIBRATE]
BY_NAME = {
    "erwinia": [{"precursor_tol": "10ppm"}, {"precursor_tol": "10ppm"} | CALIBRATE],
    "jurkat": [],
    "yeast": [
        AS_STATED,
        CORRECT,
        CORRECT | AUTO,
        CORRECT | {"precursor_tol": "0.5Da"},
        AS_STATED | {"precursor_tol": "0.5Da"},
    ],
}
DISPLACEMENT_DA, REPEATS = 2.0, 10


class Warnings(Progress):
    of_the_window = False

    def warn(self, message: str) -> None:
        self.of_the_window |= "precursor errors" in message


def make_searcher(dataset: Dataset, index: Index, flags: dict[str, object]) -> Searcher:
    proper = {"precursor_tol": dataset.precursor_tol, "isotope_errors": dataset.isotope_errors}
    return Searcher(index, resolve(SearchSettings, proper | flags), None, SILENT)


def print_search(
    dataset: Dataset, index: Index, spectra: Spectra, flags: dict[str, object]
) -> Hits:
    warnings, started = Warnings(), time.process_time()
    search = Search(
        make_searcher(dataset, index, flags), Workers(InlineExecutor(), 1 << 28, warnings)
    )
    search.add_run(GivenRun(dataset.name, "", spectra))
    hits = search.finish()
    psms, seconds = hits.tables["psms"], time.process_time() - started
    confident = np.count_nonzero(np.where(psms["is_decoy"], np.inf, psms["evalue"]) <= 0.01)
    used = json.loads(hits.tables["runs"]["acquisitions"][0].as_py())[0]
    print_row(
        [
            " ".join(f"{name}={value}" for name, value in flags.items()) or "proper settings",
            f"{len(accepted(psms, 0.01)):,} ({confident:,})",
            *(used.get(name, "") for name in ("precursor_tol", "fragment_tol")),
            *(used.get(f"{name}_calibration", "") for name in ("precursor", "fragment")),
            "yes" if warnings.of_the_window else "",
            f"{seconds:.1f}",
        ]
    )
    return hits


def print_searches(title: str) -> None:
    print()
    windows, errors = ("Precursors", "Fragments"), ("Precursor error", "Fragment error")
    print_header(title, "PSMs", *windows, *errors, "Warning", "Seconds")


def print_correction(searcher: Searcher, spectra: Spectra, hits: Hits) -> None:
    psms, random = accepted(hits.tables["psms"], 0.01), np.random.default_rng(0)
    rows, charge = (np.array(psms[name], np.int64) for name in ("spectrum_index", "charge"))
    truth, alphabet = np.array(psms["calculated_mass"]), searcher.chemistry.alphabet
    measured = (np.array(psms["precursor_mz"]) - PROTON) * charge
    print()
    print_header(f"Within 0.5 Da, of {len(rows)}", "Before", "After", "Charge 2", "Charge 3")
    for title, start, reach in (
        ("The peptide's mass, displaced", truth, DISPLACEMENT_DA),
        ("As measured", measured, 0.0),
        ("As measured, and displaced too", measured, DISPLACEMENT_DA),
    ):
        masses = start + random.uniform(-reach, reach, (REPEATS, len(rows)))
        found = (
            correct_precursors(spectra, Queries(rows, charge, m), (), alphabet) for m in masses
        )
        corrected = np.array([each.neutral_mass[np.argsort(each.spectrum)] for each in found])
        order = np.argsort(rows)
        before, after = np.abs(masses - truth) <= 0.5, np.abs(corrected - truth[order]) <= 0.5
        shares = (before, after, *(after[:, charge[order] == z] for z in (2, 3)))
        print_row([title, *(f"{each.mean():.1%}" for each in shares)])

    charges = np.array(searcher.settings.charges)
    masses = np.outer(measured / charge, charges).ravel()
    unknown = Queries(rows.repeat(len(charges)), np.tile(charges, len(rows)), masses)
    kept = correct_precursors(spectra, unknown, (), alphabet)
    is_kept = np.isin(rows * 100 + charge, kept.spectrum * 100 + kept.charge)
    print(
        f"\nWith no charge stated, {len(kept.charge) / len(rows):.2f} of {len(charges)} are kept, "
        f"and the right one among them in {is_kept.mean():.1%}."
    )


def measure(dataset: Dataset, index: Index) -> None:
    spectra = read_spectra(dataset.spectra)
    print_searches(dataset.name)
    proper, *_ = [
        print_search(dataset, index, spectra, flags) for flags in FOR_ALL + BY_NAME[dataset.name]
    ]
    if dataset.is_ion_trap:
        print_correction(make_searcher(dataset, index, {}), spectra, proper)
        return
    print_searches(f"{dataset.name}, 15 ppm added")
    off = replace(spectra, mz=spectra.mz * 1.000015, precursor_mz=spectra.precursor_mz * 1.000015)
    for flags in ({}, CALIBRATE):
        print_search(dataset, index, off, flags)


def main() -> None:
    for dataset in chosen_datasets(__doc__):
        digest = resolve(IndexSettings, {"enzyme": "trypsin/p", "fixed_mods": dataset.fixed_mods})
        folder = cached_index(
            BuildRequest([dataset.proteins], [], digest, resolve(Resources, {})), SILENT
        )
        measure(dataset, Index(folder, BlockCache(DEFAULT_BYTES)))


if __name__ == "__main__":
    main()
