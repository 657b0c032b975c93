"""Train the mass-accuracy tables, by comparing true and shuffled peptides on the same spectra."""

import numpy as np

from pepspan_engine.chemistry.masses import NOMINAL_SCALE
from pepspan_engine.chemistry.tolerance import Tolerance
from pepspan_engine.pvalues.edges import NO_PAIR, error_class, fill_accurate_masses
from pepspan_engine.runtime.arrays import Floats
from pepspan_engine.runtime.jit import kernel
from pepspan_engine.scoring.tables import CROWDING_MZ_EDGES, EDGE_ERROR_EDGES, Ions
from pepspan_engine.spectra.peaks import Peaks, peaks_of
from pepspan_engine.training.examples import Examples
from pepspan_engine.training.observations import IonObservations


def learn_crowding(negatives: IonObservations) -> Floats:
    """Return, by m/z class, how much more often incorrect ions match than peak density predicts."""
    classes = len(CROWDING_MZ_EDGES) + 1
    matched = np.bincount(
        negatives.crowding_class,
        negatives.inverse_chance / np.maximum(negatives.peak_count, 1),
        classes,
    )
    tried = np.bincount(negatives.crowding_class, minlength=classes)
    return np.maximum((matched + 100 * matched.sum() / tried.sum()) / (tried + 100), 1.0)


def learn_edges(
    positives: Examples, negatives: Examples, peaks: Peaks, ions: Ions, tolerance: Tolerance
) -> Floats:
    """Return the log-odds by [is_suffix, error class] of two peaks a nominal residue mass apart."""
    counts = np.ones((2, 2, len(EDGE_ERROR_EDGES) + 1))
    for example, (true, shuffled) in enumerate(
        zip(positives.ladders, negatives.ladders, strict=True)
    ):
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
    """Add one example's edges to `counts[is_shuffled, is_suffix, error class]`.

    An edge that the shuffled peptide shares with the true one is correct, so it is not counted for
    the shuffled one.
    """
    true = prefix_masses[0]
    total = true[-1]
    accurate = np.full((2, int(total) + 2), np.nan)
    scratch = np.zeros(accurate.shape[1], np.int64)
    fill_accurate_masses(accurate, scratch, peaks_of(peaks, example), ions)
    for is_shuffled, masses in enumerate(prefix_masses):
        for site in range(1, len(masses)):
            start, end = masses[site - 1], masses[site]
            if is_shuffled and max(np.abs(true - start).min(), np.abs(true - end).min()) < 1e-6:
                continue
            for side, (low, high) in enumerate(((start, end), (total - end, total - start))):
                nodes = round(low * NOMINAL_SCALE), round(high * NOMINAL_SCALE)
                error = error_class(accurate[side], nodes[0], nodes[1], end - start, tolerance)
                if error != NO_PAIR:
                    counts[is_shuffled, side, error] += 1
