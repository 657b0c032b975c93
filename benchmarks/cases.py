"""The searches that pepspan shares with its peers, and its own commands for them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.commands import THREADS, Cost, accepted_count, run_pepspan
from benchmarks.datasets import DATASETS, Dataset
from benchmarks.engines.outcomes import CHIMERIC_SAGE, USUAL_PEERS
from benchmarks.genome import ERWINIA, GENOME
from pepspan_indexer.building.fasta import read_fasta
from pepspan_indexer.manifest import read_manifest

TURNS = 3


class Case(NamedTuple):
    dataset: Dataset
    max_intron: int | None = None
    """None for the proteins."""
    peers: tuple[str, ...] = USUAL_PEERS
    turns: int = TURNS
    entrapment_spectra: int | None = None
    """How many spectra the peers search for their entrapment, if all would take too long."""

    @property
    def sequences(self) -> Path:
        return self.dataset.proteins if self.max_intron is None else GENOME


CASES = {
    "erwinia": Case(ERWINIA, peers=(*USUAL_PEERS, CHIMERIC_SAGE)),
    "six-frames": Case(ERWINIA, 0, tuple(name for name in USUAL_PEERS if name != "sagepy")),
    # No peer searches junctions, so Comet's six frames stand for them all.
    "junctions": Case(ERWINIA, 3000, ("Comet",), turns=1),
    "jurkat": Case(DATASETS["jurkat"], entrapment_spectra=6000),
    "yeast": Case(DATASETS["yeast"]),
}


class Pepspan:
    def __init__(self, case: Case, folder: Path, *extra: Path) -> None:
        self._case, self._folder, self._sources = case, folder, (case.sequences, *extra)
        self.index, self.store = folder / "index", folder / "store"

    def build(self) -> Cost:
        longest = self._case.max_intron
        flags = [f"--{'proteins' if longest is None else 'genome'}={p}" for p in self._sources]
        flags += [] if longest is None else [f"--max-intron={longest}"]
        return run_pepspan("index", self.index, *flags, *self._case.dataset.index_flags)

    @property
    def arguments(self) -> list[object]:
        dataset, places = self._case.dataset, ("--index", self.index, "--store", self.store)
        return ["search", dataset.spectra, *places, *dataset.search_flags]

    def search(self, *flags: str, threads: int = THREADS) -> Cost:
        return run_pepspan(*self.arguments, *flags, threads=threads)

    def counts(self) -> list[int]:
        """Return the accepted PSMs and peptides of the latest search."""
        return [accepted_count(self.store, view) for view in ("psms", "peptides")]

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
