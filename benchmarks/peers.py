"""pepspan beside Comet, X!Tandem and sagepy, where they are installed: whole commands, two threads.

Prints the tables of docs/benchmarks.md, and with --write puts them there. With all peers it takes
twenty minutes.
"""

import argparse
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import kernels, stages
from benchmarks.commands import Cost, accepted_count, measure, median_of, run_pepspan, table
from benchmarks.datasets import DATASETS, Dataset, require_data
from benchmarks.engines import Unavailable, accepted_peptides, accepted_psms
from benchmarks.engines.comet import Comet
from benchmarks.engines.sage import Sage
from benchmarks.engines.tandem import Tandem
from benchmarks.entrapment import IS_ENTRAPPED, SEEDS, false_share, write_shuffled
from benchmarks.genome import ERWINIA, GENOME
from pepspan_indexer.building.fasta import read_fasta
from pepspan_indexer.manifest import read_manifest

MANUAL = Path(__file__).parents[1] / "docs" / "benchmarks.md"
TURNS = 3

_STATED = "pepspan `--coisolated 0`"
_IS_ENTRAPPED_LOCUS = IS_ENTRAPPED.replace("peptide_proteins", "loci").replace(
    "(protein", "(contig"
)
_TITLES = {
    "peers": (
        *("Search", "Engine", "PSMs at 1%", "Peptides at 1%", "False, by entrapment"),
        *("Wall s", "CPU s", "Peak MB", "Times pepspan's"),
    ),
    "costs": (
        *("Search", "Index s", "Index peak MB", "Index MB"),
        *("Index and search s", "One thread s", "Two threads are faster by"),
    ),
    "stages": ("Search", *stages.STAGES),
    "start": ("Erwinia", "Index s", "Search s", "`--help` s"),
    "kernels": kernels.TITLES,
}


class Case(NamedTuple):
    dataset: Dataset
    max_intron: int | None = None
    """None for the proteins."""

    @property
    def sequences(self) -> Path:
        return self.dataset.proteins if self.max_intron is None else GENOME


CASES = {
    "erwinia": Case(ERWINIA),
    "six-frames": Case(ERWINIA, 0),
    "junctions": Case(ERWINIA, 3000),
    "jurkat": Case(DATASETS["jurkat"]),
    "yeast": Case(DATASETS["yeast"]),
}


class Pepspan:
    def __init__(self, case: Case, folder: Path, *extra: Path) -> None:
        self._case, self._folder, self._sources = case, folder, (case.sequences, *extra)
        self.index, self.store = folder / "index", folder / "store"

    def build(self, **variables: str) -> Cost:
        longest = self._case.max_intron
        flags = [f"--{'proteins' if longest is None else 'genome'}={p}" for p in self._sources]
        flags += [] if longest is None else [f"--max-intron={longest}"]
        return run_pepspan(
            "index", self.index, *flags, *self._case.dataset.index_flags, **variables
        )

    @property
    def arguments(self) -> list[object]:
        dataset, places = self._case.dataset, ("--index", self.index, "--store", self.store)
        return ["search", dataset.spectra, *places, *dataset.search_flags]

    @property
    def peptide_count(self) -> int:
        return sum(space.peptide_count for space in read_manifest(self.index).spaces.values())

    def fasta(self) -> Path:
        """Return what the peers search: the proteins, or every stretch between two stops."""
        if self._case.max_intron is None:
            # Sage fails on the sign for a stop.
            records = (record for path in self._sources for record in read_fasta(path))
            text = "".join(f">{r.name}\n{r.sequence.decode()}\n" for r in records).replace("*", "")
        else:
            text = "".join(self._open_frames())
        (path := self._folder / "peers.fasta").write_text(text)
        return path

    def _open_frames(self) -> Iterator[str]:
        for number, source in enumerate(self._sources):
            folder = self._folder / f"frames-{number}"
            run_pepspan("index", folder, "--genome", source, "--max-intron=0")
            frames = re.findall(r"[A-Z]{7,}", (folder / "genome/residues.bin").read_text())
            name = "SHUFFLED_" if number else "frame"
            yield from (f">{name}{place}\n{text}\n" for place, text in enumerate(frames))


def peers_for(case: Case, fasta: Path, folder: Path) -> list[Comet | Tandem | Sage]:
    """No peer searches junctions, so there Comet's six frames stand for them all."""
    peers = []
    for kind in (Comet,) if case.max_intron else (Comet, Tandem, Sage):
        try:
            peers.append(kind(case.dataset, fasta, folder / kind.__name__))
        except Unavailable as reason:
            print(reason, file=sys.stderr)
    return peers


def entrapment(case: Case, real_peptides: int, folder: Path) -> dict[str, list[float]]:
    """Return each engine's false shares. The slow peers meet the first shuffle only."""
    shares: dict[str, list[float]] = {}
    for seed in () if case.max_intron else SEEDS:
        (own := folder / f"shuffle-{seed}").mkdir()
        ours = Pepspan(case, own, write_shuffled(case.sequences, seed, own / "shuffled.fasta"))
        ours.build()
        run_pepspan(*ours.arguments)
        condition = IS_ENTRAPPED if case.max_intron is None else _IS_ENTRAPPED_LOCUS
        counts = {
            "pepspan": [accepted_count(ours.store, "peptides", c) for c in (condition, "true")]
        }
        for peer in peers_for(case, ours.fasta(), own) if seed == SEEDS[0] else ():
            peer.search()
            found = [match.proteins for match in accepted_peptides(peer.matches())]
            trapped = sum(all(name.startswith("SHUFFLED_") for name in names) for names in found)
            counts[peer.name] = [trapped, len(found)]
        for name, (trapped, accepted) in counts.items():
            share = false_share(trapped, accepted, real_peptides, ours.peptide_count)
            shares.setdefault(name, []).append(share)
    return shares


def compare(name: str, folder: Path, with_entrapment: bool) -> Iterator[tuple[str, list[object]]]:
    """Yield rows, each with the name of its table."""
    case = CASES[name]
    # These first runs may have to compile, which happens once after installing.
    (warm := Pepspan(case, folder / "warm-up")).build()
    run_pepspan(*warm.arguments)
    indexing = (ours := Pepspan(case, folder)).build()
    peers = peers_for(case, ours.fasta(), folder)
    costs: dict[str, list[Cost]] = {
        key: [] for key in ("pepspan", "alone", *(p.name for p in peers))
    }
    for turn in range(TURNS):
        costs["pepspan"].append(run_pepspan(*ours.arguments))
        costs["alone"].append(run_pepspan(*ours.arguments, threads=1))
        for peer in peers[turn::TURNS]:
            costs[peer.name].append(peer.search())
    cost = {key: median_of(own) for key, own in costs.items()}
    wall_s, alone_s = cost["pepspan"].wall_s, cost["alone"].wall_s

    counts = {"pepspan": [accepted_count(ours.store, view) for view in ("psms", "peptides")]}
    if accepted_count(ours.store, "psms", "is_coisolated") and not case.max_intron:
        cost[_STATED] = run_pepspan(*ours.arguments, "--coisolated=0")
        counts[_STATED] = [accepted_count(ours.store, view) for view in ("psms", "peptides")]
    for peer in peers:
        counts[peer.name] = [len(of(peer.matches())) for of in (accepted_psms, accepted_peptides)]
    shares = entrapment(case, ours.peptide_count, folder) if with_entrapment else {}
    for engine, found in counts.items():
        wall, cpu, peak = cost[engine]
        figures = (f"{wall:.1f}", f"{cpu:.1f}", round(peak), f"{wall / wall_s:.1f}")
        label = engine + ", six frames only" * bool(case.max_intron and engine != "pepspan")
        yield "peers", [name, label, *found, _shown(shares.get(engine, [])), *figures]
    megabytes = sum(path.stat().st_size for path in ours.index.rglob("*")) / 1e6
    of_index = (f"{indexing.wall_s:.1f}", round(indexing.peak_mb), round(megabytes))
    of_search = (f"{indexing.wall_s + wall_s:.1f}", f"{alone_s:.1f}", f"{alone_s / wall_s:.2f}")
    yield "costs", [name, *of_index, *of_search]
    yield "stages", [name, *(f"{seconds:.2f}" for seconds in stages.of(ours.arguments))]


def _shown(shares: list[float]) -> str:
    each = ", ".join(f"{share:.2%}" for share in shares)
    return f"{np.mean(shares):.2%} ({each})" if len(shares) > 1 else each


def cold_and_warm(folder: Path) -> Iterator[tuple[str, list[object]]]:
    empty = {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    for name in ("Cold: compiling", "Warm"):
        ours = Pepspan(CASES["erwinia"], folder / name[:4])
        costs = (
            ours.build(**empty),
            run_pepspan(*ours.arguments, **empty),
            measure(sys.executable, "-m", "pepspan", "--help"),
        )
        yield "start", [name, *(f"{cost.wall_s:.2f}" for cost in costs)]


def write(tables: dict[str, str]) -> None:
    text = MANUAL.read_text(encoding="utf-8")
    for name, content in tables.items():
        before, mark, rest = text.partition(f"<!-- table: {name} -->\n")
        text = before + mark + re.sub(r"^(\|.*\n)*", "", rest).join([content + "\n", ""])
    MANUAL.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SEARCH", help=", ".join(CASES))
    parser.add_argument("--write", action="store_true", help=f"replace the tables in {MANUAL.name}")
    parser.add_argument("--no-entrapment", action="store_true", help="which halves the time")
    given = parser.parse_args()
    if set(given.names) - set(CASES) or (given.write and (given.names or given.no_entrapment)):
        parser.error(f"give some of {', '.join(CASES)}; --write takes the whole benchmark")
    require_data()

    rows: dict[str, list[list[object]]] = {}
    for name in given.names or [*CASES, None]:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            found = (
                compare(name, folder, not given.no_entrapment) if name else cold_and_warm(folder)
            )
            for title, row in found:
                print(title, *row, file=sys.stderr, flush=True)
                rows.setdefault(title, []).append(row)
    if not given.names:
        rows["kernels"] = list(kernels.rows())
    tables = {name: table(_TITLES[name], own) for name, own in rows.items()}
    print("\n\n".join(tables.values()))
    if given.write:
        write(tables)


if __name__ == "__main__":
    main()
