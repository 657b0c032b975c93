"""Damage Erwinia's annotation where its genes are expressed, and see what comes back as events."""

import gzip
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pepspan
from benchmarks.commands import print_header, print_row, run_pepspan
from benchmarks.datasets import DATA, require_data
from benchmarks.genome import ERWINIA, GENOME

ANNOTATION = DATA / "erwinia/genes.gff.gz"
DAMAGES = {"novel gene": 50, "alternative start": 50, "frame shift": 20}
SEEDS = (1, 2, 3)


class Gene(NamedTuple):
    start: int
    end: int
    strand: str


def search(annotation: Path, folder: Path) -> Path:
    sources = ("--genome", GENOME, "--annotation", annotation, "--max-intron=0", "--force")
    run_pepspan("index", folder / "index", *sources, *ERWINIA.index_flags)
    store = Path(tempfile.mkdtemp(dir=folder))
    places = ("--index", folder / "index", "--store", store)
    run_pepspan("search", ERWINIA.spectra, *places, *ERWINIA.search_flags)
    return store


def unique_loci(store: Path) -> list[Gene]:
    query = """SELECT start_pos, end_pos, strand FROM loci JOIN peptides USING (sequence)
               WHERE q_value <= 0.01 AND NOT is_decoy
               QUALIFY count(*) OVER (PARTITION BY sequence) = 1"""
    return [Gene(*row.values()) for row in pepspan.sql(store, query).to_pylist()]


def within(part: Gene, loci: list[Gene]) -> int:
    return sum(
        x.strand == part.strand and part.start <= x.start and x.end <= part.end for x in loci
    )


def damage(
    lines: list[list[str]], loci: list[Gene], seed: int, path: Path
) -> dict[str, list[Gene]]:
    """Write the damaged annotation, and return the affected parts by their expected event."""
    genes = [
        Gene(int(c[3]), int(c[4]), c[6]) for c in lines if c[2] == "CDS" and "pseudo" not in c[8]
    ]
    expressed = [gene for gene in genes if within(gene, loci) >= 2]
    chosen = (expressed[n] for n in np.random.default_rng(seed).permutation(len(expressed)))
    changed, affected = {}, defaultdict(list)
    for kind in (kind for kind, count in DAMAGES.items() for _ in range(count)):
        part = gene = next(chosen)
        start, end, strand = gene
        changed[gene] = None if kind == "novel gene" else (start + 1, end + 1)
        if kind == "alternative start":
            lost = (end + 1 - start) // 5 * 3
            changed[gene] = (start + lost, end) if strand == "+" else (start, end - lost)
            part = Gene(
                *((start, start + lost - 1) if strand == "+" else (end + 1 - lost, end)), strand
            )
        affected[kind].append(part)
    with path.open("w") as file:
        for columns in lines:
            gene = Gene(int(columns[3]), int(columns[4]), columns[6])
            if span := changed.get(gene, gene[:2]):
                print(*columns[:3], *span, *columns[5:], sep="\t", file=file)
    return affected


def main() -> None:
    require_data()
    text = gzip.decompress(ANNOTATION.read_bytes()).decode()
    lines = [line.split("\t") for line in text.splitlines() if not line.startswith("#")]
    with tempfile.TemporaryDirectory() as scratch:
        intact = search(ANNOTATION, folder := Path(scratch))
        loci = unique_loci(intact)
        print_header("Seed", *DAMAGES, "All", "Other events")
        for seed in SEEDS:
            affected = damage(lines, loci, seed, path := folder / "damaged.gff")
            events = pepspan.sql(
                search(path, folder), "FROM events WHERE event_fdr <= 0.05"
            ).to_pylist()
            places = [
                (e["event_type"], Gene(e["start_pos"], e["end_pos"], e["strand"])) for e in events
            ]

            def meets(one: Gene, other: Gene) -> bool:
                return (
                    one.strand == other.strand and one.start <= other.end and other.start <= one.end
                )

            counts = []
            for kind, parts in affected.items():
                due = [part for part in parts if within(part, loci) >= 2]
                counts.append(
                    (
                        sum(any(k == kind and meets(p, part) for k, p in places) for part in due),
                        len(due),
                    )
                )
            others = sum(
                not any(meets(p, part) for own in affected.values() for part in own)
                for _, p in places
            )
            found, due_in_all = np.sum(counts, axis=0)
            print_row(
                [seed, *(f"{n} of {m}" for n, m in counts), f"{found / due_in_all:.0%}", others]
            )
        print("\nWith the intact annotation:")
        print(
            *pepspan.sql(intact, "SELECT * EXCLUDE search_id FROM events").to_pylist()
            or ["no event"],
            sep="\n",
        )


if __name__ == "__main__":
    main()
