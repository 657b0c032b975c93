"""Measure template-free recalibration on real ion-trap spectra, as they are and miscalibrated.

The first table has the errors of the b and y ions of labelled spectra. Each ion keeps the peak
that it has in the file, so the labels play no part in the correction. The second has the PSMs of
the yeast run at 1% FDR, and in brackets those with an E-value up to 0.01, a steadier count.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import pepspan
from benchmarks.commands import print_header, print_row
from benchmarks.datasets import DATA, DATASETS, require_data
from pepspan_engine.chemistry.masses import PROTON, WATER
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.recalibration import find_drift
from pepspan_engine.training.examples import Examples, make_examples
from pepspan_indexer.settings import IndexSettings
from pepspan_server.readers import read_spectra
from pepspan_server.readers.labelled import read_labelled
from pepspan_server.store.hit_store import accepted

LABELLED = (
    "pride_cluster_small.mgf.gz",
    "pride_export_2017.mgf.gz",
    "spectra_400.0_4.0.mgf.gz",
    "nist-bsa_consensus.msp.gz",
)
ERRORS = {
    "None": (0.0, 0.0),
    "+0.15 Da": (0.15, 0.0),
    "+0.3 Da": (0.3, 0.0),
    "-0.3 Da": (-0.3, 0.0),
    "+400 ppm": (0.0, 400e-6),
    "-0.1 Da -300 ppm": (-0.1, -300e-6),
}
MODES = ("off", "auto", "always")
STRONG_PEAKS = 50


def miscalibrated(spectra: Spectra, error: str) -> Spectra:
    offset, slope = ERRORS[error]
    return replace(spectra, mz=spectra.mz * (1 + slope) + offset)


def labelled_ions(examples: Examples) -> tuple[Ints, Ints, Floats]:
    """Return the spectrum, the strong peak and the calculated m/z of each b and y ion seen."""
    spectra, found = examples.spectra, []
    for row, ladder in enumerate(examples.ladders):
        peaks = np.arange(*spectra.peak_offsets[row : row + 2])
        peaks = peaks[np.argsort(-spectra.intensity[peaks])[:STRONG_PEAKS]]
        prefixes, total = ladder.prefix_mass[1:-1], ladder.prefix_mass[-1] + WATER
        ions = np.concatenate([prefixes, total - prefixes]) + PROTON
        is_near = np.abs(spectra.mz[peaks] - ions[:, None]) <= 0.5
        seen = is_near.any(axis=1)
        found.append((np.full(seen.sum(), row), peaks[is_near.argmax(axis=1)[seen]], ions[seen]))
    rows, peaks, ions = map(np.concatenate, zip(*found, strict=True))
    return rows, peaks, ions


def print_fragment_errors() -> None:
    print_header("RMS error, Da", "Added error", *MODES, "Corrected by auto")
    for name in LABELLED:
        fixed = resolve(IndexSettings, {}).fixed_mods
        examples = make_examples(*read_labelled(DATA / "training/trap" / name), fixed)[0]
        rows, peaks, ions = labelled_ions(examples)
        for error in ("None", "+400 ppm"):
            spectra = miscalibrated(examples.spectra, error)
            first, end = spectra.peak_offsets[:-1], spectra.peak_offsets[1:]
            always = find_drift(spectra.mz, spectra.intensity, first, end, (0.0, 0.0))
            auto, mz = always.where_significant(), spectra.mz[peaks]
            corrected = [mz, *(mz * (1 - d.slope[rows]) - d.offset[rows] for d in (auto, always))]
            cells = (f"{np.sqrt(np.mean((each - ions) ** 2)):.3f}" for each in corrected)
            share = np.mean((auto.offset != 0) | (auto.slope != 0))
            print_row([f"{name} ({len(spectra)})", error, *cells, f"{share:.1%}"])


def write_mgf(spectra: Spectra, path: Path) -> Path:
    lines = []
    for row in range(len(spectra)):
        precursors, peaks = (
            slice(*offsets[row : row + 2])
            for offsets in (spectra.precursor_offsets, spectra.peak_offsets)
        )
        charges = " and ".join(f"{z}+" for z in spectra.precursor_charge[precursors] if z)
        time, scan = spectra.retention_time_s[row], spectra.scan[row]
        lines += ["BEGIN IONS", f"PEPMASS={spectra.precursor_mz[precursors][0]}"]
        lines += [f"CHARGE={charges}"] if charges else []
        lines += [] if np.isnan(time) else [f"RTINSECONDS={time}"]
        lines += [f"SCANS={scan}"] if scan >= 0 else []
        lines += [*map("{} {}".format, spectra.mz[peaks], spectra.intensity[peaks]), "END IONS"]
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
    return path


def print_identifications(folder: Path) -> None:
    yeast = DATASETS["yeast"]
    index = pepspan.index(folder / "index", proteins=yeast.proteins, enzyme="trypsin/p")
    spectra = read_spectra(yeast.spectra)
    print_header("Error added to the yeast run", *MODES)
    for error in ERRORS:
        mgf, cells = write_mgf(miscalibrated(spectra, error), folder / "run.mgf"), []
        for mode in MODES:
            psms = pepspan.search(
                mgf,
                index=index,
                store=folder / "store",
                precursor_tol=yeast.precursor_tol,
                isotope_errors=yeast.isotope_errors,
                recalibrate=mode,
                correct_precursors="off",
            ).psms
            confident = np.count_nonzero(np.where(psms["is_decoy"], np.inf, psms["evalue"]) <= 0.01)
            cells.append(f"{len(accepted(psms, 0.01))} ({confident})")
        print_row([error, *cells])


def main() -> None:
    require_data()
    print_fragment_errors()
    print()
    with tempfile.TemporaryDirectory() as folder:
        print_identifications(Path(folder))


if __name__ == "__main__":
    main()
