"""Small inputs for tests, built in memory or in a scratch folder."""

import os
import subprocess
import sys

import numpy as np

from pepspan.demo.simulation import SimulatedSpectrum
from pepspan_engine.chemistry.alphabet import next_placement
from pepspan_engine.chemistry.masses import PROTON, WATER
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.runtime.arrays import offsets_of
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.search_space.allowance import make_allowance
from pepspan_engine.search_space.budget import Penalties
from pepspan_engine.search_space.candidates import (
    AT_PROTEIN_END,
    AT_PROTEIN_START,
    HAS_DECOY,
    CandidateBlock,
)
from pepspan_engine.spectra.batch import Spectra
from tests import naive
from tests.forked import run_forked

USUAL_WINDOW = {"precursor_tol": "20ppm", "isotope_errors": "0,1"}
"""For comparing E-values between searches, each of which would learn a window of its own."""


def make_spectra(*spectra, activation=0, resolution=0):
    """Each spectrum is (precursors as (m/z, charge) pairs, m/z values, intensities)."""
    precursors = [pair for spectrum in spectra for pair in spectrum[0]]
    count = len(spectra)
    return Spectra(
        ids=[f"s{number}" for number in range(count)],
        scan=np.full(count, -1),
        retention_time_s=np.full(count, np.nan),
        activation=np.broadcast_to(activation, count).astype(np.uint8),
        resolution=np.broadcast_to(resolution, count).astype(np.uint8),
        precursor_offsets=offsets_of([len(spectrum[0]) for spectrum in spectra]),
        precursor_mz=np.array([pair[0] for pair in precursors], np.float64),
        precursor_charge=np.array([pair[1] for pair in precursors], np.int8),
        peak_offsets=offsets_of([len(spectrum[1]) for spectrum in spectra]),
        mz=np.concatenate([spectrum[1] for spectrum in spectra]).astype(np.float64),
        intensity=np.concatenate([spectrum[2] for spectrum in spectra]).astype(np.float32),
        isolation_low=np.full(count, np.nan),
        isolation_high=np.full(count, np.nan),
    )


def from_simulated(simulated, **acquisition):
    rows = (([(s.precursor_mz, s.charge)], s.mz, s.intensity) for s in simulated)
    return make_spectra(*rows, **acquisition)


def ideal_spectrum(sequence, fixed=()):
    """Return all b and y ions of a doubly charged peptide, and nothing else."""
    ((_, masses),) = naive.peptidoforms(sequence, fixed, (), 0)
    prefixes, total = masses.cumsum()[1:-2], masses.sum() + WATER
    mz = np.concatenate([prefixes, total - prefixes]) + PROTON
    return SimulatedSpectrum("", 2, total / 2 + PROTON, 0, mz, np.repeat([1.0, 2.0], len(prefixes)))


def make_block(peptides, fixed=()):
    """Each peptide is (sequence, at protein start, at protein end, has decoy)."""
    rows = sorted((naive.neutral_mass(p[0], fixed, p[1], p[2]), *p) for p in peptides)
    bits = (AT_PROTEIN_START, AT_PROTEIN_END, HAS_DECOY)
    block = CandidateBlock(
        neutral_mass=np.array([row[0] for row in rows]),
        position=offsets_of([len(row[1]) for row in rows])[:-1].copy(),
        length=np.array([len(row[1]) for row in rows], np.uint8),
        flags=np.array([np.dot(row[2:], bits) for row in rows], np.uint8),
        residues=np.frombuffer("".join(row[1] for row in rows).encode(), np.uint8),
    )
    for column in block:
        column.flags.writeable = False
    return block


def placed_peptidoforms(chemistry, sequence, opens, closes):
    alphabet = chemistry.alphabet
    start = Place.PROTEIN_N_TERM if opens else Place.N_TERM
    end = Place.PROTEIN_C_TERM if closes else Place.C_TERM
    peptidoform = np.array([start, *sequence.encode(), end], np.uint8)
    slots = np.full(alphabet.combinations.shape[1], -1)
    yield peptidoform.copy(), 0
    for combination in range(1, len(alphabet.combinations)):
        while next_placement(alphabet, combination, peptidoform, len(sequence), slots):
            yield peptidoform.copy(), combination


def unlimited():
    return make_allowance(1000, Penalties(), np.zeros((256, 256), bool), 2, 8)


def write_fasta(path, **proteins):
    path.write_text("".join(f">{name} about {name}\n{text}\n" for name, text in proteins.items()))
    return path


def snapshot(folder):
    """Return every file and folder below `folder`, with the files' content."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def run_cli(*arguments, cwd=None, **environment):
    """Run a command in a forked process, and return that when it has ended."""
    return run_forked(arguments, cwd, environment)


def run_cli_afresh(*arguments, cwd=None, **environment):
    """Run a command as `run_cli` does, but in a new interpreter."""
    return subprocess.run(
        [sys.executable, "-m", "pepspan", *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | environment,
        check=False,
    )


class Messages(Progress):
    """Keeps what a step says."""

    def __init__(self):
        self.notes, self.warnings = [], []
        self.note, self.warn = self.notes.append, self.warnings.append
