"""How often placed phosphates are right, on simulated spectra whose sites are known."""

from itertools import pairwise
from pathlib import Path

import numpy as np

import pepspan
from benchmarks.commands import THREADS, print_header, print_row
from benchmarks.datasets import DATA
from benchmarks.simulated_sites import simulate_phosphopeptides
from pepspan.demo.simulation import SimulatedSpectrum, Simulation, residues_of
from pepspan_engine.chemistry.masses import PHOSPHATE, PROTON, WATER
from pepspan_engine.scoring.phospho_network import IONS
from pepspan_engine.training.labels import MatchedIons
from pepspan_server.readers.ion_tables import read_ion_table
from pepspan_server.readers.peptide_notation import parse_peptide

SPECTRA = 3000
_BINS = (0.0, 0.5, 0.75, 0.9, 0.99, 1.01)
_NAMES = {0: "", 16: "[Oxidation]", 57: "[Carbamidomethyl]", 80: "[Phospho]"}
_PLACED_BY_CHOICE = """
    SELECT DISTINCT spectrum_index, sequence, peptide_position, probability, flr FROM sites
    WHERE q_value <= 0.01 AND modification = 'Phospho'
    QUALIFY is_placed AND NOT bool_and(is_placed) OVER (PARTITION BY spectrum_index, rank)"""


def from_matched_ions(seed: int) -> Simulation:
    """Simulate from real, thinned ions of sequences that the network was not trained on."""
    random, folder = np.random.default_rng(seed), DATA / "training/phospho"
    training, unseen = (
        read_ion_table(folder / f"Inten_{n}-RPE1_DDA.zip") for n in ("Holdout", "Test")
    )
    known = {each.label.sequence for each in training.spectra}
    usable = [
        each
        for each in unseen.spectra
        if PHOSPHATE in each.label.shifts and each.label.sequence not in known
        if not each.label.shifts[0] and 7 <= len(each.label.sequence) <= 30
    ]
    chosen = [usable[i] for i in random.permutation(len(usable))[:SPECTRA]]
    proteins = {f"SIM{i}": each.label.sequence for i, each in enumerate(chosen)}
    return Simulation(proteins, [_in_noise(random, each) for each in chosen])


def _in_noise(random: np.random.Generator, ions: MatchedIons) -> SimulatedSpectrum:
    sequence, shifts, charge = ions.label
    proforma = "".join(r + _NAMES[round(s)] for r, s in zip(sequence, shifts[1:-1], strict=True))
    masses, kept_share, peaks = residues_of(proforma)[1], random.uniform(0.4, 1.0), []
    for (name, size), intensity in ions.intensity.items():
        if (ion := IONS.get(name)) and random.random() < kept_share:
            residues = masses[-size:] if ion.is_suffix else masses[:size]
            peaks.append(((residues.sum() + ion.offset) / ion.charge + PROTON, intensity))
    count, total = random.integers(40, 120), masses.sum() + WATER
    # Noise where peptide fragments could lie meets an ion far more often than even noise does.
    noise = random.integers(140, min(total, 1500), count) * 1.0005 + random.normal(0, 0.03, count)
    peaks += zip(noise, random.lognormal(1.8, 0.8, count), strict=True)
    mz, intensities = np.array(sorted(peaks)).T
    mz *= 1 + random.normal(0, 4e-6, len(mz))
    return SimulatedSpectrum(proforma, charge, total / charge + PROTON, 0, mz, 100 * intensities)


def evaluate(name: str, simulation: Simulation, folder: Path) -> None:
    """Print how often sites are correct, among the PSMs whose sequence is correct."""
    folder.mkdir()
    pepspan.search(
        simulation.write_mgf(folder / "run.mgf"),
        index=pepspan.index(
            folder / "index", proteins=simulation.write_fasta(folder / "p.fa"), enzyme="trypsin/p"
        ),
        store=folder / "store",
        var_mods=["Oxidation@M", "Phospho@S,T,Y"],
        max_mods=3,
        activation="hcd",
        fragment_tol="20ppm",
        threads=THREADS,
    )
    rows = []
    for site in pepspan.sql(folder / "store", _PLACED_BY_CHOICE).to_pylist():
        truth = parse_peptide(simulation.spectra[site["spectrum_index"]].proforma)
        if truth and truth.sequence.replace("I", "L") == site["sequence"].replace("I", "L"):
            is_correct = abs(truth.shifts[site["peptide_position"]] - PHOSPHATE) < 0.01
            rows.append((site["probability"], site["flr"], is_correct))
    probability, flr, correct = np.array(rows, float).T
    for low, high in pairwise(_BINS):
        own = (probability >= low) & (probability < high)
        shares = (f"{each[own].mean():.1%}" for each in (probability, correct))
        print_row([name, f"probability {low:g} to {min(high, 1):g}", int(own.sum()), *shares])
    for rate in (0.01, 0.05):
        own = flr <= rate
        shares = (f"{each:.1%}" for each in (1 - flr[own].max(initial=0), correct[own].mean()))
        print_row([name, f"`flr` up to {rate:g}", int(own.sum()), *shares])


def calibrate(folder: Path) -> None:
    print_header("Simulated from", "Placed sites", "Number", "Expected right", "Right")
    evaluate("Random ions", simulate_phosphopeptides(1, 300, SPECTRA), folder / "random")
    evaluate("Real ions", from_matched_ions(1), folder / "real")
