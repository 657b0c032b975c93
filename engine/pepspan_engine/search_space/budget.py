"""The search-space budget of PepSplice (Roos et al. 2007), and the search classes within it.

Each way in which a peptide departs from a fully specific, unmodified peptide of a known protein has
a penalty near log10 of how much it grows the search space. A candidate is searched if its penalties
sum to no more than the budget.
"""

from collections.abc import Iterable, Sequence
from enum import IntEnum, StrEnum
from typing import NamedTuple

import numpy as np

from pepspan_engine.runtime.arrays import Bools, Ints
from pepspan_engine.runtime.errors import SettingError, suggestion

_ROUNDING = 1e-9


class Origin(StrEnum):
    """The kind of sequence that a peptide comes from."""

    PROTEIN = "protein"
    GENOME = "genome"
    SPLICED = "spliced"
    VARIANT = "variant"


class Termini(IntEnum):
    """The number of non-enzymatic termini that a peptide may have."""

    SPECIFIC = 0
    SEMI = 1
    NONE = 2

    def __str__(self) -> str:
        return self.name.lower()


class Penalties(NamedTuple):
    """The penalty of each kind of departure, in log10 units. `terminus` is a non-enzymatic one."""

    missed_cleavage: float = 0.3
    modification: float = 0.3
    terminus: float = 1.2
    genome: float = 1.2
    splice: float = 1.8
    substitution: float = 2.0

    def __str__(self) -> str:
        return ",".join(f"{k.replace('_', '-')}={v:g}" for k, v in self._asdict().items())


def parse_penalty(text: str) -> float:
    """Return the penalty or budget written in `text`."""
    try:
        if 0 <= (value := float(text)) <= 1000:
            return value
    except ValueError:
        pass
    raise SettingError(f'"{text}" is not a number from 0 to 1000.')


def parse_penalties(text: str) -> Penalties:
    """Return the defaults, changed by a list such as `splice=2,terminus=1`."""
    changes, names = {}, [name.replace("_", "-") for name in Penalties._fields]
    for item in text.split(","):
        name, _, value = item.strip().lower().replace("_", "-").partition("=")
        if name not in names:
            hint = suggestion(name, names) or f" Choose from {', '.join(names)}."
            raise SettingError(f'unknown penalty "{name}".{hint}')
        changes[name.replace("-", "_")] = parse_penalty(value)
    return Penalties(**changes)


class SearchPass(StrEnum):
    """The search pass that a class belongs to: the ordinary first one, or a later one."""

    FIRST = ""
    MORE_MODS = "with further modifications"
    SECOND_PEPTIDE = "second peptide"


class SearchClass(NamedTuple):
    """A part of the search space with an FDR of its own."""

    origin: Origin
    source: Origin
    """The sequences that its peptides are digested from: `PROTEIN` or `GENOME`."""
    non_enzymatic_termini: int
    penalty: float
    kind: SearchPass = SearchPass.FIRST

    def __str__(self) -> str:
        is_genome_variant = self.origin is Origin.VARIANT and self.source is Origin.GENOME
        return (
            "genome " * is_genome_variant
            + self.origin
            + ("", " semi-specific", " non-specific")[self.non_enzymatic_termini]
            + f" {self.kind}" * bool(self.kind)
        )

    @property
    def is_indexed(self) -> bool:
        """Say whether the index stores its peptides. Other classes generate them on demand."""
        return self.origin is self.source and not self.non_enzymatic_termini


def search_classes(
    sources: Sequence[Origin],
    has_junctions: bool,
    termini: Termini,
    variants: bool,
    penalties: Penalties,
) -> list[SearchClass]:
    """Return the classes that the settings ask for, lowest penalty first, whatever the budget."""

    def classes_of(source: Origin, origin: Origin, extra: float) -> Iterable[SearchClass]:
        penalty = extra + penalties.genome * (source is Origin.GENOME)
        for non_enzymatic in range(1 if origin is Origin.SPLICED else termini + 1):
            yield SearchClass(
                origin, source, non_enzymatic, penalty + non_enzymatic * penalties.terminus
            )

    classes = [each for source in sources for each in classes_of(source, source, 0)]
    if has_junctions:
        classes += classes_of(Origin.GENOME, Origin.SPLICED, penalties.splice)
    for source in sources if variants else ():
        classes += classes_of(source, Origin.VARIANT, penalties.substitution)
    return sorted(classes, key=lambda each: round(each.penalty, 6))


def is_within(penalty: float, budget: float) -> bool:
    """Say whether a penalty fits the budget, allowing for rounding error."""
    return penalty <= budget + _ROUNDING


class Allowance(NamedTuple):
    """The limits that the remaining budget puts on the candidates of one class."""

    most_mods: Ints
    """[missed cleavages]: the most variable modifications, or -1 if it admits no such peptide."""
    misses: Bools
    """See `Digestion.misses`."""
    is_binding: bool
    """False if the other settings are as strict, so that missed cleavages need not be counted."""


def make_allowance(
    left: float, penalties: Penalties, misses: Bools, missed_cleavages: int, max_mods: int
) -> Allowance:
    """Return the allowance of a class that has `left` of the budget after its own penalty."""
    missed, mods = np.ogrid[:256, : max_mods + 1]
    costs = missed * penalties.missed_cleavage + mods * penalties.modification
    most_mods = np.count_nonzero(costs <= left + _ROUNDING, axis=1) - 1
    return Allowance(most_mods, misses, bool(most_mods[missed_cleavages] < max_mods))
