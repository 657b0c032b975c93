"""Compare the hand-written parser of peptide notation with pyteomics' ProForma parser."""

import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
from pyteomics.proforma import ProFormaError

from benchmarks.commands import table
from pepspan.demo.simulation import random_protein, tryptic_peptides
from pepspan_server.readers.peptide_notation import split_peptide, split_proforma

PEPTIDES = 100_000
DIALECTS = (
    "K.AM[15.9949]K.R",  # Comet
    "n[43]AM[147]K",  # Trans-Proteomic Pipeline
    "AM+15.995K",  # MS-GF+
    "_(ac)AM(ox)K_",  # MaxQuant
    ".(Acetyl)AM(Oxidation)K",  # OpenMS
    "AM(UniMod:35)K",  # DIA-NN
    "AM*K",  # SEQUEST
)

Splitter = Callable[[str], tuple[str, list[tuple[int, str]]]]


def peptidoforms() -> list[str]:
    """Return tryptic peptides with every cysteine alkylated and every methionine oxidised."""
    random = np.random.default_rng(1)
    peptides = tryptic_peptides([random_protein(random) for _ in range(500)])
    tags = str.maketrans({"C": "C[Carbamidomethyl]", "M": "M[Oxidation]"})
    return [peptides[row].translate(tags) for row in random.integers(len(peptides), size=PEPTIDES)]


def first_call_s(split: Splitter) -> float:
    """Return the time of the first call in a new process, which includes any lazy import."""
    code = (
        f"import time; from {split.__module__} import {split.__name__} as split; "
        "start = time.perf_counter(); split('AK'); print(time.perf_counter() - start)"
    )
    return float(subprocess.check_output([sys.executable, "-c", code]))


def reads(split: Splitter, text: str) -> bool:
    """Return whether the parser finds the residues AMK, and the modification of the M."""
    try:
        sequence, modifications = split(text)
    except ProFormaError:
        return False
    return sequence == "AMK" and 2 in dict(modifications)


def main() -> None:
    texts, rows, results = peptidoforms(), [], []
    for name, split in (("hand-written", split_peptide), ("pyteomics", split_proforma)):
        started = time.perf_counter()
        results.append([split(text) for text in texts])
        seconds, count = time.perf_counter() - started, sum(reads(split, t) for t in DIALECTS)
        rows.append(
            [
                name,
                f"{first_call_s(split):.2f} s",
                f"{seconds:.2f} s",
                f"{count} of {len(DIALECTS)}",
            ]
        )
    if results[0] != results[1]:
        sys.exit("the two parsers disagree")
    print(table(["Parser", "First call", f"{PEPTIDES:,} peptides", "Dialects read"], rows))


if __name__ == "__main__":
    main()
