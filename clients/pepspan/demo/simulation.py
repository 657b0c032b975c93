"""Simulated proteins and spectra with known answers, for the demo and the tests.

The spectra are simplistic: b and y ions, or c and z ions, of random strength among random peaks.
They show that the software works, and nothing about how well it does on a real instrument.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pepspan_engine.chemistry.genetic_code import CODONS
from pepspan_engine.chemistry.lookup_tables import codon_table
from pepspan_engine.chemistry.masses import PROTON, WATER
from pepspan_engine.runtime.arrays import Floats
from pepspan_server.readers.peptide_notation import parse_peptide, position_masses

# Roughly the percentages of natural proteins.
_RESIDUES = "ACDEFGHIKLMNPQRSTVWY"
_PERCENTAGES = np.array([8, 2, 5, 7, 4, 7, 2, 6, 6, 9, 2, 4, 5, 4, 6, 7, 5, 7, 1, 3])
_ABSENT_SHARE = 0.25
"""The share of precursors whose peptide is in none of the proteins."""


class SimulatedSpectrum(NamedTuple):
    """One simulated spectrum, with its true peptide."""

    proforma: str
    """The true peptide; empty if it is in none of the proteins."""
    charge: int
    precursor_mz: float
    retention_time_s: float
    mz: Floats
    intensity: Floats
    scan_filter: str = ""
    """The Thermo scan filter that the title states; empty for none."""


@dataclass(frozen=True)
class Simulation:
    """Simulated proteins by name, and spectra of their peptides and of others."""

    proteins: dict[str, str]
    spectra: list[SimulatedSpectrum]

    def write_fasta(self, path: Path) -> Path:
        """Write the proteins as FASTA, and return the path."""
        entries = (f">{name} simulated protein\n{text}\n" for name, text in self.proteins.items())
        path.write_text("".join(entries), encoding="ascii")
        return path

    def write_mgf(self, path: Path) -> Path:
        """Write the spectra as MGF, and return the path.

        Each spectrum's true peptide is its `SEQ`, which a search does not read.
        """
        lines = ["COM=Simulated spectra, not measurements"]
        for number, spectrum in enumerate(self.spectra):
            lines += [
                "BEGIN IONS",
                f"TITLE=simulated.{number} {spectrum.scan_filter}".rstrip(),
                f"PEPMASS={spectrum.precursor_mz:.6f}",
                f"CHARGE={spectrum.charge}+",
                f"RTINSECONDS={spectrum.retention_time_s:.1f}",
                *([f"SEQ={spectrum.proforma}"] if spectrum.proforma else []),
                *map("{:.5f} {:.1f}".format, spectrum.mz, spectrum.intensity),
                "END IONS",
            ]
        path.write_text("\n".join(lines) + "\n", encoding="ascii")
        return path


def simulate(seed: int, proteins: int, spectra: int) -> Simulation:
    """Return random proteins, and HCD-like spectra of tryptic peptides, most of them theirs."""
    random = np.random.default_rng(seed)
    return simulate_with(
        random, proteins, spectra, lambda peptide: [simulate_spectrum(random, peptide)]
    )


def simulate_with(
    random: np.random.Generator,
    proteins: int,
    precursors: int,
    measure: Callable[[str], list[SimulatedSpectrum]],
) -> Simulation:
    """Return random proteins, and the spectra that `measure` makes of each random peptide."""
    known, absent = ([random_protein(random) for _ in range(n)] for n in (proteins, 50))
    pools = [tryptic_peptides(known), tryptic_peptides(absent)]
    simulated = []
    for _ in range(precursors):
        is_absent = random.random() < _ABSENT_SHARE
        for spectrum in measure(pools[is_absent][random.integers(len(pools[is_absent]))]):
            simulated.append(spectrum._replace(proforma="") if is_absent else spectrum)
    return Simulation({f"SIM{i + 1:04}": text for i, text in enumerate(known)}, simulated)


def random_protein(random: np.random.Generator) -> str:
    """Return a random protein with roughly natural residue frequencies."""
    letters = random.choice(list(_RESIDUES), random.integers(150, 600), p=_PERCENTAGES / 100)
    return "M" + "".join(letters)


def tryptic_peptides(proteins: list[str]) -> list[str]:
    """Return the proteins' fully cleaved tryptic peptides of 7 to 25 residues."""
    pieces = (piece for text in proteins for piece in re.split(r"(?<=[KR])(?!P)", text))
    return [piece for piece in pieces if 7 <= len(piece) <= 25]


def simulate_spectrum(
    random: np.random.Generator, sequence: str, quality: float | None = None
) -> SimulatedSpectrum:
    """Return an HCD-like spectrum of a peptide. `quality`, up to 1, sets how many ions appear.

    Every cysteine is alkylated, and the first methionine may be oxidised.
    """
    names = ["Carbamidomethyl" if letter == "C" else "" for letter in sequence]
    if "M" in sequence and random.random() < 0.3:
        names[sequence.index("M")] = "Oxidation"
    proforma = "".join(r + (n and f"[{n}]") for r, n in zip(sequence, names, strict=True))
    masses = residues_of(proforma)[1]
    neutral_mass, charge = masses.sum() + WATER, 2 + int(len(sequence) > random.uniform(13, 25))

    quality, prefixes = quality or random.uniform(0.35, 1.0), masses.cumsum()[:-1]
    b_ions = prefixes[random.random(len(prefixes)) < 0.5 * quality] + PROTON
    y_ions = neutral_mass - prefixes[random.random(len(prefixes)) < 0.95 * quality] + PROTON
    noise = random.uniform(100, min(neutral_mass, 1500), random.integers(30, 90))
    return measure_peaks(random, proforma, charge, [(b_ions, 8.0), (y_ions, 9.0), (noise, 7.0)])


def measure_peaks(
    random: np.random.Generator, proforma: str, charge: int, kinds: list[tuple[Floats, float]]
) -> SimulatedSpectrum:
    """Return a peptide's spectrum with measurement errors and a retention time.

    Each of `kinds` holds exact m/z values, and the mean logarithm of their intensities.
    """
    sequence, masses = residues_of(proforma)
    neutral_mass, (mz, intensity) = masses.sum() + WATER, with_errors(random, kinds)
    hydrophobicity = sum(letter in "FILMVWY" for letter in sequence)
    return SimulatedSpectrum(
        proforma=proforma,
        charge=charge,
        precursor_mz=(neutral_mass / charge + PROTON) * (1 + random.normal(1e-6, 2e-6)),
        retention_time_s=600 + 300 * hydrophobicity + random.uniform(0, 400),
        mz=mz,
        intensity=intensity,
    )


def with_errors(
    random: np.random.Generator, kinds: list[tuple[Floats, float]]
) -> tuple[Floats, Floats]:
    """Return the m/z and intensities of all kinds of peak, in order of m/z."""
    mz = np.concatenate([exact for exact, _ in kinds])
    mz *= 1 + random.normal(0, 4e-6, len(mz))
    strength = np.concatenate([np.full(len(exact), mean) for exact, mean in kinds])
    intensity, order = random.lognormal(strength, 0.8), np.argsort(mz)
    return mz[order], intensity[order]


def residues_of(proforma: str) -> tuple[str, Floats]:
    """Return the bare sequence, and the masses of its residues with their modifications."""
    if (peptide := parse_peptide(proforma)) is None:
        raise ValueError(f'"{proforma}" is not a peptide with known residues and modifications')
    return peptide.sequence, position_masses(*peptide)[1:-1]


def back_translate(random: np.random.Generator, protein: str) -> str:
    """Return DNA that encodes the protein, with codons chosen at random."""
    table = codon_table(1)
    choices = (np.flatnonzero(table == ord(letter)) for letter in protein)
    return "".join(CODONS[random.choice(codons)] for codons in choices)


def random_dna(random: np.random.Generator, length: int) -> str:
    """Return DNA of uniformly random bases."""
    return np.frombuffer(b"ACGT", np.uint8)[random.integers(4, size=length)].tobytes().decode()


def with_intron(random: np.random.Generator, coding: str, at: int, length: int) -> str:
    """Return `coding` with a random GT-AG intron of that length inserted after `at` bases."""
    return f"{coding[:at]}GT{random_dna(random, length - 4)}AG{coding[at:]}"


def reverse_complement(dna: str) -> str:
    """Return the other strand of the DNA."""
    return dna.translate(str.maketrans("ACGT", "TGCA"))[::-1]


def add_unlisted_genes(simulation: Simulation, seed: int, genes: int) -> tuple[Simulation, str]:
    """Return the simulation with spectra of peptides across introns, and a genome that has them.

    Their genes are not among the proteins, as if the annotation had missed them.
    """
    random, pieces, spectra = np.random.default_rng([seed, 1]), [], list[SimulatedSpectrum]()
    while len(spectra) < genes:
        protein = random_protein(random)[:120]
        for peptide in [each for each in tryptic_peptides([protein])[1:-1] if len(each) >= 12][:1]:
            at = 3 * protein.index(peptide) + int(random.integers(15, 3 * len(peptide) - 14))
            gene = with_intron(
                random, back_translate(random, protein + "*"), at, int(random.integers(60, 600))
            )
            pieces += [
                random_dna(random, 100),
                reverse_complement(gene) if len(spectra) % 2 else gene,
            ]
            spectra.append(simulate_spectrum(random, peptide, quality=random.uniform(0.8, 1.0)))
    return Simulation(simulation.proteins, simulation.spectra + spectra), "".join(pieces)
