"""The other engines that pepspan is compared with. Unpacking their inputs is not timed."""

import gzip
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pepspan_engine.statistics.fdr import q_values
from pepspan_server.exports.mgf import write_mgf
from pepspan_server.readers import read_spectra


class Unavailable(SystemExit):
    """The reason why an engine cannot do a search. It ends a benchmark that has no other engine."""


class Match(NamedTuple):
    spectrum: str
    score: float
    """Higher is better."""
    sequence: str
    is_decoy: bool
    proteins: Sequence[str]


def accepted_psms(matches: Iterable[Match]) -> list[Match]:
    """Return the targets at 1% FDR among each spectrum's best."""
    return _accepted(_best(matches, lambda match: match.spectrum))


def accepted_peptides(matches: Iterable[Match]) -> list[Match]:
    psms = _best(matches, lambda match: match.spectrum)
    return _accepted(_best(psms, lambda match: (match.sequence.replace("I", "L"), match.is_decoy)))


def _best(matches: Iterable[Match], key) -> list[Match]:
    """Return the best match for each key. On a tie, a target wins."""
    ordered = sorted(matches, key=lambda match: (match.score, not match.is_decoy))
    return list({key(match): match for match in ordered}.values())


def _accepted(matches: list[Match]) -> list[Match]:
    score, is_decoy = (
        np.array([getattr(m, name) for m in matches]) for name in ("score", "is_decoy")
    )
    return [matches[row] for row in np.flatnonzero((q_values(score, is_decoy) <= 0.01) & ~is_decoy)]


def unpacked(path: Path, folder: Path) -> Path:
    if path.suffix != ".gz":
        return path
    with gzip.open(path) as packed, (folder / path.stem).open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return folder / path.stem


def as_mgf(spectra: Path, folder: Path) -> Path:
    with (folder / "run.mgf").open("w") as file:
        write_mgf(read_spectra(spectra), file)
    return folder / "run.mgf"
