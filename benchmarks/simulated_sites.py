"""Simulated spectra of phosphopeptides whose sites are known. They are as simple as the demo's."""

import numpy as np

from pepspan.demo.simulation import (
    SimulatedSpectrum,
    Simulation,
    measure_peaks,
    random_protein,
    residues_of,
    simulate_spectrum,
    tryptic_peptides,
)
from pepspan_engine.chemistry.masses import PHOSPHORIC_ACID, PROTON, WATER
from pepspan_engine.scoring.phospho_network import TYROSINE_IMMONIUM_MZ


def simulate_phosphopeptides(seed: int, proteins: int, spectra: int) -> Simulation:
    """Return random proteins, and spectra of their peptides, two in three with phosphates."""
    random = np.random.default_rng([seed, 3])
    known = [random_protein(random) for _ in range(proteins)]
    peptides = [each for each in tryptic_peptides(known) if set(each) & set("STY")]
    measures = (simulate_spectrum, simulate_phospho_spectrum, simulate_phospho_spectrum)
    return Simulation(
        {f"SIM{i + 1:04}": text for i, text in enumerate(known)},
        [measures[i % 3](random, str(random.choice(peptides))) for i in range(spectra)],
    )


def simulate_phospho_spectrum(
    random: np.random.Generator, sequence: str, quality: float | None = None
) -> SimulatedSpectrum:
    """One or two of the peptide's S, T and Y are phosphorylated, all with the same chance."""
    free = [at for at, letter in enumerate(sequence) if letter in "STY"]
    sites = random.permutation(free)[: 1 + (random.random() < 0.25)].tolist()
    proforma = "".join(
        letter + "[Phospho]" * (at in sites) + "[Carbamidomethyl]" * (letter == "C")
        for at, letter in enumerate(sequence)
    )
    masses = residues_of(proforma)[1]
    total, charge = masses.sum() + WATER, 2 + int(len(sequence) > random.uniform(13, 25))
    labile = np.cumsum([at in sites and letter != "Y" for at, letter in enumerate(sequence)])
    quality, lability = quality or random.uniform(0.25, 1.0), random.uniform(0.2, 0.8)

    prefixes, kinds = masses.cumsum()[:-1], []
    for ions, share, can_lose in (
        (prefixes, 0.5, labile[:-1] > 0),
        (total - prefixes, 0.95, labile[:-1] < labile[-1]),
    ):
        intact, lost = random.random((2, len(ions))) / (share * quality)
        lost_ions = ions[lost < lability * can_lose] - PHOSPHORIC_ACID
        kinds.append(np.append(ions[intact < 1 - lability * can_lose], lost_ions) + PROTON)
    markers = np.array([(total - PHOSPHORIC_ACID) / charge + PROTON, TYROSINE_IMMONIUM_MZ])
    can_show = np.array([labile[-1] > 0, labile[-1] < len(sites)])
    kinds.append(markers[can_show & (random.random(2) < 0.8)])
    kinds.append(random.uniform(100, min(total, 1500), random.integers(30, 90)))
    return measure_peaks(
        random, proforma, charge, list(zip(kinds, (8.0, 9.0, 9.0, 7.0), strict=True))
    )
