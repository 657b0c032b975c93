"""The shipped weights of the discriminant and the retention model, from which each run starts."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

WEIGHTS_FILE = Path(__file__).with_name("weights.json")


class ShippedWeights(NamedTuple):
    """Weights by the name of their feature, and under `intercept`. Any other is 0."""

    discriminant: dict[str, float]
    retention: dict[str, float]


@cache
def shipped_weights() -> ShippedWeights:
    """Return the weights that `benchmarks.rescoring_weights` fitted to other labs' spectra."""
    stored = json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))
    return ShippedWeights(stored["discriminant"], stored["retention"])
