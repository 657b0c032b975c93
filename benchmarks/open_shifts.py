"""Known answers of an open search: modifications that a narrow search finds, left undeclared.

A narrow search of jurkat with Carbamidomethyl@C, Oxidation@M and Phospho@S,T,Y gives the answers,
which are thus model-labelled. The open search declares none of the three, and has shuffled proteins
as entrapment. A PSM is back if it is accepted with the answer's sequence and the mass of its one
modification. `--every N` takes every Nth spectrum, but all of the depositor's phosphopeptides.
"""

import argparse
import gzip
import re
import tempfile
from pathlib import Path
from typing import Any

import pepspan
from benchmarks.commands import run_pepspan, table
from benchmarks.datasets import DATASETS, require_data
from benchmarks.entrapment import IS_ENTRAPPED, false_share, write_shuffled
from pepspan_engine.chemistry.masses import ISOTOPE_STEP
from pepspan_engine.chemistry.unimod import look_up
from pepspan_indexer.manifest import read_manifest
from pepspan_server.readers.peptide_notation import split_proforma

JURKAT = DATASETS["jurkat"]
MODIFICATIONS = ("Carbamidomethyl", "Oxidation", "Phospho")
_SAME_MASS_DA, _SURE = 0.05, 0.9
_ACCEPTED = f"""SELECT *, precursor_error_ppm * calculated_mass / 1e6 AS error,
    {IS_ENTRAPPED} AS is_entrapped
    FROM psms AS peptides WHERE q_value <= {{}} AND NOT is_decoy"""

Row = dict[str, Any]


def write_sample(every: int, path: Path) -> Path:
    titles = set(re.findall("TITLE=.*", JURKAT.spectra.with_name("phospho.mgf").read_text()))
    with gzip.open(JURKAT.spectra, "rt") as file:
        spectra = re.findall(r"(?s)BEGIN IONS\n.*?END IONS\n", file.read())
    path.write_text(
        "".join(
            text
            for number, text in enumerate(spectra)
            if number % every == 0 or text.split("\n", 2)[1] in titles
        )
    )
    return path


def accepted(store: Path, fdr: float = 0.01) -> dict[int, Row]:
    rows = pepspan.sql(store, _ACCEPTED.format(fdr)).to_pylist()
    return {row["spectrum_index"]: row for row in rows}


def is_back(psm: Row | None, answer: Row, mass: float) -> bool:
    if psm is None or psm["sequence"].replace("I", "L") != answer["sequence"].replace("I", "L"):
        return False
    return any(abs(psm["error"] - n * ISOTOPE_STEP - mass) < _SAME_MASS_DA for n in (0, 1))


def recovery_rows(answers: dict[int, Row], found: dict[int, Row]) -> list[list[object]]:
    """Return a row for each modification, and one for the unmodified peptides."""
    modified = {number: split_proforma(row["proforma"])[1] for number, row in answers.items()}
    rows: list[list[object]] = []
    for name in MODIFICATIONS:
        site_of = {n: own[0][0] for n, own in modified.items() if [m for _, m in own] == [name]}
        back = [n for n in site_of if is_back(found.get(n), answers[n], look_up(name).mass)]
        placed = [(found[n], site_of[n]) for n in back if found[n].get("shift_position")]
        sure = [
            psm["shift_position"] == at for psm, at in placed if psm["shift_probability"] >= _SURE
        ]
        right = sum(psm["shift_position"] == at for psm, at in placed)
        in_range = sum(psm["shift_start"] <= at <= psm["shift_end"] for psm, at in placed)
        counts = len(site_of), len(back), len(placed), right, in_range
        rows.append([name, *counts, f"{sum(sure):,} of {len(sure):,}"])
    plain = [number for number, own in modified.items() if not own]
    back = [n for n in plain if is_back(found.get(n), answers[n], 0.0)]
    return [*rows, ["None", len(plain), len(back), "", "", "", ""]]


def entrapment_rows(store: Path, real_peptides: int, all_peptides: int) -> list[list[object]]:
    """Return the false share of all PSMs, the modified class, and those with a placed shift."""
    kinds = {
        "All": lambda psm: True,
        "`protein modified`": lambda psm: psm["search_class"] == "protein modified",
        "With a placed shift": lambda psm: psm.get("shift_position"),
    }
    by_fdr, rows = [accepted(store, fdr).values() for fdr in (0.01, 0.05)], []
    for name, counts in kinds.items():
        row: list[object] = [name]
        for psms in by_fdr:
            own = [psm["is_entrapped"] for psm in psms if counts(psm)]
            share = false_share(sum(own), len(own), real_peptides, all_peptides)
            row.append(f"{share:.1%} of {len(own):,}")
        rows.append(row)
    return rows


def print_tables(folder: Path) -> None:
    titles = ("Modification", "Answers", "Back", "Placed", "Right residue", "Right range")
    rows = recovery_rows(accepted(folder / "narrow"), accepted(folder / "open"))
    print(table((*titles, f"Right at probability {_SURE}"), rows), end="\n\n")
    sizes = (read_manifest(folder / n).spaces["protein"].peptide_count for n in ("real", "both"))
    print(table(("PSMs", "False at 1%", "False at 5%"), entrapment_rows(folder / "open", *sizes)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, metavar="N")
    every = parser.parse_args().every
    require_data()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run, proteins = write_sample(every, folder / "run.mgf"), f"--proteins={JURKAT.proteins}"
        shuffled = write_shuffled(JURKAT.proteins, 1, folder / "shuffled.fasta")
        run_pepspan("index", folder / "real", proteins, *JURKAT.index_flags)
        bare = ("--enzyme=trypsin/p", "--fixed-mod=none")
        run_pepspan("index", folder / "both", proteins, f"--proteins={shuffled}", *bare)
        for index, store, flags in (
            ("real", "narrow", ("--var-mod=Oxidation@M", "--var-mod=Phospho@S,T,Y")),
            ("both", "open", ("--var-mod=none", "--precursor-tol=-150Da,500Da")),
        ):
            places = ("--index", folder / index, "--store", folder / store)
            run_pepspan("search", run, *places, *JURKAT.search_flags, *flags)
        print_tables(folder)


if __name__ == "__main__":
    main()
