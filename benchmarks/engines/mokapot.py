"""Another engine's results, rescored by mokapot (Fondrie and Noble 2021) in its own environment."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import THREADS, Cost, measure
from benchmarks.engines import MOST_GB, Match, python_with
from benchmarks.engines.comet import Comet
from benchmarks.engines.tandem import Tandem


class Mokapot:
    """The rescoring of a search that has been run, at the cost of both."""

    def __init__(self, engine: Comet | Tandem, cost: Cost) -> None:
        self._python, self._pin, self._before = python_with("mokapot"), engine.pin(), cost
        self._output = self._pin.with_suffix(".json")

    def search(self) -> Cost:
        script = Path(__file__).with_name("mokapot_rescore.py")
        words = (self._python, "-P", script, self._pin, self._output, THREADS)
        own, before = measure(*words, most_gb=MOST_GB), self._before
        peak_mb = max(own.peak_mb, before.peak_mb)
        return Cost(own.wall_s + before.wall_s, own.cpu_s + before.cpu_s, peak_mb)

    def matches(self) -> Iterator[Match]:
        for scan, score, peptide, is_target, proteins in json.loads(self._output.read_text()):
            sequence = re.sub(r"[^A-Z]", "", peptide[2:-2])
            targets = [name for name in proteins.split() if not name.startswith("DECOY_")]
            yield Match(str(scan), score, sequence, not is_target, targets)
