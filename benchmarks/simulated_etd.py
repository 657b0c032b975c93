"""Simulated ETD spectra, pairs and ion-trap read-outs, for benchmarks and tests."""

import numpy as np

from pepspan.demo.simulation import (
    SimulatedSpectrum,
    Simulation,
    residues_of,
    simulate_spectrum,
    simulate_with,
    with_errors,
)
from pepspan_engine.chemistry.masses import AMMONIA, HYDROGEN, PROTON, WATER
from pepspan_engine.runtime.arrays import Floats


def simulate_etd_spectrum(
    random: np.random.Generator, of: SimulatedSpectrum, quality: float | None = None
) -> SimulatedSpectrum:
    """Return an accurate ETD-like spectrum of the same precursor, which dwarfs its fragments."""
    sequence, masses = residues_of(of.proforma)
    quality, total = quality or random.uniform(0.35, 1.0), masses.sum() + WATER
    prefixes = masses.cumsum()[:-1][[letter != "P" for letter in sequence[1:]]]

    def some(ions: Floats, share: float) -> Floats:
        return ions[random.random(len(ions)) < share * quality] + PROTON

    c_ions, z_ions = prefixes + AMMONIA, total - prefixes - AMMONIA + HYDROGEN
    main = np.concatenate([some(c_ions, 0.7), some(z_ions, 0.85)])
    minor = np.concatenate([some(c_ions - HYDROGEN, 0.2), some(z_ions + HYDROGEN, 0.35)])
    whole = total + of.charge * PROTON - np.array([[0.0], [AMMONIA]])
    precursors = (whole / np.arange(1, of.charge + 1)).ravel()
    noise = random.uniform(100, min(total, 1500), random.integers(30, 90))
    mz, intensity = with_errors(
        random, [(main, 8.5), (minor, 7.8), (precursors, 11.0), (noise, 7.0)]
    )
    return of._replace(mz=mz, intensity=intensity)


def read_out(
    random: np.random.Generator, spectrum: SimulatedSpectrum, activation: str, in_trap: bool
) -> SimulatedSpectrum:
    """Return the spectrum with its acquisition stated, and a trap's mass errors if `in_trap`."""
    mz = spectrum.mz + random.normal(0, 0.1 * in_trap, len(spectrum.mz))
    analyser = "ITMS" if in_trap else "FTMS"
    scan_filter = f"{analyser} + c NSI d Full ms2 {spectrum.precursor_mz:.2f}@{activation}30.00"
    return spectrum._replace(mz=mz, scan_filter=scan_filter)


def simulate_pairs(
    seed: int, proteins: int, pairs: int, in_trap: bool, quality: tuple[float, float] = (0.1, 0.6)
) -> Simulation:
    """Simulate as `simulate` does, with an ETD-like spectrum after each collision spectrum.

    Each of the two draws its own quality. They are poor, or either alone would be enough.
    """
    random = np.random.default_rng([seed, 2])

    def measure(peptide: str) -> list[SimulatedSpectrum]:
        first = simulate_spectrum(random, peptide, random.uniform(*quality))
        second = simulate_etd_spectrum(random, first, random.uniform(*quality))
        return [
            read_out(random, first, "cid" if in_trap else "hcd", in_trap),
            read_out(random, second, "etd", in_trap),
        ]

    return simulate_with(random, proteins, pairs, measure)
