"""Simulated chimeric spectra: real Jurkat spectra of near precursor m/z, added up.

Each mixture has three to six spectra, whose summed intensities lie within a factor of 10. Its
window is centred on the precursor that the file states. Its simulated MS1 scan holds their
envelopes among those of unrelated ions, and is left out of a second search.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pepspan
from benchmarks import entrapment
from benchmarks.commands import print_header, print_row, run_pepspan
from benchmarks.datasets import DATASETS, require_data
from benchmarks.simulated_ms1 import Scan, write_mzml
from pepspan_engine.chemistry.masses import ISOTOPE_STEP
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.spectra.batch import Spectra
from pepspan_server.readers import read_spectra

JURKAT = DATASETS["jurkat"]
MIXTURES, WIDTHS = 400, (4, 18)
_UNRELATED_IONS_PER_MZ, _MS1_PPM, _SAME_PEAK_PPM = 2, 2.0, 10.0


class Mixture(NamedTuple):
    """Rows of the real run, of which the first is the stated one, and the amount of each."""

    rows: Ints
    amounts: Floats


def choose_mixtures(random: np.random.Generator, spectra: Spectra, width: float) -> list[Mixture]:
    """Return mixtures in which no spectrum occurs twice."""
    mz, is_free, mixtures = spectra.precursor_mz, np.ones(len(spectra), bool), list[Mixture]()
    for stated in random.permutation(len(spectra)):
        near = np.flatnonzero(is_free & (np.abs(mz - mz[stated]) < width / 2))
        count = random.integers(3, 7)
        if is_free[stated] and len(near) >= count and len(mixtures) < MIXTURES:
            rows = np.append(stated, random.choice(near[near != stated], count - 1, replace=False))
            is_free[rows] = False
            mixtures.append(Mixture(rows, 10 ** random.uniform(6, 7, count)))
    return mixtures


def scans_of(
    random: np.random.Generator, spectra: Spectra, mixtures: list[Mixture], width: float
) -> Iterator[Scan]:
    """Yield an MS1 and an MS2 scan for each mixture. They have no times."""
    for rows, amounts in mixtures:
        mz, charge = spectra.precursor_mz[rows], spectra.precursor_charge[rows].astype(int)
        count = round(_UNRELATED_IONS_PER_MZ * (width + 4))
        ions = (
            np.append(mz, mz[0] + (width + 4) * random.uniform(-0.5, 0.5, count)),
            np.append(charge, random.choice([1, 2, 2, 3], count)),
            np.append(amounts, 10 ** random.uniform(5, 6.5, count)),
        )
        yield Scan(np.nan, *_merged(*_envelopes(random, *ions)), "FTMS + c Full ms")
        own = spectra.take(rows)
        factor = amounts / np.add.reduceat(own.intensity, own.peak_offsets[:-1])
        peaks = _merged(own.mz, own.intensity * np.repeat(factor, np.diff(own.peak_offsets)))
        yield Scan(np.nan, *peaks, "FTMS + c Full ms2 0@hcd30", (mz[0], charge[0]), width)


def _envelopes(
    random: np.random.Generator, mz: Floats, charge: Ints, amount: Floats
) -> tuple[Floats, Floats]:
    isotope = np.arange(4)[:, None]
    shares = (mz * charge / 1800) ** isotope / np.array([[1], [1], [2], [6]])
    heights = amount * shares / shares.sum(axis=0) * random.lognormal(0, 0.2, shares.shape)
    error = random.normal(0, _MS1_PPM * 1e-6, shares.shape)
    return ((mz + isotope * ISOTOPE_STEP / charge) * (1 + error)).ravel(), heights.ravel()


def _merged(mz: Floats, intensity: Floats) -> tuple[Floats, Floats]:
    """Return the peaks in order, with those that no instrument would part as one."""
    mz, intensity = mz[order := np.argsort(mz)], intensity[order]
    peak = np.cumsum(np.diff(mz, prepend=0) > mz * _SAME_PEAK_PPM * 1e-6) - 1
    total = np.bincount(peak, intensity)
    return np.bincount(peak, mz * intensity) / total, total


def accepted_pairs(store: Path) -> set[tuple[int, str]]:
    """Return the spectrum and sequence of each accepted PSM of the latest search."""
    query = """SELECT spectrum_index, replace(sequence, 'I', 'L') FROM psms
               WHERE search_id = (SELECT max(search_id) FROM searches)
               AND q_value <= 0.01 AND NOT is_decoy"""
    return set(zip(*pepspan.sql(store, query).to_pydict().values(), strict=True))


def main() -> None:
    require_data()
    spectra, random = read_spectra(JURKAT.spectra), np.random.default_rng(1)
    print_header(
        *("Window", "MS1", "Mixed in", "Plain search finds", "With the switch"),
        *("Peptides added", "False among them"),
    )
    with tempfile.TemporaryDirectory() as name:
        folder, store = Path(name), Path(name) / "store"
        real = entrapment.search(JURKAT, folder)
        sequence_of = dict(accepted_pairs(store))
        trap = entrapment.write_shuffled(JURKAT.proteins, 1, folder / "trap.fasta")
        both = entrapment.build_index(JURKAT, folder, trap)
        for width in WIDTHS:
            mixtures = choose_mixtures(random, spectra, width)
            scans = list(scans_of(random, spectra, mixtures, width))
            truth = {
                (number, sequence_of[row])
                for number, mixture in enumerate(mixtures)
                for row in mixture.rows.tolist()
                if row in sequence_of
            }
            for ms1, own in (("simulated", scans), ("none", scans[1::2])):
                run, found = write_mzml(folder / "mixed.mzML", own), []
                for flags in ([], ["--second-peptides"]):
                    places = ("--index", folder / "index", "--store", store)
                    run_pepspan("search", run, *places, *JURKAT.search_flags, *flags)
                    found.append(f"{len(accepted_pairs(store) & truth) / len(truth):.0%}")
                entrapped, added = entrapment.counts(store, entrapment.IS_SECOND)
                false = f"{entrapment.false_share(entrapped, added, real, both):.1%}"
                print_row([f"{width} m/z", ms1, len(truth), *found, added, false])


if __name__ == "__main__":
    main()
