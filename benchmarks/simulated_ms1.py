"""Simulated LC-MS runs with known amounts, for the tests and benchmarks of MS1 quantities.

Its isotope envelopes are binomial in carbon, and share no code with those that pepspan expects.
"""

import base64
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pepspan.demo.simulation import Simulation, random_protein, simulate_spectrum, tryptic_peptides
from pepspan_engine.chemistry.masses import ISOTOPE_STEP, PROTON, RESIDUE_MASSES, WATER
from pepspan_engine.runtime.arrays import Bools, Floats, Ints

_NITROGENS = {"K": 2, "N": 2, "Q": 2, "W": 2, "H": 3, "R": 4}
_NITROGEN_STEP = 0.9970349


@dataclass(frozen=True)
class Instrument:
    """How simulated runs are acquired."""

    duration_s: float = 1200.0
    scan_interval_s: float = 1.5
    peak_sigma_s: float = 4.0
    jitter_s: float = 2.0
    """How far a peptide strays from its run's gradient."""
    error_ppm: float = 2.0
    intensity_cv: float = 0.15
    dropout: float = 0.03
    threshold: float = 2000.0
    noise_peaks: int = 100
    isotopes: int = 7
    enrichment: float = 1.0
    """The share of 15N, in a channel that is labelled with it."""

    def noise_free(self) -> "Instrument":
        zeros = ("jitter_s", "error_ppm", "intensity_cv", "dropout", "threshold", "noise_peaks")
        return replace(self, **dict.fromkeys(zeros, 0))


class Peptides(NamedTuple):
    """Random tryptic peptides without C or M, at one charge each."""

    sequences: list[str]
    neutral_mass: Floats
    charge: Ints
    elution: Floats
    """The place in the gradient, from 0 to 1."""
    amount: Floats

    def shifts(self, label: str) -> Floats:
        """Return the mass that 15N adds, or else a label of this mass on the last residue."""
        if label != "15N":
            return np.full(len(self.charge), float(label))
        counts = [sum(_NITROGENS.get(letter, 1) for letter in each) for each in self.sequences]
        return _NITROGEN_STEP * np.array(counts)


class Scan(NamedTuple):
    time_s: float
    mz: Floats
    intensity: Floats
    filter: str = ""
    precursor: tuple[float, int] | None = None
    """The m/z and charge, if it is an MS2 spectrum."""
    isolation_width: float = 0.0
    """In m/z, around the precursor; 0 leaves it unstated."""


def make_peptides(random: np.random.Generator, count: int) -> Peptides:
    """Return peptides whose amounts span four decades, and whose mass rises with their time."""
    found: dict[str, str] = {}
    while len(found) < count:
        protein = random_protein(random).replace("C", "A").replace("M", "L")
        found |= {each.replace("I", "L"): each for each in tryptic_peptides([protein])}
    sequences = list(found.values())[:count]
    mass = np.array([sum(map(RESIDUE_MASSES.__getitem__, each)) + WATER for each in sequences])
    rank = np.argsort(np.argsort(np.log(mass) + random.normal(0, 0.4, count)))
    charge = 2 + (mass > random.uniform(1400, 2600, count))
    amount = random.lognormal(math.log(1e6), 1.4, count)
    return Peptides(sequences, mass, charge, (rank + random.random(count)) / count, amount)


def gradient(random: np.random.Generator, elution: Floats, instrument: Instrument) -> Floats:
    """Return the apex times in a run whose gradient is shifted, stretched and bent."""
    shift, stretch, bend, wave = random.uniform(-1, 1, 4)
    place = 0.5 + 0.04 * shift + (0.75 + 0.06 * stretch) * (elution - 0.5)
    place += 0.04 * bend * np.sin(np.pi * elution) + 0.01 * wave * np.sin(3 * np.pi * elution)
    return instrument.duration_s * place + random.normal(0, instrument.jitter_s, len(elution))


def _binomial(trials: Floats, chance: float, size: int) -> Floats:
    number = np.arange(size - 1)
    steps = np.maximum(trials[:, None] - number, 0) / (number + 1) * chance / (1 - chance)
    return (1 - chance) ** trials[:, None] * np.insert(steps, 0, 1, axis=1).cumprod(axis=1)


def isotope_peaks(
    peptides: Peptides, amount: Floats, apex_s: Floats, instrument: Instrument, label: str = "0"
) -> Floats:
    """Return a row of m/z, area and apex time for each isotope of the peptides in one channel."""
    shifts, is_15n = peptides.shifts(label), label == "15N"
    carbons = peptides.neutral_mass / (22 if is_15n else 20)
    shares = _binomial(carbons, 0.0107, instrument.isotopes)
    lacking = _binomial(shifts / _NITROGEN_STEP * is_15n, 1 - instrument.enrichment, 5)
    rows = []
    for lost in range(5 if is_15n else 1):
        offsets = np.arange(instrument.isotopes) * ISOTOPE_STEP - lost * _NITROGEN_STEP
        mass = (peptides.neutral_mass + shifts)[:, None] + offsets
        area = (amount * lacking[:, lost])[:, None] * shares
        mz = mass / peptides.charge[:, None] + PROTON
        rows.append(np.column_stack([mz.ravel(), area.ravel(), apex_s.repeat(len(offsets))]))
    return np.concatenate(rows)


def ms1_scans(random: np.random.Generator, peaks: Floats, instrument: Instrument) -> Iterator[Scan]:
    """Yield the scans that see these peaks elute with a tail. Ions within 8 ppm are merged."""
    peaks = peaks[peaks[:, 1] > 0]
    peaks, sigma = peaks[np.argsort(peaks[:, 2])], instrument.peak_sigma_s
    apexes, time = peaks[:, 2].copy(), 0.0
    offset_ppm = random.normal(0, instrument.error_ppm)
    while time < instrument.duration_s:
        mz, area, apex = peaks[slice(*apexes.searchsorted([time - 7 * sigma, time + 5 * sigma]))].T
        distance = (time - apex) / np.where(time > apex, 1.2 * sigma, 0.8 * sigma)
        height = area * np.exp(-(distance**2) / 2) / (sigma * math.sqrt(2 * math.pi))
        mz = np.append(mz, random.uniform(350, 1400, instrument.noise_peaks))
        noise = instrument.threshold * random.lognormal(0.3, 0.4, instrument.noise_peaks)
        mz, height = mz[order := np.argsort(mz)], np.append(height, noise)[order]
        is_near = np.diff(np.log(mz), prepend=0) < 8e-6
        total = np.bincount(peak := (~is_near).cumsum() - 1, height).astype(float)
        mz = np.bincount(peak, mz * height) / total
        total *= random.lognormal(0, instrument.intensity_cv, len(total))
        # Weak peaks are measured less accurately.
        error = instrument.error_ppm * (0.5 + np.sqrt(instrument.threshold / total).clip(max=1))
        mz *= 1 + 1e-6 * (offset_ppm + random.normal(0, error))
        is_seen = (total > instrument.threshold) & (random.random(len(mz)) >= instrument.dropout)
        yield Scan(time, mz[is_seen], total[is_seen])
        time += instrument.scan_interval_s * random.uniform(0.7, 1.3)


def psm_table(
    peptides: Peptides, times_s: Floats, is_identified: Bools, labels: Sequence[str] = ("0",)
) -> pa.Table:
    """Return a PSM in the first channel for each identified peptide, as `ms1_precursors` needs."""
    count = len(peptides.charge)
    columns = {
        "proforma": peptides.sequences,
        "sequence": peptides.sequences,
        "charge": peptides.charge,
        "neutral_mass": peptides.neutral_mass,
        "shifts": np.column_stack([peptides.shifts(label) for label in labels]).tolist(),
        "channel": np.zeros(count, np.int64),
        "retention_time_s": times_s,
        "spectrum_index": (is_identified[order := np.argsort(times_s)].cumsum() - 1)[
            order.argsort()
        ],
        "precursor_error_ppm": np.zeros(count),
        "score": np.ones(count),
    }
    return pa.table(columns).filter(is_identified)


def ms2_scans(random: np.random.Generator, psms: pa.Table) -> Iterator[Scan]:
    """Yield a spectrum for each PSM."""
    for psm in psms.to_pylist():
        spectrum = simulate_spectrum(random, psm["sequence"], 0.9)
        precursor = psm["neutral_mass"] / psm["charge"] + PROTON, psm["charge"]
        scan_filter = f"FTMS + c NSI d Full ms2 {precursor[0]:.2f}@hcd28.00 [100.00-2000.00]"
        yield Scan(psm["retention_time_s"], spectrum.mz, spectrum.intensity, scan_filter, precursor)


def write_mzml(path: Path, scans: Iterable[Scan]) -> Path:
    """Write the scans in the order given. One whose time is NaN is written without it."""

    def term(number: int, value: object = "", unit: str = "") -> str:
        return f'<cvParam accession="MS:{number}" value="{value}"{unit}/>'

    def array(number: int, values: Floats) -> str:
        text = base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()
        terms = term(1000523) + term(1000576) + term(number)
        return f"<binaryDataArray>{terms}<binary>{text}</binary></binaryDataArray>"

    with path.open("w") as file:
        file.write('<mzML xmlns="http://psi.hupo.org/ms/mzml"><run id="run"><spectrumList>\n')
        for index, (time_s, mz, intensity, scan_filter, precursor, width) in enumerate(scans):
            time = term(1000016, time_s, ' unitAccession="UO:0000010"') * math.isfinite(time_s)
            ion = term(1000744, precursor[0]) + term(1000041, precursor[1]) if precursor else ""
            window = ""
            if precursor and width:
                reach = term(1000828, width / 2) + term(1000829, width / 2)
                window = f"<isolationWindow>{term(1000827, precursor[0])}{reach}</isolationWindow>"
            file.write(
                f'<spectrum index="{index}" id="scan={index + 1}" defaultArrayLength="{len(mz)}">'
                + term(1000511, 2 if precursor else 1)
                + term(1000129) * (" - " in scan_filter)
                + term(1000128) * (" p " in scan_filter)
                + f"<scanList><scan>{time}{term(1000512, scan_filter)}</scan></scanList>"
                + (ion and f"<precursor>{window}<selectedIon>{ion}</selectedIon></precursor>")
                + f"{array(1000514, mz)}{array(1000515, intensity)}</spectrum>\n"
            )
        file.write("</spectrumList></run></mzML>\n")
    return path


class SimulatedRun(NamedTuple):
    """A run with its truth. An absent peptide has the amount 0."""

    scans: Iterator[Scan]
    psms: pa.Table
    amount: Floats
    apex_s: Floats


@dataclass(frozen=True)
class Experiment:
    """A label-free experiment. A third of its peptides each go up and down 3-fold in odd runs."""

    seed: int = 0
    peptides: int = 1500
    unidentified: int = 6000
    """Further peptides that no run identifies."""
    absent: float = 0.2
    identified: float = 0.6
    look_alikes: float = 0.0
    """The share of peptides with an unidentified isomer, which elutes within a tenth of the run."""
    instrument: Instrument = Instrument()

    def sample(self) -> tuple[Peptides, Floats]:
        """Return the peptides, those that may be identified first, and their ratios."""
        random = np.random.default_rng(self.seed)
        made = make_peptides(random, self.peptides + self.unidentified)
        twins = random.permutation(self.peptides)[: round(self.look_alikes * self.peptides)]
        rows = np.append(np.arange(len(made.charge)), twins)
        made = Peptides([made.sequences[row] for row in rows], *(each[rows] for each in made[1:]))
        added = slice(len(rows) - len(twins), None)
        made.elution[added] += random.uniform(-0.1, 0.1, len(twins))
        made.amount[added] = random.permutation(made.amount[added])
        return made, random.choice([1 / 3, 1.0, 3.0], len(rows))

    def run(self, number: int) -> SimulatedRun:
        (peptides, ratio), instrument = self.sample(), self.instrument
        random, count = np.random.default_rng([self.seed, number + 1]), len(ratio)
        amount = peptides.amount * ratio ** (number % 2) * (random.random(count) >= self.absent)
        apex_s = gradient(random, peptides.elution, instrument)
        is_identified = (amount > 60 * instrument.threshold) & (np.arange(count) < self.peptides)
        is_identified &= random.random(count) < self.identified
        times_s = apex_s + instrument.peak_sigma_s * random.uniform(-1.5, 1, count)
        scans = ms1_scans(random, isotope_peaks(peptides, amount, apex_s, instrument), instrument)
        return SimulatedRun(scans, psm_table(peptides, times_s, is_identified), amount, apex_s)

    def write_run(self, path: Path, number: int) -> Path:
        """Write a run with its MS1 scans, and a spectrum for each PSM."""
        run = self.run(number)
        scans = [*run.scans, *ms2_scans(np.random.default_rng(number), run.psms)]
        return write_mzml(path, sorted(scans, key=lambda scan: scan.time_s))

    def write_fasta(self, path: Path) -> Path:
        """Write the peptides that may be identified, as proteins of ten each."""
        own = self.sample()[0].sequences[: self.peptides]
        proteins = {f"P{n}": "".join(own[n : n + 10]) for n in range(0, len(own), 10)}
        return Simulation(proteins, []).write_fasta(path)
