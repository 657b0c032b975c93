"""Fitting the weights of the correction to spectra of known mass and charge."""

import numpy as np

from pepspan_engine.precursors.parent_mass.convolution import SHIFTS
from pepspan_engine.precursors.parent_mass.correction import (
    CHARGE_CLASSES,
    ParentMassWeights,
    charge_class,
    estimate,
    features_of,
)
from pepspan_engine.runtime.arrays import Floats, Ints
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries

_DISPLACEMENT_DA = 2.0
_RIDGE, _MOST_STEPS = 1.0, 50


def learn_weights(spectra: Spectra, truth: Queries, residues: Ints) -> ParentMassWeights:
    """Fit the weights, so that each mass is picked from its neighbours after a random shift."""
    count, classes = len(truth.charge), charge_class(truth.charge)
    displacement = np.random.default_rng(0).uniform(-_DISPLACEMENT_DA, _DISPLACEMENT_DA, count)
    stated = truth._replace(neutral_mass=truth.neutral_mass + displacement)
    options = features_of(spectra, stated, residues)[0].transpose(0, 2, 1)
    correct = np.abs(SHIFTS + displacement[:, None]).argmin(axis=1)
    by_class = (classes == each for each in range(CHARGE_CLASSES))
    mass = np.array([_fit_choices(options[own], correct[own]) for own in by_class])

    rivals = []
    for each in range(CHARGE_CLASSES):
        charge = np.where(classes == each, truth.charge, each + 1)
        queries = Queries(truth.spectrum, charge, stated.neutral_mass / truth.charge * charge)
        features = estimate(spectra, queries, residues, mass).charge_features
        rivals.append(np.kron(np.eye(CHARGE_CLASSES)[each], features))
    return ParentMassWeights(
        mass, _fit_choices(np.stack(rivals, 1), classes).reshape(CHARGE_CLASSES, -1)
    )


def _fit_choices(options: Floats, correct: Ints) -> Floats:
    """Return the weights that make the `correct` ones of [case, option, feature] likeliest."""
    weights, chosen = np.zeros(options.shape[2]), options[np.arange(len(correct)), correct]
    for _ in range(_MOST_STEPS):
        score = options @ weights
        chance = np.exp(score - np.logaddexp.reduce(score, axis=1, keepdims=True))[:, :, None]
        mean = (chance * options).sum(axis=1)
        spread = ((options - mean[:, None]) * np.sqrt(chance)).reshape(-1, len(weights))
        curvature = spread.T @ spread + _RIDGE * np.eye(len(weights))
        step = np.linalg.solve(curvature, (chosen - mean).sum(axis=0) - _RIDGE * weights)
        # A full Newton step overshoots far from the optimum.
        weights += step / max(np.abs(step).max(), 1.0)
        if np.abs(step).max() < 1e-5:
            break
    return weights
