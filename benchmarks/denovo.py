"""Sequence Jurkat without a database. A file name may be given for the calibration plot."""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pepspan
from benchmarks.commands import print_header, print_row, run_pepspan
from benchmarks.datasets import DATASETS, require_data
from pepspan_engine.chemistry.masses import RESIDUE_MASSES, nominal
from pepspan_engine.chemistry.unimod import look_up

JURKAT = DATASETS["jurkat"]
LENGTHS = ((7, 8), (9, 10), (11, 12), (13, 14), (7, 14), (15, 16), (17, 18), (19, 20))
BIN_EDGES = np.linspace(0, 1, 11)
_PIECE = re.compile(r"\[\d+\]|[A-Z](?:\[\D[^\]]*\])?")


def pieces(peptide: str) -> list[tuple[int, int, str]]:
    """Return the nominal masses before and after each residue or gap, and the residue."""
    found, mass = [], 0
    for piece in _PIECE.findall(peptide.replace("I", "L")):
        if piece[0] == "[":
            width, piece = int(piece[1:-1]), ""
        else:
            width = nominal(
                RESIDUE_MASSES[piece[0]] + (look_up(piece[2:-1]).mass if piece[1:] else 0)
            )
        found.append((mass, mass := mass + width, piece))
    return found


def is_correct(gapped: str, truth: str) -> bool:
    """Return whether every fragmentation site and every named residue is the true peptide's."""
    true = pieces(truth)
    true_sites = {end for _, end, _ in true}
    return all(each in true if each[2] else each[1] in true_sites for each in pieces(gapped))


def evaluate(store: Path) -> tuple[list[dict], np.ndarray]:
    """Return each spectrum's results, and (probability, is a site) of profiles up to length 14."""
    rows = pepspan.sql(
        store,
        """WITH profiled AS (SELECT spectrum_index, list([nominal_mass, probability]) AS profile
                         FROM profiles GROUP BY ALL)
           SELECT p.proforma AS truth, length(p.sequence) AS length, d.proforma, gapped, profile
           FROM psms p LEFT JOIN (FROM denovo WHERE rank = 1) d USING (spectrum_index)
           LEFT JOIN profiled USING (spectrum_index)
           WHERE q_value <= 0.01 AND NOT is_decoy AND p.charge = 2""",
    ).to_pylist()
    points = []
    for row in rows:
        parts = pieces(row["gapped"] or "")
        row["exact"] = row["proforma"] == row["truth"].replace("I", "L")
        # As in Kim's figure 4.6, a gapped peptide of fewer than 5 parts counts as wrong.
        row["correct"] = len(parts) >= 5 and is_correct(row["gapped"], row["truth"])
        row["parts"], row["named"] = len(parts), sum(bool(part[2]) for part in parts)
        true_sites = {end for _, end, _ in pieces(row["truth"])}
        points += [
            (p, mass in true_sites) for mass, p in row["profile"] or () if row["length"] <= 14
        ]
    return rows, np.array(points)


def draw(points: np.ndarray, path: Path) -> None:
    bins = np.clip(np.digitize(points[:, 0], BIN_EDGES) - 1, 0, len(BIN_EDGES) - 2)
    said, seen = (np.bincount(bins, column) / np.bincount(bins) for column in points.T)
    print_header("Mean probability", *(f"{each:.2f}" for each in said))
    print_row(["True sites", *(f"{each:.2f}" for each in seen)])
    axes = (figure := Figure(figsize=(4, 4), layout="constrained")).subplots()
    axes.plot([0, 1], [0, 1], color="0.7", linewidth=1)
    axes.plot(said, seen, "o-")
    axes.set(xlabel="Probability in the profile", ylabel="Share that are true fragmentation sites")
    axes.set_title(f"{len(points):,} masses of Jurkat spectra", fontsize="medium")
    figure.savefig(path, dpi=110)


def main() -> None:
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        index, store = Path(scratch, "index"), Path(scratch, "store")
        run_pepspan("index", index, "--proteins", JURKAT.proteins, *JURKAT.index_flags)
        run_pepspan(
            "search", JURKAT.spectra, "--index", index, "--store", store, *JURKAT.search_flags
        )
        cost = run_pepspan("denovo", JURKAT.spectra, "--store", store, *JURKAT.search_flags)
        rows, points = evaluate(store)
    print(f"All spectra in {cost.wall_s:.0f} s and {cost.peak_mb:.0f} MB\n")
    print_header("Length", "Spectra", "Exact", "Gapped correct", "Gapped length", "Residues named")
    for shortest, longest in LENGTHS:
        own = [row for row in rows if shortest <= row["length"] <= longest]
        exact, correct, parts, named = (
            np.mean([row[n] for row in own]) for n in ("exact", "correct", "parts", "named")
        )
        print_row(
            [
                f"{shortest}-{longest}",
                len(own),
                f"{exact:.0%}",
                f"{correct:.0%}",
                f"{parts:.1f}",
                f"{named:.1f}",
            ]
        )
    print()
    draw(points, Path(sys.argv[1] if sys.argv[1:] else "profile-calibration.png"))


if __name__ == "__main__":
    main()
