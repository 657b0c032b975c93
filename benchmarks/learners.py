"""pepspan's hand-written learners beside scikit-learn's, on seeded simulated data.

    python3 -m venv /tmp/sklearn && /tmp/sklearn/bin/pip install scikit-learn
    python -m benchmarks.learners /tmp/sklearn/bin/python

Both sides get the same arrays and one thread. A time is that of one fit with its predictions: the
least of several runs, without imports and compilation.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.commands import table
from benchmarks.learners_peer import MODULES, best_time
from benchmarks.roc import roc_area
from pepspan_engine.precursors.calibration.curves import learn_calibration
from pepspan_engine.precursors.calibration.observations import MassErrors
from pepspan_engine.quality.network import fit_network
from pepspan_engine.statistics.density import log_density
from pepspan_engine.statistics.discriminant import discriminate
from pepspan_engine.statistics.fdr import posterior_errors
from pepspan_engine.statistics.retention import composition, retention_surprise

CANDIDATES, CONFIDENT, DECOYS = 50_000, 5_000, 15_000
"""The top candidates of a run, and how many of them are positives and negatives in training."""


class Case(NamedTuple):
    """One learner with its data."""

    title: str
    peer: str
    size: str
    inputs: dict[str, Any]
    """The arguments of `run`, in order, named as the function in `learners_peer` takes them."""
    run: Callable[..., Any]
    agreement: Callable[[Any, Any], str]
    """Describes pepspan's result against scikit-learn's."""


def _differences(unit: str) -> Callable[[Any, Any], str]:
    def describe(ours: Any, theirs: Any) -> str:
        gap = np.abs(ours - theirs)
        return f"{unit} differ by {gap.mean():.1g} on average, {gap.max():.1g} at most"

    return describe


def discriminant(random: Generator) -> Case:
    """Return correlated features, in which the positives are shifted."""
    width = 30
    features = random.normal(size=(CANDIDATES, width))
    features[:CONFIDENT] += random.normal(0, 0.8, width)
    features = features @ (np.eye(width) + random.normal(0, 0.2, (width, width)))
    positives, negatives = np.split(np.arange(CONFIDENT + DECOYS), [CONFIDENT])
    return Case(
        "Logistic regression",
        "`LogisticRegression`",
        f"{CONFIDENT + DECOYS:,} PSMs of {width} features, scoring {CANDIDATES:,}",
        {"features": features, "positives": positives, "negatives": negatives},
        discriminate,
        _differences("log-odds"),
    )


def retention(random: Generator) -> Case:
    """Return random peptides that elute in the order of a noisy sum over their residues."""
    tokens = random.choice(np.frombuffer(b"ACDEFGHIKLMNPQRSTVWY", np.uint8), (CANDIDATES, 32))
    features = composition(tokens, random.integers(7, 31, CANDIDATES))
    hydrophobicity = features @ random.normal(size=features.shape[1])
    order = np.argsort(hydrophobicity + random.normal(0, 1, CANDIDATES))
    elution = np.argsort(order) / CANDIDATES
    return Case(
        "Retention time",
        "`Ridge`, `LinearRegression`",
        f"{CONFIDENT:,} peptides, scoring {CANDIDATES:,}",
        {"features": features, "elution": elution, "training_set": np.arange(CONFIDENT)},
        retention_surprise,
        _differences("features"),
    )


def density(random: Generator) -> Case:
    """Return mass errors in two clusters, and candidates all over the window."""
    sample = random.normal(np.where(random.random(CONFIDENT) < 0.8, 0.0, 0.4), 0.06)
    sample[::100] = random.uniform(-1, 1, len(sample[::100]))
    return Case(
        "Density of mass errors",
        "`KernelDensity`, `GridSearchCV`",
        f"{CONFIDENT:,} errors and 10 bandwidths, scoring {CANDIDATES:,}",
        {"sample": sample, "at": random.uniform(-1, 1, CANDIDATES)},
        log_density,
        _differences("log densities"),
    )


def isotonic(random: Generator) -> Case:
    """Return scores of correct targets, and of as many incorrect targets as decoys."""
    is_correct = random.random(CANDIDATES) < 0.4
    is_decoy = ~is_correct & (random.random(CANDIDATES) < 0.5)
    return Case(
        "Posterior error probabilities",
        "`IsotonicRegression`",
        f"{CANDIDATES:,} PSMs",
        {"score": random.normal(4 * is_correct, 1 + is_correct), "is_decoy": is_decoy},
        posterior_errors,
        _differences("probabilities"),
    )


def network(random: Generator) -> Case:
    """Return one fold of the peak classifier's size, with labels that are not linear."""
    trained, width = 80_000, 84
    features = random.normal(size=(100_000, width)).astype(np.float32)
    hidden = features @ random.normal(0, width**-0.5, (width, 4))
    log_odds = 2 * hidden[:, 0] + 2 * np.abs(hidden[:, 1:]).sum(axis=1) - 8
    is_positive, truth = np.split(log_odds > random.logistic(size=len(log_odds)), [trained])

    def run(features: Any, is_positive: Any, steps: int, ridge: float, held_out: Any) -> Any:
        return fit_network(features, is_positive, steps, ridge).log_odds(held_out)

    def agreement(*both: Any) -> str:
        ours, theirs = (roc_area(scores[truth], scores[~truth]) for scores in both)
        return f"held-out ROC area {ours:.3f} against {theirs:.3f}"

    inputs = {"features": features[:trained], "is_positive": is_positive, "steps": 800}
    return Case(
        "Neural network",
        "`MLPClassifier`",
        f"{trained:,} peaks of {width} features, 800 batches",
        inputs | {"ridge": 30 / int(is_positive.sum()), "held_out": features[trained:]},
        run,
        agreement,
    )


def calibration(random: Generator) -> Case:
    """Return errors in ppm with a slope in m/z, and a drift and a jump in time."""
    mz, elution = random.uniform(400, 1200, CONFIDENT), np.linspace(0, 1, CONFIDENT)
    truth = (mz - 800) / 200 + np.sin(6 * elution) + 5 * (elution > 0.6)

    def run(mz: Any, elution: Any, error: Any) -> Any:
        curves = learn_calibration(MassErrors(np.arange(len(mz)), mz, error), elution, True)
        return curves.error(mz, elution) if curves else np.zeros(len(mz))

    def agreement(*both: Any) -> str:
        ours, theirs = (np.abs(fitted - truth).mean() for fitted in both)
        return f"{ours:.2f} ppm from the true curve on average, against {theirs:.2f}"

    return Case(
        "Mass calibration",
        "`QuantileRegressor`, with its knots given",
        f"{CONFIDENT:,} errors",
        {"mz": mz, "elution": elution, "error": truth + random.standard_t(3, CONFIDENT)},
        run,
        agreement,
    )


def roc(random: Generator) -> Case:
    """Return two overlapping sets of scores."""
    return Case(
        "ROC area",
        "`roc_auc_score`",
        f"{CONFIDENT + DECOYS:,} scores",
        {"positives": random.normal(2, 1, CONFIDENT), "negatives": random.normal(0, 1, DECOYS)},
        roc_area,
        lambda ours, theirs: f"areas differ by {abs(ours - theirs):.1g}",
    )


def _output(python: Path, *arguments: str | Path) -> Any:
    """Return what the other Python prints, parsed as JSON."""
    return json.loads(subprocess.check_output([python, "-I", *arguments], text=True))


def import_seconds(python: Path) -> float:
    """Return the least time that importing the library takes in a process that has numpy."""
    imports = ", ".join(f"sklearn.{name}" for name in MODULES)
    program = f"import numpy, time; t = time.time(); import {imports}; print(time.time() - t)"
    return min(_output(python, "-c", program) for _ in range(3))


def compare(python: Path) -> str:
    """Return the table of all learners."""
    makers = (discriminant, retention, density, isotonic, network, calibration, roc)
    cases = {make.__name__: make(np.random.default_rng(0)) for make in makers}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, case in cases.items():
            np.savez(Path(folder, f"{name}.npz"), **case.inputs)
        peer = _output(python, Path(__file__).with_name("learners_peer.py"), folder)
        for name, case in cases.items():
            work = partial(case.run, *case.inputs.values())
            work()  # Compiles its kernels.
            seconds, result = best_time(work)
            times = (f"{each:.4f}" for each in (seconds, peer["seconds"][name]))
            agreement = case.agreement(result, np.load(Path(folder, f"{name}.npy")))
            rows.append([case.title, case.peer, case.size, *times, agreement])
    size = f"{peer['megabytes']:.0f} MB installed, with its requirements other than numpy"
    rows.append(
        ["Import", f"version {peer['version']}", size, "", f"{import_seconds(python):.2f}", ""]
    )
    titles = ["Learner", "In scikit-learn", "Size", "pepspan (s)", "scikit-learn (s)", "Agreement"]
    return table(titles, rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("python", type=Path, metavar="PYTHON", help="one that has scikit-learn")
    python = parser.parse_args().python
    if not python.is_file():
        parser.error(f"{python} is not a file; give the path of a Python that has scikit-learn.")
    # BLAS reads these when it is loaded, so the comparison needs a new process.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.apply(compare, (python,)))


if __name__ == "__main__":
    main()
