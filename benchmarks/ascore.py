"""Localise sites with pyascore. This runs in pyascore's environment, so it imports no pepspan.

Standard input has one PSM a line, as JSON; standard output gets its sites and their Ascores.
"""

import json
import sys
from importlib import import_module

import numpy as np

_PHOSPHATE = 79.966331


def main() -> None:
    scorer = import_module("pyascore").PyAscore(
        bin_size=100.0, n_top=10, mod_group="STY", mod_mass=_PHOSPHATE, mz_error=0.05
    )
    scorer.add_neutral_loss("st", 97.976896)
    for psm in map(json.loads, sys.stdin):
        scorer.score(
            np.array(psm["mz"]),
            np.array(psm["intensity"]),
            psm["sequence"],
            psm["phosphates"],
            min(psm["charge"] - 1, 2) or 1,
            np.array([position for position, _ in psm["others"]], np.uint32),
            np.array([mass for _, mass in psm["others"]], np.float32),
        )
        print(json.dumps([scorer.best_sequence, min(scorer.ascores.tolist())]))


if __name__ == "__main__":
    main()
