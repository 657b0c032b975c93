"""Compare each Thermo file with its mzML twin: the precursors, the peaks and the PSMs.

The files are slices of runs with few PSMs at 1% FDR, so the best match of every spectrum is
compared as well. Exits with status 1 if precursors differ, or over 2% of the PSMs.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pepspan
from benchmarks.commands import print_header, print_row
from benchmarks.datasets import DATA, require_data
from pepspan_engine.spectra.batch import Spectra
from pepspan_server.readers import read_spectra
from pepspan_server.readers.thermo_library import missing_for_thermo

MOST_DIFFERENT = 0.02
PROTEINS = ("proteomes/human.fasta.gz", "yeast/proteins.fasta.gz", "proteomes/contaminants.fasta")
SAME_PPM = 0.2
"""The rounding of an m/z that a converter wrote with four decimals, or as a 32-bit float."""


class Twins(NamedTuple):
    raw: str
    mzml: str
    precursor_tol: str = "10ppm"
    fragment_tol: str = "20ppm"


TWINS = (
    Twins("vendor/sliced-raw.raw.gz", "vendor/sliced-mzml.mzML.gz"),
    Twins("vendor/really_small.raw.gz", "formats/really_small.mzml"),
    Twins("vendor/sliced_ethcd.raw.gz", "vendor/sliced_ethcd.mzML.gz"),
    Twins(
        "vendor/090701-LTQVelos-unittest-01.raw.gz",
        "vendor/090701-LTQVelos-unittest-01-centroid.mzML.gz",
        "2Da",
        "0.5Da",
    ),
)


def largest_ppm(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return the largest difference of two arrays of m/z, or infinity if their lengths differ."""
    return 1e6 * np.abs(ours / theirs - 1).max() if len(ours) == len(theirs) else np.inf


def same_precursors(ours: Spectra, theirs: Spectra) -> bool:
    return (
        list(ours.ids) == list(theirs.ids)
        and np.array_equal(ours.precursor_offsets, theirs.precursor_offsets)
        and np.array_equal(ours.precursor_charge, theirs.precursor_charge)
        and largest_ppm(ours.precursor_mz, theirs.precursor_mz) < SAME_PPM
    )


def matches(path: Path, twins: Twins, index: Path) -> tuple[set[tuple], set[tuple]]:
    """Return the best match of each spectrum, and the targets among them at 1% FDR."""
    tolerances = {"precursor_tol": twins.precursor_tol, "fragment_tol": twins.fragment_tol}
    result = pepspan.search(path, index=index, store=index.with_name("store"), **tolerances)
    best = {
        (row["spectrum_id"], row["proforma"], row["charge"]): row
        for row in result.psms.to_pylist()
        if row["rank"] == 1
    }
    accepted = {key for key, row in best.items() if row["q_value"] <= 0.01 and not row["is_decoy"]}
    return set(best), accepted


def main() -> int:
    require_data()
    if missing := missing_for_thermo():
        sys.exit(f"Install {missing}.")
    print_header(
        *("File", "MS2 spectra", "Read in", "Precursors differ by", "Peaks differ by"),
        *("Best matches: raw, twin, both", "PSMs at 1%: raw, twin, both"),
    )
    agree = True
    with tempfile.TemporaryDirectory() as folder:
        proteins = [DATA / name for name in PROTEINS]
        index = pepspan.index(Path(folder, "index"), proteins=proteins, enzyme="trypsin/p")
        for twins in TWINS:
            raw, mzml, started = DATA / twins.raw, DATA / twins.mzml, time.perf_counter()
            ours, seconds = read_spectra(raw), time.perf_counter() - started
            theirs = read_spectra(mzml)
            pairs = list(zip(matches(raw, twins, index), matches(mzml, twins, index), strict=True))
            agree &= same_precursors(ours, theirs)
            agree &= all(len(a ^ b) <= MOST_DIFFERENT * len(b) for a, b in pairs)
            print_row(
                [
                    *(f"`{raw.name}`", len(ours), f"{seconds:.1f} s"),
                    f"{largest_ppm(ours.precursor_mz, theirs.precursor_mz):.2f} ppm",
                    f"{largest_ppm(ours.mz, theirs.mz):.2f} ppm",
                    *(f"{len(a)}, {len(b)}, {len(a & b)}" for a, b in pairs),
                ]
            )
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
