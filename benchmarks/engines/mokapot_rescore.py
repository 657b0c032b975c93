"""One rescoring by mokapot, with its defaults. `mokapot.py` runs this, in mokapot's Python."""

import sys

import mokapot
import pandas as pd

SEED = 1


def rescored(pin: str, fdr: float, threads: int) -> pd.DataFrame:
    model = mokapot.PercolatorModel(train_fdr=fdr, rng=SEED)
    found, _ = mokapot.brew(mokapot.read_pin(pin), model, fdr, max_workers=threads, rng=SEED)
    psms = pd.concat([found.psms, found.decoy_confidence_estimates["psms"]])
    # If no model beats the best feature, that is the score, and lower may be better.
    if psms["mokapot score"].corr(psms["mokapot q-value"], method="spearman") > 0:
        psms["mokapot score"] *= -1
    return psms[["ScanNr", "mokapot score", "Peptide", "Label", "Proteins"]]


def main(pin: str, output: str, threads: str) -> None:
    try:
        psms = rescored(pin, 0.01, int(threads))
    except RuntimeError:
        # A fold of a small run has too few PSMs for any to reach 1%.
        psms = rescored(pin, 0.05, int(threads))
    psms.to_json(output, orient="values")


if __name__ == "__main__":
    main(*sys.argv[1:])
