"""The other engines that pepspan is compared with. Unpacking their inputs is not timed."""

import gzip
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from benchmarks.commands import Cost
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.statistics.fdr import q_values
from pepspan_server.exports.mgf import write_mgf

ENVIRONMENTS = Path(__file__).parents[2] / ".venv" / "peers"
MOST_GB = 12
"""The memory at which a peer is stopped."""


class Unavailable(SystemExit):
    """The reason why an engine cannot do a search. It ends a benchmark that has no other engine."""


class Match(NamedTuple):
    spectrum: str
    score: float
    """Higher is better."""
    sequence: str
    is_decoy: bool
    proteins: Sequence[str]
    rank: int = 1
    """Above 1 for the further peptides of a chimeric spectrum."""


class Peer(Protocol):
    def search(self) -> Cost: ...

    def matches(self) -> Iterable[Match]: ...


def python_with(library: str) -> str:
    """Return the Python of the library's own environment."""
    variable = f"{library.upper()}_PYTHON"
    python = shutil.which(os.environ.get(variable) or ENVIRONMENTS / library / "bin" / "python")
    if not python:
        raise Unavailable(f"{library} is missing; run `make peers`, or set {variable}.")
    return python


def accepted_psms(matches: Iterable[Match], fdr: float = 0.01) -> list[Match]:
    """Return the targets at that FDR among the PSMs."""
    return _accepted(psms_of(matches), fdr)


def accepted_peptides(matches: Iterable[Match]) -> list[Match]:
    psms = psms_of(matches)
    return _accepted(_best(psms, lambda match: (match.sequence.replace("I", "L"), match.is_decoy)))


def psms_of(matches: Iterable[Match]) -> list[Match]:
    """Return each spectrum's best match of each rank."""
    return _best(matches, lambda match: (match.spectrum, match.rank))


def _best(matches: Iterable[Match], key) -> list[Match]:
    """Return the best match for each key. On a tie, a target wins."""
    ordered = sorted(matches, key=lambda match: (match.score, not match.is_decoy))
    return list({key(match): match for match in ordered}.values())


def _accepted(matches: list[Match], fdr: float = 0.01) -> list[Match]:
    if not matches:
        return []
    score, is_decoy = (
        np.array([getattr(m, name) for m in matches]) for name in ("score", "is_decoy")
    )
    return [matches[row] for row in np.flatnonzero((q_values(score, is_decoy) <= fdr) & ~is_decoy)]


def unpacked(path: Path, folder: Path) -> Path:
    if path.suffix != ".gz":
        return path
    with gzip.open(path) as packed, (folder / path.stem).open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return folder / path.stem


def spectrum_names(run: Spectra) -> list[str]:
    """Return the scan numbers, by which Comet goes, or positions if they are not distinct."""
    scans = run.scan.tolist()
    return list(map(str, scans if len(set(scans)) == len(scans) else range(len(scans))))


def as_mgf(run: Spectra, folder: Path) -> Path:
    with (folder / "run.mgf").open("w") as file:
        write_mgf(run, file)
    return folder / "run.mgf"
