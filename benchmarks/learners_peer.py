"""scikit-learn's side of `benchmarks.learners`. It imports nothing of pepspan.

It runs in an environment of its own. The argument is a folder with one NAME.npz of inputs for each
learner; the results go to NAME.npy there, and the times and the installed size to standard output.
"""

import json
import re
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np

MODULES = ("isotonic", "linear_model", "model_selection", "neighbors", "neural_network")
"""The parts of scikit-learn that a search would have to import."""

_MOST_RUNS, _ENOUGH_SECONDS = 7, 2.0


def best_time(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the least seconds of several runs, and the result. Slow work runs only once."""
    times: list[float] = []
    while len(times) < _MOST_RUNS and sum(times) < _ENOUGH_SECONDS:
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def _sklearn(module: str) -> Any:
    return import_module(f"sklearn.{module}")


def discriminant(features: Any, positives: Any, negatives: Any) -> Any:
    """Return each row's log-odds, with the same standardisation and ridge as pepspan's."""
    rows = np.concatenate([positives, negatives])
    model = _sklearn("pipeline").make_pipeline(
        _sklearn("preprocessing").StandardScaler(),
        _sklearn("linear_model").LogisticRegression(C=1 / 8, solver="newton-cholesky", tol=1e-6),
    )
    model.fit(features[rows], np.arange(len(rows)) < len(positives))
    return model.decision_function(features)


def retention(features: Any, elution: Any, training_set: Any) -> Any:
    """Return pepspan's retention feature, from the library's ridge and cubic fits."""
    models, observed = _sklearn("linear_model"), elution[training_set]
    linear = models.Ridge(alpha=1.0).fit(features[training_set], observed).predict(features)
    linear = np.clip(linear, linear[training_set].min(), linear[training_set].max())
    powers = np.vander(linear, 4)[:, :-1]
    cubic = models.LinearRegression().fit(powers[training_set], observed)
    miss = np.abs(elution - cubic.predict(powers))
    surprise = np.log1p((miss / (2 * np.median(miss[training_set]))) ** 2)
    return surprise - surprise[training_set].mean()


def density(sample: Any, at: Any) -> Any:
    """Return the log density relative to a uniform one, choosing among pepspan's bandwidths."""
    search = _sklearn("model_selection").GridSearchCV(
        _sklearn("neighbors").KernelDensity(rtol=1e-2, atol=1e-3),
        {"bandwidth": 2.0 ** np.arange(-10, 0)},
        cv=3,
    )
    estimate = np.exp(search.fit(sample[:, None]).score_samples(at[:, None]))
    return np.log(0.03 + 0.97 * 2 * estimate)


def isotonic(score: Any, is_decoy: Any) -> Any:
    """Return the posterior error probability of each score: the local decoys per target."""
    share = _sklearn("isotonic").IsotonicRegression(increasing=False).fit_transform(score, is_decoy)
    return share / np.maximum(1 - share, share)


def network(features: Any, is_positive: Any, steps: Any, ridge: Any, held_out: Any) -> Any:
    """Return the held-out rows' probabilities, after as many balanced batches as pepspan's."""
    random, batch = np.random.default_rng(0), 256
    by_label = (np.flatnonzero(is_positive), np.flatnonzero(~is_positive))
    rows = np.hstack([random.choice(each, (steps, batch // 2)) for each in by_label]).ravel()
    scaler = _sklearn("preprocessing").StandardScaler()
    model = _sklearn("neural_network").MLPClassifier(
        (32,),
        alpha=float(ridge) * batch,
        batch_size=batch,
        learning_rate_init=0.005,  # The mean of pepspan's, which falls from 0.01 to 0.
        shuffle=False,
        random_state=0,
    )
    batches = scaler.fit_transform(features)[rows]
    model.partial_fit(batches, is_positive[rows], classes=[False, True])
    return model.predict_proba(scaler.transform(held_out))[:, 1]


def calibration(mz: Any, elution: Any, error: Any) -> Any:
    """Return the median error as a line in m/z plus a linear spline in time, with given knots."""
    splines = _sklearn("preprocessing").SplineTransformer(16, degree=1, include_bias=False)
    design = np.column_stack([mz, splines.fit_transform(elution[:, None])])
    model = _sklearn("linear_model").QuantileRegressor(alpha=0, solver="highs-ipm")
    return model.fit(design, error).predict(design)


def roc(positives: Any, negatives: Any) -> Any:
    """Return the area under the ROC curve."""
    scores = np.concatenate([positives, negatives])
    return _sklearn("metrics").roc_auc_score(np.arange(len(scores)) < len(positives), scores)


def installed_megabytes() -> float:
    """Return the size of scikit-learn and of all that it requires, except numpy."""
    names, size = ["scikit-learn"], 0
    for name in names:
        size += sum(Path(file.locate()).stat().st_size for file in metadata.files(name) or ())
        for requirement in metadata.requires(name) or ():
            needed = re.split(r"[^\w.-]", requirement)[0]
            if ";" not in requirement and needed not in (*names, "numpy"):
                names.append(needed)
    return size / 1e6


def main() -> None:
    folder, seconds = Path(sys.argv[1]), {}
    for module in MODULES:
        _sklearn(module)  # So that no time includes an import.
    for learner in (discriminant, retention, density, isotonic, network, calibration, roc):
        name = learner.__name__
        seconds[name], result = best_time(partial(learner, **np.load(folder / f"{name}.npz")))
        np.save(folder / f"{name}.npy", result)
    version = metadata.version("scikit-learn")
    print(json.dumps({"seconds": seconds, "version": version, "megabytes": installed_megabytes()}))


if __name__ == "__main__":
    main()
