"""Fit the shipped network of fragment intensities to the training data.

Each peptide's predicted square roots of intensities, as shares of their sum, are fitted to the
observed shares by cross-entropy. The sources differ in collision energy and in how many weak ions
they list, so each has a bias of its own. That of the whole spectra is shipped.
"""

import csv
import gzip
import json
import re
import zlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.commands import print_header, print_row
from benchmarks.datasets import DATA, require_data
from pepspan_engine.chemistry.lookup_tables import residue_mass_table
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.runtime.arrays import Bools, Float32s, Floats
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.scoring.intensities import (
    ION_CHARGE,
    ION_IS_SUFFIX,
    IONS,
    NETWORK_FILE,
    FragmentationSites,
    IntensityNetwork,
    roots_from,
)
from pepspan_engine.scoring.intensity_fit import matched_peaks
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.peak_lookup import PeakLookup
from pepspan_engine.spectra.peaks import LOWEST_MZ
from pepspan_engine.training.examples import make_examples
from pepspan_engine.training.labels import IonTable, Label, MatchedIons
from pepspan_indexer.settings import IndexSettings
from pepspan_server.readers.ion_tables import read_ion_table
from pepspan_server.readers.labelled import read_labelled

SOURCES = {
    "Whole spectra": "hcd/*.mgf.gz",
    "pDeep": "hcd_intensities/00603_*.plabel.gz",
    "DeepPhospho": "phospho/*.zip",
}
"""pDeep's third table is left out, since all its peptides have a malonyl-lysine."""
HIDDEN, EPOCHS, PEPTIDES_PER_STEP = (64, 32), 12, 64
LEARNING_RATE, RIDGE = 0.006, 1e-5
REPEATS_OF_WHOLE_SPECTRA, ONE_HELD_OUT_IN, FEWEST_IONS, HIGHEST_MZ = 3, 20, 4, 2000.0
SHIFTS = {"Carbamidomethyl": 57.021464, "Acetyl": 42.010565, "Oxidation": 15.994915}
RESIDUE_MASS = residue_mass_table()


class Measured(NamedTuple):
    """A peptide and its intensities, as [site, ion]; NaN where an ion was not looked for."""

    label: Label
    intensity: Floats
    source: int


class Step(NamedTuple):
    """Some peptides as the network meets them."""

    sites: FragmentationSites
    inputs: Float32s
    is_sought: Bools
    observed: Floats


def sites_of(labels: Sequence[Label]) -> FragmentationSites:
    length = np.array([len(each.sequence) for each in labels])
    masses = np.zeros((len(labels), length.max() + 2))
    letters = np.zeros(masses.shape, np.uint8)
    for row, (sequence, shifts, _) in enumerate(labels):
        letters[row, 1 : len(sequence) + 1] = list(sequence.encode())
        masses[row, : len(shifts)] = shifts
    masses += np.nan_to_num(RESIDUE_MASS[letters])
    return FragmentationSites(letters, masses, length, np.array([each.charge for each in labels]))


def from_spectra(paths: Sequence[Path]) -> Iterator[tuple[Label, Floats]]:
    files = [read_labelled(path) for path in paths]
    examples, _ = make_examples(
        Spectra.concatenate([own for own, _ in files]),
        [label for _, own in files for label in own],
        resolve(IndexSettings, {}).fixed_mods,
    )
    spectra, charges = examples.spectra, examples.queries.charge.tolist()
    labels = []
    for (letters, prefix_mass), charge in zip(examples.ladders, charges, strict=True):
        shifts = (0.0, *(np.diff(prefix_mass) - RESIDUE_MASS[letters]), 0.0)
        if abs(shifts[1] - SHIFTS["Acetyl"]) < 0.01:
            shifts = (shifts[1], 0.0, *shifts[2:])
        labels.append(Label(letters.tobytes().decode(), shifts, charge))
    sites, peaks = sites_of(labels), PeakLookup(spectra.peak_offsets, spectra.mz)
    peak = matched_peaks(peaks, sites.peptide, sites.mz(), Tolerance(-20.0, 20.0, True))
    intensity = np.where(peak >= 0, spectra.intensity[peak], 0.0)
    return zip(labels, np.split(intensity, np.flatnonzero(np.diff(sites.peptide)) + 1), strict=True)


def read_plabel(path: Path) -> IonTable:
    """Return those rows of one of pDeep's tables whose modifications are all in `SHIFTS`."""
    spectra = []
    with gzip.open(path, "rt") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            shifts = [0.0] * (len(row["peptide"]) + 2)
            for slot, name in re.findall(r"(\d+),([^[]+)", row["modinfo"]):
                shifts[int(slot)] += SHIFTS.get(name, np.nan)
            ions = re.findall(r"([by])(\d+)\+(\d),([^;]+)", row["b"] + row["y"])
            intensity = {(ion + f"^{z}" * (z != "1"), int(n)): float(v) for ion, n, z, v in ions}
            if not np.isnan(shifts).any():
                label = Label(row["peptide"], tuple(shifts), int(row["spec"].split(".")[-3]))
                spectra.append(MatchedIons(label, intensity))
    return IonTable(path.name, spectra, 1)


def from_table(table: IonTable) -> Iterator[tuple[Label, Floats]]:
    for label, listed in table.spectra:
        intensity = np.zeros((len(label.sequence) - 1, len(IONS)))
        for (name, size), value in listed.items():
            if name in IONS:
                intensity[size - 1, IONS.index(name)] = value
        intensity[: table.shortest_fragment - 1] = np.nan
        yield label, np.where(ION_IS_SUFFIX, intensity[::-1], intensity)


def read_sources() -> list[Measured]:
    spectra, pdeep, phospho = (sorted((DATA / "training").glob(p)) for p in SOURCES.values())
    parts = [
        (0, from_spectra(spectra)),
        *((1, from_table(read_plabel(path))) for path in pdeep),
        *((2, from_table(read_ion_table(path))) for path in phospho),
    ]
    measured = (Measured(*each, source) for source, own in parts for each in own)
    return [each for each in measured if np.count_nonzero(each.intensity > 0) >= FEWEST_IONS]


def shares(sites: FragmentationSites, roots: np.ndarray) -> Floats:
    return roots / np.maximum(sites.total(roots), 1e-30)[sites.peptide, None]


def make_step(measured: Sequence[Measured]) -> Step:
    """Return the peptides with a last input for each source."""
    sites = sites_of([each.label for each in measured])
    source = np.array([each.source for each in measured])[sites.peptide]
    inputs = np.hstack([sites.inputs(), np.eye(len(SOURCES), dtype=np.float32)[source]])
    intensity, mz = np.concatenate([each.intensity for each in measured]), sites.mz()
    is_sought = (mz > LOWEST_MZ) & (mz < HIGHEST_MZ) & ~np.isnan(intensity)
    is_sought &= sites.charge[:, None] >= ION_CHARGE
    return Step(sites, inputs, is_sought, shares(sites, np.where(is_sought, intensity, 0) ** 0.5))


def gradients(network: IntensityNetwork, step: Step) -> list[Float32s]:
    """Return the gradients of the summed cross-entropy: of the weights, and then of the biases."""
    *layers, outputs = network.activations(step.inputs)
    predicted = shares(step.sites, roots_from(outputs) * step.is_sought)
    error, of_weights, of_biases = (predicted - step.observed).astype(np.float32), [], []
    for layer, weights in zip(layers[::-1], network.weights[::-1], strict=True):
        of_weights.insert(0, layer.T @ error)
        of_biases.insert(0, error.sum(axis=0))
        if layer is not step.inputs:
            error = error @ weights.T * (layer > 0)
    return of_weights + of_biases


def fit(measured: Sequence[Measured], epochs: int = EPOCHS) -> IntensityNetwork:
    """Return a network fitted by Adam, at a rate that falls linearly to 0."""
    random = np.random.default_rng(0)
    parts = np.array_split(random.permutation(len(measured)), len(measured) // PEPTIDES_PER_STEP)
    steps = [make_step([measured[row] for row in rows]) for rows in parts]
    shapes = list(pairwise([steps[0].inputs.shape[1], *HIDDEN, len(IONS)]))
    network = IntensityNetwork(
        [random.normal(0, shape[0] ** -0.5, shape).astype(np.float32) for shape in shapes],
        [np.zeros(units, np.float32) for _, units in shapes],
    )
    state = [(each, 0 * each, 0 * each) for each in network.weights + network.biases]
    order = np.concatenate([random.permutation(len(steps)) for _ in range(epochs)])
    for number, step in enumerate(order):
        rate, memory = LEARNING_RATE * (1 - number / len(order)), max(0.01, 1 / (number + 1))
        for (own, mean, square), summed in zip(state, gradients(network, steps[step]), strict=True):
            # Unused weights would decay into denormal numbers, which are very slow.
            gradient = summed / PEPTIDES_PER_STEP + RIDGE * own + 1e-12
            mean += 0.1 * (gradient - mean)
            square += memory * (gradient**2 - square)
            own[:] = own - rate * mean / (np.sqrt(square) + 1e-7)
            own[np.abs(own) < 1e-8] = 0
    return network


def median_cosine(network: IntensityNetwork, measured: Sequence[Measured]) -> float:
    sites, inputs, is_sought, observed = make_step(measured)
    predicted = shares(sites, roots_from(network.activations(inputs)[-1]) * is_sought)
    norms = np.sqrt(sites.total(predicted**2) * sites.total(observed**2))
    return float(np.median(sites.total(predicted * observed) / norms))


def for_whole_spectra(network: IntensityNetwork) -> IntensityNetwork:
    """Return the network without the inputs of the sources."""
    (first, *weights), (bias, *biases) = network
    own = -len(SOURCES)
    return IntensityNetwork([first[:own], *weights], [bias + first[own], *biases])


def main() -> None:
    require_data()
    training, held_out = list[Measured](), list[Measured]()
    for each in read_sources():
        is_held_out = zlib.crc32(each.label.sequence.encode()) % ONE_HELD_OUT_IN == 0
        (held_out if is_held_out else training).append(each)
    whole = [each for each in training if each.source == 0]
    network = fit(training + whole * (REPEATS_OF_WHOLE_SPECTRA - 1))
    print_header("Source", "Fitted", "Held out", "Median cosine of the held out")
    trained_on = {}
    for source, name in enumerate(SOURCES):
        own = [each for each in held_out if each.source == source]
        trained_on[name] = sum(each.source == source for each in training)
        print_row([name, trained_on[name], len(own), f"{median_cosine(network, own):.3f}"])
    stored: dict[str, object] = {"trained_on": trained_on}
    for name, layers in for_whole_spectra(network)._asdict().items():
        stored[name] = [each.astype(float).round(3).tolist() for each in layers]
    lines = (f'"{name}": {json.dumps(own, separators=(",", ":"))}' for name, own in stored.items())
    NETWORK_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
