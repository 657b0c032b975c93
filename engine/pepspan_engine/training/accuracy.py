"""What accurate masses are worth, measured against shuffled peptides on the same spectra."""

import numpy as np

from pepspan_engine.chemistry.masses import NOMINAL_SCALE
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.pvalues.edges import NO_PAIR, error_class, fill_accurate_masses
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.scoring.tables import CROWDING_MZ_EDGES, EDGE_ERROR_EDGES, Ions
from pepspan_engine.spectra.peaks import Peaks, peaks_of
from pepspan_engine.training.examples import Examples
from pepspan_engine.training.observations import Observations


def learn_crowding(wrong: Observations) -> Floats:
    """Return how much more often wrong peptides meet peaks than the peaks' density foretells."""
    classes = len(CROWDING_MZ_EDGES) + 1
    met = np.bincount(wrong.crowding_class, wrong.luck / np.maximum(wrong.peak_count, 1), classes)
    tried = np.bincount(wrong.crowding_class, minlength=classes)
    return np.maximum((met + 100 * met.sum() / tried.sum()) / (tried + 100), 1.0)


def learn_edges(
    right: Examples, wrong: Examples, peaks: Peaks, ions: Ions, tolerance: Tolerance
) -> Floats:
    """Return the log-odds of each error class of two peaks that lie a nominal residue apart."""
    counts = np.ones((2, 2, len(EDGE_ERROR_EDGES) + 1))
    for example, (true, shuffled) in enumerate(zip(right.ladders, wrong.ladders, strict=True)):
        masses = (true.prefix_mass, shuffled.prefix_mass)
        _count_edges(masses, peaks, example, ions, tolerance, counts)
    shares = counts / counts.sum(axis=2, keepdims=True)
    log_odds: Floats = np.log(shares[0] / shares[1])
    return log_odds


@kernel
def _count_edges(
    prefix_masses: tuple[Floats, Floats],
    peaks: Peaks,
    example: int,
    ions: Ions,
    tolerance: Tolerance,
    counts: Floats,
) -> None:
    """An edge that the shuffled peptide shares with the true one is not wrong, and is left out."""
    true = prefix_masses[0]
    total = true[-1]
    accurate = np.full((2, int(total) + 2), np.nan)
    room = np.zeros(accurate.shape[1], np.int64)
    fill_accurate_masses(accurate, room, peaks_of(peaks, example), ions)
    for is_wrong, masses in enumerate(prefix_masses):
        for cut in range(1, len(masses)):
            start, end = masses[cut - 1], masses[cut]
            if is_wrong and max(np.abs(true - start).min(), np.abs(true - end).min()) < 1e-6:
                continue
            for side, (low, high) in enumerate(((start, end), (total - end, total - start))):
                nodes = round(low * NOMINAL_SCALE), round(high * NOMINAL_SCALE)
                error = error_class(accurate[side], nodes[0], nodes[1], end - start, tolerance)
                if error != NO_PAIR:
                    counts[is_wrong, side, error] += 1
