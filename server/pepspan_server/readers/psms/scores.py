"""Chooses the score that ranks an engine's PSMs, and converts it so that higher is better."""

import math
from collections.abc import Collection
from enum import Enum, auto
from typing import NamedTuple

from pepspan_server.readers.psms.record import normalised_name, optional_number


class ScoreDirection(Enum):
    """The end of a score's range that is better."""

    HIGH = auto()
    LOW = auto()
    PROBABILITY = auto()
    """A score that is better when lower, over many orders of magnitude."""


_USUAL = {
    "sagediscriminantscore": ScoreDirection.HIGH,
    **dict.fromkeys(
        ("specevalue", "evalue", "expect", "expectation", "expectationvalue", "expectscore"),
        ScoreDirection.PROBABILITY,
    ),
    **dict.fromkeys(("lnexpect", "log10evalue"), ScoreDirection.LOW),
    "lnspecevalue": ScoreDirection.HIGH,  # msgf2pin negates it.
    **dict.fromkeys(("percolatorscore", "mokapotscore"), ScoreDirection.HIGH),
    **dict.fromkeys(("pep", "posteriorerrorprob"), ScoreDirection.PROBABILITY),
    **dict.fromkeys(
        ("score", "hyperscore", "lnhyperscore", "ionscore", "xcorr", "xcorrscore", "probability"),
        ScoreDirection.HIGH,
    ),
    "svmscore": ScoreDirection.HIGH,
    **dict.fromkeys(("pvalue", "qvalue"), ScoreDirection.PROBABILITY),
}
"""The known scores by normalised name, in order of preference."""


class EngineScore(NamedTuple):
    """A score's name in the file, and its direction."""

    name: str
    direction: ScoreDirection

    def parse(self, text: str | None) -> float:
        """Return the score so that higher is better, a probability as -log10; NaN if missing."""
        value = optional_number(self.name, text)
        if self.direction is ScoreDirection.PROBABILITY and not math.isnan(value):
            return -math.log10(max(value, 1e-300))
        return -value if self.direction is ScoreDirection.LOW else value


def choose_score(names: Collection[str], wanted: str | None) -> EngineScore | None:
    """Return the wanted score among `names`, or else the preferred one; None if it is not there.

    `wanted` is a name, after which `:low` or `:high` may say which end is better.
    """
    by_normalised_name = {normalised_name(name): name for name in reversed(list(names))}
    if wanted is None:
        # The tables of pepspan and MetaMorpheus have probabilities too, but accept by their score.
        is_by_score = not by_normalised_name.keys().isdisjoint(("searchclass", "fullsequence"))
        usual = ("score", *_USUAL) if is_by_score else _USUAL
        key = next((key for key in usual if key in by_normalised_name), None)
        return None if key is None else EngineScore(by_normalised_name[key], _USUAL[key])
    stem, _, end = wanted.rpartition(":")
    direction = {"low": ScoreDirection.LOW, "high": ScoreDirection.HIGH}.get(end.lower())
    wanted = stem if direction else wanted
    name = wanted if wanted in names else by_normalised_name.get(normalised_name(wanted))
    return (
        EngineScore(name, direction or _USUAL.get(normalised_name(name), ScoreDirection.HIGH))
        if name
        else None
    )
