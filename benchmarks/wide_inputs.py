"""The inputs of the wide searches: samples of a run, and HLA-like peptides in human proteins."""

import csv
import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.datasets import DATA, DATASETS, Dataset
from pepspan_indexer.building.fasta import read_fasta
from pepspan_server.exports.mgf import write_mgf
from pepspan_server.readers import read_spectra

JURKAT = DATASETS["jurkat"]
HLA_RUN = DATA / "hla/PR489_Michele_20200228_SPL2-2_r1.mgf.gz"


def even_sample(dataset: Dataset, count: int, folder: Path) -> Dataset:
    """Write so many spectra, evenly spaced over the run."""
    run, path = read_spectra(dataset.spectra), folder / f"{dataset.name}-{count}.mgf"
    with path.open("w") as file:
        write_mgf(run.take(np.arange(count) * len(run) // count), file)
    return replace(dataset, spectra=path)


def hla_answers() -> dict[int, set[str]]:
    """Return the peptides that PEAKS gives each scan. A chimeric scan has several."""
    answers: dict[int, set[str]] = {scan: set() for scan in read_spectra(HLA_RUN).scan.tolist()}
    with gzip.open(DATA / "hla/peaks_psms.csv.gz", "rt") as file:
        for row in csv.DictReader(file):
            if (scan := int(row["Scan"])) in answers:
                answers[scan].add(row["Peptide"])
    return answers


def hidden_hla(folder: Path, seed: int = 1) -> Dataset:
    """Write the run, and the human proteins with each answer put somewhere inside one of them."""
    random, records = np.random.default_rng(seed), list(read_fasta(JURKAT.proteins))
    sequences = [record.sequence.decode().replace("*", "") for record in records]
    peptides = sorted(set().union(*hla_answers().values()))
    hosts = random.choice(len(records), len(peptides), replace=False)
    for peptide, host in zip(peptides, hosts, strict=True):
        place = random.integers(1, len(sequences[host]))
        sequences[host] = sequences[host][:place] + peptide + sequences[host][place:]
    spectra, fasta = folder / "hla.mgf", folder / "hla-in-human.fasta"
    fasta.write_text("".join(f">{r.name}\n{s}\n" for r, s in zip(records, sequences, strict=True)))
    with spectra.open("w") as file:
        write_mgf(read_spectra(HLA_RUN), file)
    # The synthetic peptides were not alkylated, and their fragments are about 20 ppm too heavy.
    return Dataset(
        "hla", spectra, fasta, "10ppm", "0", [], fragment_ppm=50, enzyme="none", length=(8, 14)
    )
