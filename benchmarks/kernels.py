"""The hot kernels on real spectra, each beside the limit that its vector arithmetic alone sets.

A limit is the kernel's number of vector additions times what one takes in a loop that does nothing
else, with its operands in the nearest cache. Fails if a kernel has lost its vector instructions.
"""

import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
import numpy as np

import pepspan
from benchmarks.commands import table
from benchmarks.datasets import DATASETS, require_data
from benchmarks.tables import TITLES
from pepspan_engine.pvalues import generating_function
from pepspan_engine.pvalues.edges import gather_evidence, make_graph
from pepspan_engine.pvalues.generating_function import best_scores, quick_distribution
from pepspan_engine.runtime import simd
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.scoring import band, vectors
from pepspan_engine.scoring.band import STRIP
from pepspan_engine.spectra.peaks import peaks_of
from pepspan_indexer.index import Index
from pepspan_server.readers import read_spectra
from pepspan_server.search.searcher import Searcher
from pepspan_server.settings import SearchSettings

JURKAT = DATASETS["jurkat"]
_ADDITIONS = 1 << 20
_BITS = {"x": 128, "y": 256, "z": 512}
_PACKED = {
    "addition": ("v?paddw", r"add\w*(\.8h|\s+v\d+\.8h)"),
    "multiplication": (r"vfmadd\d+ps|v?mulps", r"fmla(\.4s|\s+v\d+\.4s)"),
    "division": ("v?divpd", r"fdiv(\.2d|\s+v\d+\.2d)"),
}
"""The patterns of those instructions in x86 and ARM assembly."""


@kernel
def _add_bytes(source, target):
    total = simd.splat(np.int16(0), STRIP)
    for turn in range(_ADDITIONS):
        total = simd.add(total, simd.load(source, (turn & 255) * STRIP, total))
    simd.store(target, 0, total)


@kernel
def _add_floats(source, target):
    total = simd.splat(np.float32(0), 128)
    for turn in range(_ADDITIONS):
        total = simd.add_scaled(total, simd.load(source, turn & 1023, total), source[0])
    simd.store(target, 0, total)


def seconds(work: Callable[[], object]) -> float:
    """Return the best of several runs, the first of which may compile."""
    times = []
    for _ in range(6):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def vector_instructions(compiled, operation: str) -> str:
    """Compile the kernel afresh, and return the width of the operation's packed instructions."""
    signature = (compiled.signatures or compiled._callee.signatures)[-1]
    fresh = numba.njit(signature, nogil=True, error_model="numpy")(compiled.py_func)
    (assembly,), (x86, arm) = fresh.inspect_asm().values(), _PACKED[operation]
    widths = [_BITS[register] for register in re.findall(rf"\b(?:{x86})\s.*%([xyz])mm", assembly)]
    if not (widths := widths + [128] * bool(re.search(arm, assembly))):
        sys.exit(f"{compiled.py_func.__name__} is not vectorised: it has no packed {operation}")
    return f"{max(widths)}-bit"


def band_row(searcher: Searcher, spectra, window: str) -> list[object]:
    (group,), space = searcher.scorers.groups(spectra)[0], searcher.spaces[0]
    matcher, middle = group.matcher, len(spectra) // 2
    batch = matcher.prepare(spectra, group.queries.take(slice(middle, middle + 256)))
    blocks = list(space.source.blocks(*matcher.plain_masses(batch.windows)))
    scores = matcher.shortlist(batch, blocks, space.allowance).candidates.sum()
    taken = seconds(lambda: matcher.shortlist(batch, blocks, space.allowance))
    sites = np.mean(np.concatenate([block.length for block in blocks])) - 1
    source, target = np.ones(256 * STRIP, np.int8), np.zeros(STRIP, np.int16)
    limit = 2 * sites * seconds(lambda: _add_bytes(source, target)) / _ADDITIONS / STRIP
    figures = (f"{taken / scores * 1e9:.2f} ns", f"{limit * 1e9:.2f} ns")
    registers = vector_instructions(band.sweep, "addition")
    return [f"Band, at {window}", "score", *figures, registers]


def spectrum_rows(searcher: Searcher, spectra) -> Iterator[list[object]]:
    (group,), space = searcher.scorers.groups(spectra)[0], searcher.spaces[0]
    matcher, peptides, tables = group.matcher, space.peptides, group.matcher.scoring.tables
    batch = matcher.prepare(spectra, group.queries.take(slice(0, None, 40)))
    blocks = space.source.blocks(*matcher.plain_masses(batch.windows))
    found = matcher.top_candidates(
        batch, matcher.shortlist(batch, blocks, space.allowance), peptides, 0
    )
    queries, peaks, own = batch.prepared[:3]
    graphs = []
    for match in found.scores[np.unique(found.scores["query"], return_index=True)[1]]:
        query = match["query"]
        cells = slice(*own.offsets[query : query + 2])
        evidence = gather_evidence(
            own.prefix[cells], own.suffix[cells], peaks_of(peaks, query), tables
        )
        graphs.append(
            (make_graph(evidence, match["nominal_mass"], peptides), match["denovo_score"])
        )

    source, target = np.ones(2048, np.float32), np.zeros(128, np.float32)
    per_cell = seconds(lambda: _add_floats(source, target)) / _ADDITIONS / len(target)
    for energy in (10, 50):
        lowest = np.array([best - energy for _, best in graphs])
        listed = numba.typed.List([graph for graph, _ in graphs])
        taken = seconds(lambda: _distributions(listed, peptides, lowest))  # noqa: B023
        cells = 0
        for (graph, _), least in zip(graphs, lowest, strict=True):
            _, forward, backward = best_scores(graph, peptides)
            cells += np.maximum(forward + backward - graph.node - least + 1, 0).sum()
        limit = cells * len(peptides.inner.mass) * per_cell
        figures = [f"{each / len(graphs) * 1e6:.0f} µs" for each in (taken, limit)]
        yield [
            f"Generating function, {energy} below the best",
            "spectrum",
            *figures,
            _of_distribution(),
        ]
    taken = seconds(lambda: vectors.fill_rank_vectors(own, queries, peaks, tables))
    vectors._to_points(np.ones(1), np.zeros(1, np.int8))
    registers = vector_instructions(vectors._to_points, "division")
    yield ["Score vectors", "spectrum", f"{taken / batch.size * 1e6:.0f} µs", "", registers]


@numba.njit
def _distributions(graphs, peptides, lowest):
    for number, graph in enumerate(graphs):
        quick_distribution(graph, peptides, lowest[number])


def _of_distribution() -> str:
    return vector_instructions(generating_function.quick_distribution, "multiplication")


def rows() -> Iterator[list[object]]:
    spectra = read_spectra(JURKAT.spectra)
    with tempfile.TemporaryDirectory() as folder:
        index = Index(
            pepspan.index(Path(folder, "i"), proteins=JURKAT.proteins, enzyme="trypsin/p")
        )
        for window in ("10ppm", "3Da", "50Da"):
            settings = resolve(SearchSettings, {"precursor_tol": window, "isotope_errors": 0})
            yield band_row(Searcher(index, settings, None, SILENT), spectra, window)
        yield from spectrum_rows(
            Searcher(index, resolve(SearchSettings, {}), None, SILENT), spectra
        )


if __name__ == "__main__":
    require_data()
    print(table(TITLES["kernels"], rows()))
