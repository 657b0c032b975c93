"""Score simulated CID/ETD and HCD/ETD pairs together and apart. No real pairs are at hand.

The first table counts precursors whose true peptide is accepted at 1% FDR, by E-value. The second
searches the same pairs against other random proteins, where every hit is wrong, and compares the
hits with what the E-values predict, as `benchmarks.calibration` does.
"""

import math
import tempfile
from pathlib import Path

import numpy as np

import pepspan
from benchmarks.calibration import THRESHOLDS
from benchmarks.commands import print_header, print_row
from benchmarks.simulated_etd import simulate_pairs
from pepspan.demo.simulation import Simulation, simulate
from pepspan_server.store.hit_store import accepted

PROTEINS, PAIRS = 3000, 3000
SETTINGS = {
    "rescoring": "none",
    "precursor_tol": "1.5Da",
    "isotope_errors": 0,
    "correct_precursors": "off",
}


def identified(simulation: Simulation, index: Path, folder: Path) -> dict[str, tuple[int, int]]:
    """Return for each way to search how many precursors get a correct and a wrong peptide."""
    spectra, counts = simulation.spectra, {}
    ways = {
        "Collision alone": (spectra[::2], "off", 1),
        "ETD alone": (spectra[1::2], "off", 1),
        "Both, apart": (spectra, "off", 2),
        "Summed": (spectra, "auto", 2),
    }
    for way, (own, pairs, per_precursor) in ways.items():
        mgf = Simulation({}, own).write_mgf(folder / "run.mgf")
        result = pepspan.search(mgf, index=index, store=folder / "store", pairs=pairs, **SETTINGS)
        right, wrong = set(), set()
        for psm in accepted(result.psms, 0.01).to_pylist():
            row = psm["spectrum_index"]
            is_right = psm["proforma"].replace("I", "L") == own[row].proforma.replace("I", "L")
            (right if is_right else wrong).add(row // per_precursor)
        counts[way] = len(right), len(wrong)
    return counts


def chance_hits(simulation: Simulation, index: Path, folder: Path) -> list[tuple[int, float]]:
    """Return the hits seen and expected at each threshold, in an index of unrelated proteins."""
    mgf = simulation.write_mgf(folder / "run.mgf")
    psms = pepspan.search(mgf, index=index, store=folder / "store", **SETTINGS).psms
    evalues = np.where(psms["is_decoy"], np.inf, psms["evalue"])
    return [
        (np.count_nonzero(evalues <= x), len(evalues) * (1 - math.exp(-2 * x)) / 2)
        for x in THRESHOLDS
    ]


def main() -> None:
    kinds = {"Simulated CID/ETD, ion trap": True, "Simulated HCD/ETD, accurate": False}
    simulations = {name: simulate_pairs(1, PROTEINS, PAIRS, trap) for name, trap in kinds.items()}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def index_of(simulation: Simulation) -> Path:
            place = Path(tempfile.mkdtemp(dir=folder))
            return pepspan.index(place / "index", proteins=simulation.write_fasta(place / "p.fa"))

        rows = {name: identified(s, index_of(s), folder) for name, s in simulations.items()}
        print_header(f"Right (wrong) of {PAIRS:,}", *next(iter(rows.values())))
        for name, counts in rows.items():
            print_row([name, *(f"{right:,} ({wrong})" for right, wrong in counts.values())])

        print()
        print_header("Seen / expected", *(f"E ≤ {threshold}" for threshold in THRESHOLDS))
        unrelated = index_of(simulate(2, PROTEINS, 0))
        for name, simulation in simulations.items():
            hits = chance_hits(simulation, unrelated, folder)
            print_row([name, *(f"{n:,} / {due:,.0f} = {n / due:.2f}" for n, due in hits)])


if __name__ == "__main__":
    main()
