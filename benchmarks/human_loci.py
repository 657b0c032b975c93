"""Real junctions: Jurkat against the human loci, without the proteins that hold 328 of them."""

import argparse
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks import junction_truth
from benchmarks.commands import Cost, print_header, print_row, run_pepspan
from benchmarks.datasets import DATASETS, require_data
from benchmarks.engines.comet import Comet
from benchmarks.junction_truth import Judged, judge
from benchmarks.server import some_spectra
from benchmarks.server_process import ServerProcess
from pepspan import Client

JURKAT, SPECTRA = DATASETS["jurkat"], 18_460
LOCI_MB, PADDED_MB, HUMAN_MB = 64, 500, 3100
RUN_SPECTRA, CORES, LIVE_CALLS, PARTS = 50_000, 16, 500, 14


class Loci:
    """The inputs and indexes in a folder, and the searches of them. Each is made once."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.truth = folder, junction_truth.read_truth()
        self.proteins = junction_truth.write_proteins(folder / "proteins.fasta", self.truth)
        self._searches: dict[tuple[object, ...], tuple[Path, Cost]] = {}

    def model(self, fold: int) -> Path:
        """Return a splice model that has never seen the loci of this fold."""
        if not (model := self.folder / f"model-{1 - fold}.json").exists():
            dna, genes = junction_truth.write_training_fold(self.folder, 1 - fold)
            sources = ("--genome", dna, "--annotation", genes, "--save-splice-model", model)
            run_pepspan("index", self.folder / "training", *sources, "--force")
        return model

    def index(self, kind: str, fold: int = 0) -> Path:
        """Return an index with the `model` of this fold."""
        model, index = self.model(fold), self.folder / f"{kind}-{fold}"
        if not index.exists():
            size = PADDED_MB * (kind == "padded")
            genome = junction_truth.write_genome(index.with_suffix(".fa"), kind == "shuffled", size)
            sources = ("--genome", genome, *("--proteins", self.proteins) * (kind != "alone"))
            run_pepspan("index", index, *sources, "--splice-model", model, *JURKAT.index_flags)
        return index

    def search(self, kind: str, fold: int = 0, strategy: str = "auto") -> tuple[Path, Cost]:
        if (key := (kind, fold, strategy)) not in self._searches:
            store = Path(tempfile.mkdtemp(prefix=f"hits-{kind}-", dir=self.folder))
            flags = ("--index", self.index(kind, fold), "--store", store, *JURKAT.search_flags)
            cost = run_pepspan("search", JURKAT.spectra, *flags, "--splice-strategy", strategy)
            self._searches[key] = store, cost
        return self._searches[key]

    def held_out(self, kind: str) -> Judged:
        """Judge each fold of the loci in the search whose model was learned from the other."""
        folds = (judge(self.search(kind, fold)[0], self.truth, fold) for fold in (0, 1))
        return Judged._make(first | second for first, second in zip(*folds, strict=True))


def accuracy(loci: Loci) -> None:
    print_header("Searched", "Spliced peptides at 1%", "Of the 328", "With an unannotated intron")
    for title, kind in (("Proteins and loci", "usual"), ("Loci alone", "alone")):
        right, false, accepted = map(len, loci.held_out(kind))
        of_listed = right / len(loci.truth.peptides)
        shares = (f"{right} ({of_listed:.0%})", f"{false} ({false / max(accepted, 1):.1%})")
        print_row([title, accepted, *shares])
    shuffled = judge(loci.search("shuffled")[0], loci.truth)
    print_row(["Proteins and shuffled loci", len(shuffled.accepted), "", ""])


def small_runs(loci: Loci) -> None:
    """Print what is accepted when the run is dealt out into parts of about 20 spliced peptides."""
    judged = []
    for first in range(PARTS):
        part = junction_truth.write_every_nth_spectrum(loci.folder / "part.mgf", PARTS, first)
        with tempfile.TemporaryDirectory() as store:
            flags = ("--index", loci.index("usual"), "--store", store, *JURKAT.search_flags)
            run_pepspan("search", part, *flags)
            judged.append(judge(Path(store), loci.truth))
    _, false, accepted = (list(map(len, column)) for column in zip(*judged, strict=True))
    print_header("Parts", "That reach 1%", "Spliced peptides at 1%", "With an unannotated intron")
    print_row([PARTS, sum(map(bool, accepted)), sum(accepted), sum(false)])


def speed(loci: Loci) -> None:
    """Print the costs of the lookup, its peers and the padded genome, and the projection."""
    print_header("Search", "Wall s", "CPU ms a spectrum", "Peak MB", "Of the exhaustive search's")
    exhaustive = judge(loci.search("usual", strategy="prune")[0], loci.truth).accepted
    for title, (store, cost) in {
        f"Exhaustive, {LOCI_MB} Mb": loci.search("usual", strategy="prune"),
        f"Lookup, {LOCI_MB} Mb": loci.search("usual"),
        f"Lookup, {PADDED_MB} Mb": loci.search("padded"),
    }.items():
        found = len(judge(store, loci.truth).accepted & exhaustive)
        print_row([title, *_cells(cost), f"{found} ({found / len(exhaustive):.1%})"])
    with tempfile.TemporaryDirectory() as scratch:
        cost = Comet(JURKAT, JURKAT.proteins, Path(scratch, "comet")).search()
    print_row(["Comet, human proteins alone", *_cells(cost), ""])

    small, large = (loci.search(kind)[1].cpu_s / SPECTRA for kind in ("usual", "padded"))
    by_power = large * (HUMAN_MB / PADDED_MB) ** (
        np.log(large / small) / np.log(PADDED_MB / LOCI_MB)
    )
    by_line = large + (large - small) * (HUMAN_MB - PADDED_MB) / (PADDED_MB - LOCI_MB)
    size = sum(path.stat().st_size for path in loci.index("padded").rglob("*"))
    print()
    print_header(
        "Human genome", "CPU ms a spectrum", f"Minutes for {RUN_SPECTRA:,} on {CORES} cores"
    )
    for title, seconds in (("By the same power", by_power), ("In a straight line", by_line)):
        print_row([title, round(seconds * 1000), f"{seconds * RUN_SPECTRA / CORES / 60:.1f}"])
    print(f"Its index would take {size * HUMAN_MB / PADDED_MB / 1e9:.0f} GB.")


def _cells(cost: Cost) -> list[object]:
    return [round(cost.wall_s), f"{cost.cpu_s / SPECTRA * 1000:.1f}", round(cost.peak_mb)]


def live(loci: Loci) -> None:
    """Print the time of `Identify`, one call at a time."""
    with (
        ServerProcess(loci.folder / "live", {"loci": loci.index("usual")}) as server,
        Client(server.address) as client,
    ):
        timed = []
        for spectrum in some_spectra(JURKAT, 1 + LIVE_CALLS):
            started = time.perf_counter()
            hit = client.identify(spectrum, index="loci", **JURKAT.settings)
            timed.append(((time.perf_counter() - started) * 1000, bool(hit and hit.loci)))
    milliseconds, is_spliced = map(np.array, zip(*timed[1:], strict=True))
    print_header("Live spectra", "Calls", "Median ms", "90th percentile ms")
    for title, own in (("All", milliseconds), ("With a spliced hit", milliseconds[is_spliced])):
        print_row([title, len(own), *(f"{ms:.0f}" for ms in np.percentile(own, (50, 90)))])


def run_parts(
    description: str,
    parts: Sequence[Callable[[Loci], None]],
    gigabytes: int,
    prepare: Callable[[Loci], None] | None = None,
) -> None:
    """Run the parts that the command line names, on loci whose indexes take so much room."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=named, nargs="+", default=named)
    room = f"where to keep the indexes, which take {gigabytes} GB"
    parser.add_argument("--folder", type=Path, help=room)
    arguments = parser.parse_args()
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.folder or Path(scratch)).mkdir(exist_ok=True)
        loci = Loci(folder)
        if prepare:
            prepare(loci)
        for name in arguments.only:
            named[name](loci)
            print()


def _warm_up(loci: Loci) -> None:
    """Compile the kernels of both strategies."""
    few = junction_truth.write_every_nth_spectrum(loci.folder / "few.mgf", 20)
    with tempfile.TemporaryDirectory() as store:
        flags = ("--index", loci.index("usual"), "--store", store, *JURKAT.search_flags)
        for strategy in ("auto", "prune"):
            run_pepspan("search", few, *flags, "--splice-strategy", strategy)


def main() -> None:
    run_parts(__doc__, (accuracy, small_runs, speed, live), 20, _warm_up)


if __name__ == "__main__":
    main()
