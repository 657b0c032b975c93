"""Checking an FDR with shuffled proteins added as targets.

Every hit to a shuffled protein is false. With r shuffled peptides for each real one, the false
discovery proportion of the accepted peptides is estimated as entrapped * (1 + 1 / r) / accepted,
which counts both the entrapped hits and the false hits to real proteins that they imply.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.commands import accepted_count, run_pepspan
from benchmarks.datasets import Dataset
from pepspan_indexer.building.fasta import read_fasta
from pepspan_indexer.manifest import read_manifest

SEEDS = (1, 2, 3)
IS_SECOND = "search_class LIKE '%second peptide%'"
IS_ENTRAPPED = """sequence IN (
    SELECT sequence FROM peptide_proteins WHERE search_id = peptides.search_id
    GROUP BY sequence HAVING bool_and(starts_with(protein, 'SHUFFLED_')))"""


def write_shuffled(proteins: Path, seed: int, path: Path) -> Path:
    random = np.random.default_rng(seed)
    with path.open("wb") as file:
        for number, record in enumerate(read_fasta(proteins)):
            shuffled = random.permutation(np.frombuffer(record.sequence.strip(b"*"), np.uint8))
            file.write(b">SHUFFLED_%d\n%s\n" % (number, shuffled.tobytes()))
    return path


def build_index(dataset: Dataset, folder: Path, *extra: Path) -> int:
    """Build `folder / "index"`, and return the number of its peptides."""
    fastas = (f"--proteins={path}" for path in (dataset.proteins, *extra))
    run_pepspan("index", folder / "index", "--force", *fastas, *dataset.index_flags)
    return read_manifest(folder / "index").spaces["protein"].peptide_count


def search(dataset: Dataset, folder: Path, *extra: Path, flags: Sequence[str] = ()) -> int:
    """Search into `folder / "store"`, and return the number of peptides in the index."""
    peptides = build_index(dataset, folder, *extra)
    places = ("--index", folder / "index", "--store", folder / "store")
    run_pepspan("search", dataset.spectra, *places, *dataset.search_flags, *flags)
    return peptides


def counts(store: Path, where: str, view: str = "peptides", fdr: float = 0.01) -> tuple[int, int]:
    """Return how many of some accepted rows of the latest search are entrapped, and of how many."""
    is_entrapped = IS_ENTRAPPED.replace("peptides.search_id", f"{view}.search_id")
    entrapped = accepted_count(store, view, f"{where} AND {is_entrapped}", fdr)
    return entrapped, accepted_count(store, view, where, fdr)


def false_share(entrapped: int, accepted: int, real_peptides: int, all_peptides: int) -> float:
    return entrapped * (1 + real_peptides / (all_peptides - real_peptides)) / max(accepted, 1)
