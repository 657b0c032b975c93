"""The server on loopback: latency of single spectra, and a whole search beside the local one.

The whole search is the part `streamed` of `benchmarks.peers`.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.commands import THREADS, measure, median_of, print_header, print_row, run_pepspan
from benchmarks.datasets import DATA, DATASETS, Dataset, require_data
from benchmarks.server_process import ServerProcess
from pepspan import Client, Spectrum
from pepspan_server.readers import read_spectra

JURKAT, ERWINIA = DATASETS["jurkat"], DATASETS["erwinia"]
PER_SECOND = int(os.environ.get("SPECTRA_PER_SECOND", 200))
CALLS, REPEATS = 4000, 3
JUNCTION_CALLS = 10


def some_spectra(dataset: Dataset, count: int) -> list[Spectrum]:
    run = read_spectra(dataset.spectra)
    spectra = []
    for row in np.random.default_rng(0).choice(len(run), count, replace=False):
        peaks, first = slice(*run.peak_offsets[row : row + 2]), run.precursor_offsets[row]
        precursor_mz, charge = float(run.precursor_mz[first]), int(run.precursor_charge[first])
        spectra.append(
            Spectrum(
                precursor_mz,
                run.mz[peaks],
                run.intensity[peaks],
                charge,
                activation="hcd",
                resolution="high",
            )
        )
    return spectra


def latencies(call: Callable[[Spectrum], object], spectra: Sequence[Spectrum]) -> list[float]:
    """Time calls that start on schedule, whether or not the earlier ones have been answered."""

    def timed(spectrum: Spectrum, due: float) -> float:
        call(spectrum)
        return time.perf_counter() - due

    call(spectra[0])
    with ThreadPoolExecutor(16) as callers:
        jobs, start = [], time.perf_counter()
        for number, spectrum in enumerate(spectra):
            time.sleep(max((due := start + number / PER_SECOND) - time.perf_counter(), 0))
            jobs.append(callers.submit(timed, spectrum, due))
        return [job.result() for job in jobs]


def report(what: str, seconds: Sequence[float]) -> None:
    print_row(
        [what, len(seconds), *(f"{ms:,.1f}" for ms in np.percentile(seconds, (50, 99)) * 1000)]
    )


def measure_latency(server: ServerProcess, batch_job: list[object]) -> None:
    spectra = some_spectra(JURKAT, CALLS)
    print_header("Call", "Calls", "Median ms", "99th percentile ms")
    with Client(server.address) as client:

        def identify(spectrum: Spectrum) -> object:
            return client.identify(spectrum, index="human", precursor_tol=JURKAT.precursor_tol)

        report("Empty round trip", latencies(lambda _: client.indexes(), spectra))
        report("One spectrum, human", latencies(identify, spectra))
        with subprocess.Popen(list(map(str, batch_job)), stderr=subprocess.DEVNULL) as job:
            try:
                server.wait_for("opened by")
                beside = latencies(identify, spectra)
                is_covered = job.poll() is None
            finally:
                job.terminate()
        report("The same beside a batch job" + ", which ended early" * (not is_covered), beside)

        seconds = []
        for spectrum in some_spectra(ERWINIA, JUNCTION_CALLS + 1):
            started = time.perf_counter()
            client.identify(spectrum, index="erwinia", precursor_tol=ERWINIA.precursor_tol)
            seconds.append(time.perf_counter() - started)
        report("One spectrum, Erwinia's genome with junctions, one at a time", seconds[1:])


@contextmanager
def busy_loops(count: int) -> Iterator[None]:
    """Load the host with processes that only spin, during the block."""
    with ExitStack() as stack:
        for _ in range(count):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(loop.kill)
        yield


def streamed(folder: Path, is_speed_only: bool) -> Iterator[tuple[str, list[object]]]:
    """Yield the times of a search of Jurkat, locally and through a server, in turns."""
    index, search = folder / "human", ("search", JURKAT.spectra, *JURKAT.search_flags)
    run_pepspan("index", index, "--proteins", JURKAT.proteins, *JURKAT.index_flags)
    local = (*search, "--index", index, "--store", folder / "local")
    loads = {"Nothing": 0} | ({} if is_speed_only else {"Two processes that only spin": THREADS})
    with ServerProcess(folder / "streamed", {"human": index}, f"--threads={THREADS}") as server:
        places = (f"--server={server.address}", "--index=human")
        remote = (sys.executable, "-m", "pepspan", *search, *places)
        for name, loops in loads.items():
            with busy_loops(loops):
                turns = [(run_pepspan(*local), measure(*remote)) for _ in range(REPEATS)]
            here_s, there_s = (median_of(costs).wall_s for costs in zip(*turns, strict=True))
            yield "streamed", [name, f"{here_s:.1f}", f"{there_s:.1f}", f"{there_s / here_s:.2f}"]


def main(folder: Path) -> None:
    indexes = {"human": folder / "human", "erwinia": folder / "erwinia"}
    run_pepspan("index", indexes["human"], "--proteins", JURKAT.proteins, *JURKAT.index_flags)
    genome = DATA / "erwinia/genome.fna.gz"
    run_pepspan("index", indexes["erwinia"], "--genome", genome, *ERWINIA.index_flags)
    copies = [folder / f"copy{number}.mgf.gz" for number in range(20)]
    for copy in copies:
        copy.symlink_to(JURKAT.spectra.resolve())

    with ServerProcess(folder / "served", indexes, f"--threads={THREADS}") as server:
        remote = [
            sys.executable,
            "-m",
            "pepspan",
            "search",
            f"--server={server.address}",
            "--index=human",
            *JURKAT.search_flags,
        ]
        measure_latency(server, [*remote, *copies])


if __name__ == "__main__":
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
