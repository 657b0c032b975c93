"""Which of an engine's scores stands for its own verdict, turned so that higher is better."""

import math
from collections.abc import Collection
from enum import Enum, auto
from typing import NamedTuple

from pepspan_server.readers.psms.record import optional_number, plain_name


class Sense(Enum):
    HIGH = auto()
    LOW = auto()
    PROBABILITY = auto()
    """Lower is better, over many orders of magnitude."""


_USUAL = {
    "sagediscriminantscore": Sense.HIGH,
    **dict.fromkeys(
        ("specevalue", "evalue", "expect", "expectation", "expectationvalue"), Sense.PROBABILITY
    ),
    **dict.fromkeys(("lnexpect", "log10evalue"), Sense.LOW),
    "lnspecevalue": Sense.HIGH,  # msgf2pin negates it.
    **dict.fromkeys(("pep", "posteriorerrorprob"), Sense.PROBABILITY),
    **dict.fromkeys(
        ("score", "hyperscore", "lnhyperscore", "ionscore", "xcorr", "xcorrscore", "probability"),
        Sense.HIGH,
    ),
    **dict.fromkeys(("pvalue", "qvalue"), Sense.PROBABILITY),
}
"""In order of preference."""


class EngineScore(NamedTuple):
    name: str
    sense: Sense

    def parse(self, text: str | None) -> float:
        value = optional_number(self.name, text)
        if self.sense is Sense.PROBABILITY and not math.isnan(value):
            return -math.log10(max(value, 1e-300))
        return -value if self.sense is Sense.LOW else value


def choose_score(names: Collection[str], wanted: str | None) -> EngineScore | None:
    """`wanted` is a name, after which `:low` or `:high` may say which end is better."""
    by_plain_name = {plain_name(name): name for name in reversed(list(names))}
    if wanted is None:
        # pepspan's own table has E-values too, but accepts by its score.
        usual = ("score",) if "searchclass" in by_plain_name else _USUAL
        key = next((key for key in usual if key in by_plain_name), None)
        return None if key is None else EngineScore(by_plain_name[key], _USUAL[key])
    stem, _, end = wanted.rpartition(":")
    sense = {"low": Sense.LOW, "high": Sense.HIGH}.get(end.lower())
    wanted = stem if sense else wanted
    name = wanted if wanted in names else by_plain_name.get(plain_name(wanted))
    return EngineScore(name, sense or _USUAL.get(plain_name(name), Sense.HIGH)) if name else None
