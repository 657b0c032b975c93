"""What second peptides and the cascade gain and cost."""

import tempfile
from pathlib import Path

import numpy as np

import pepspan
from benchmarks import entrapment
from benchmarks.commands import accepted_count, median_of, print_header, print_row, run_pepspan
from benchmarks.datasets import DATASETS, Dataset, require_data
from benchmarks.genome import ERWINIA, GENOME
from pepspan_indexer.building.fasta import read_fasta

REMOVED_PROTEINS = 20
_SUBSETS = (
    (entrapment.IS_SECOND, "peptides", 0.01),
    (entrapment.IS_SECOND, "peptides", 0.05),
    ("rank = 1 AND is_coisolated", "psms", 0.01),
)


def second_peptides(dataset: Dataset, folder: Path) -> None:
    """Print the gain and the cost, and the false shares of the `_SUBSETS` over all shuffles."""
    store, flags = folder / "store", ["--second-peptides"]
    real = entrapment.search(dataset, folder, flags=flags)
    second, every = (accepted_count(store, "peptides", w) for w in (entrapment.IS_SECOND, "true"))
    words = ("search", dataset.spectra, "--index", folder / "index", "--store", folder / "timed")
    plain, slower = (
        median_of(run_pepspan(*words, *dataset.search_flags, *more) for _ in range(3))
        for more in ([], flags)
    )
    counts = np.zeros((len(_SUBSETS), 2), int)
    for seed in entrapment.SEEDS:
        trap = entrapment.write_shuffled(dataset.proteins, seed, folder / "trap.fasta")
        both = entrapment.search(dataset, folder, trap, flags=flags)
        counts += [entrapment.counts(store, *subset) for subset in _SUBSETS]
    false = (
        f"{entrapment.false_share(entrapped, accepted, real, both):.1%} of {accepted:,}"
        if accepted
        else "none"
        for entrapped, accepted in counts.tolist()
    )
    gain, times = f"{second / (every - second):.1%}", f"{slower.wall_s / plain.wall_s:.1f}"
    print_row([dataset.name, every - second, second, gain, times, *false])


def cascade(folder: Path) -> None:
    """Measure the cascade with the most abundant proteins left only in the genome."""
    entrapment.search(ERWINIA, folder)
    lost = pepspan.sql(
        folder / "store",
        f"""WITH hits AS (FROM psms JOIN peptide_proteins USING (sequence) WHERE q_value <= 0.01),
                 most AS (SELECT protein FROM hits GROUP BY ALL
                          ORDER BY count(*) DESC, protein LIMIT {REMOVED_PROTEINS})
            SELECT spectrum_index, replace(sequence, 'I', 'L') AS sequence,
                   list(protein) AS proteins
            FROM hits GROUP BY ALL HAVING bool_and(protein IN (FROM most))""",
    ).to_pylist()
    removed, fasta = {name for row in lost for name in row["proteins"]}, folder / "fewer.fasta"
    kept = (record for record in read_fasta(ERWINIA.proteins) if record.name not in removed)
    fasta.write_text("".join(f">{each.name}\n{each.sequence.decode()}\n" for each in kept))
    truth = {(row["spectrum_index"], row["sequence"]) for row in lost}

    def search(name: str, index: str, *flags: str) -> None:
        places = ("--index", folder / index, "--store", store := folder / name)
        cost = run_pepspan("search", ERWINIA.spectra, *places, *ERWINIA.search_flags, *flags)
        query = "SELECT spectrum_index, replace(sequence, 'I', 'L') FROM psms WHERE q_value <= 0.01"
        found = set(zip(*pepspan.sql(store, query).to_pydict().values(), strict=True))
        good = set(pepspan.sql(store, "SELECT spectrum_index FROM unexplained")[0].to_pylist())
        shares = (len(found & truth), len(good & {index for index, _ in truth}))
        print_row([name, *(f"{count / len(truth):.0%}" for count in shares), f"{cost.wall_s:.1f}"])

    genome = ("--genome", GENOME)
    for index, sources in {
        "known": (),
        "frames": (*genome, "--max-intron=0"),
        "all": genome,
    }.items():
        run_pepspan("index", folder / index, "--proteins", fasta, *sources, *ERWINIA.index_flags)
    print(f"\n{len(truth):,} spectra of {len(removed)} removed proteins\n")
    print_header("Search", "Found", "Good and unexplained", "Wall s")
    search("Proteins alone", "known")
    search("Six frames, all spectra", "frames")
    search("Six frames, cascade", "frames", "--cascade", "--cascade-stages=genome")
    search("With junctions, all spectra", "all")
    search("With junctions, cascade", "all", "--cascade", "--cascade-stages=genome,junctions")
    search("Every stage, cascade", "all", "--cascade")


def main() -> None:
    require_data()
    print_header(
        *("Set", "First peptides", "Second only", "Gain", "Times slower"),
        *("False at 1%", "False at 5%", "False co-isolated PSMs of rank 1"),
    )
    for name in ("erwinia", "jurkat"):
        with tempfile.TemporaryDirectory() as folder:
            second_peptides(DATASETS[name], Path(folder))
    with tempfile.TemporaryDirectory() as folder:
        cascade(Path(folder))


if __name__ == "__main__":
    main()
