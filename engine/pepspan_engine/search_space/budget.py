"""The search-space budget of PepSplice (Roos et al. 2007), and the search classes within it.

Each way in which a peptide departs from a fully specific, unmodified peptide of a known protein has
a penalty near log10 of how much it grows the search space. A candidate is searched if its penalties
sum to no more than the budget.
"""

from collections.abc import Iterable, Sequence
from enum import IntEnum, StrEnum
from typing import NamedTuple

from pepspan_engine.runtime.errors import SettingError, suggestion

ROUNDING = 1e-9
"""The error that a sum of penalties may have."""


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
    listed: float = 0.6
    """An exon, intron or variant that a file gives."""
    inferred: float = 0.9
    """A join at a known splice site that no file gives."""

    def __str__(self) -> str:
        # An earlier server knows the first six only, so the others are named if they are changed.
        return ",".join(
            f"{name.replace('_', '-')}={value:g}"
            for name, value in self._asdict().items()
            if name in self._fields[:6] or value != self._field_defaults[name]
        )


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


class GraphClass(StrEnum):
    """A class of the exon graph, by its name. A peptide belongs to the first that has it."""

    ANNOTATED = "spliced annotated"
    EXON = "genome exon"
    PREDICTED = "spliced predicted"
    LISTED = "spliced listed"
    VARIANT = "variant listed"
    SKIPPING = "spliced exon skipping"
    NEW_SITE = "spliced new site"
    GENOME_VARIANT = "genome variant listed"
    START = "genome start"

    @property
    def origin(self) -> Origin:
        """Return the origin of its peptides."""
        return Origin.VARIANT if Origin.VARIANT in self else Origin(self.split()[0])

    @property
    def intron_kind(self) -> str:
        """Return the name of its introns, if it is a spliced class."""
        return self.removeprefix(f"{Origin.SPLICED} ")

    @property
    def needs_an_edge(self) -> bool:
        """Say whether its peptides need an intron or a variant. Others have reversed decoys."""
        return self not in (GraphClass.EXON, GraphClass.START)

    @property
    def is_inferred(self) -> bool:
        """Say whether its introns are joins that no file gives."""
        return self in (GraphClass.SKIPPING, GraphClass.NEW_SITE)


class SearchClass(NamedTuple):
    """A part of the search space with an FDR of its own."""

    origin: Origin
    source: Origin
    """The sequences that its peptides are digested from: `PROTEIN` or `GENOME`."""
    non_enzymatic_termini: int
    penalty: float
    kind: SearchPass = SearchPass.FIRST
    graph: GraphClass | None = None
    """Its part of the exon graph, if it is one."""

    def __str__(self) -> str:
        if self.graph:
            return str(self.graph)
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
        return bool(self.graph) or (self.origin is self.source and not self.non_enzymatic_termini)

    @property
    def is_ab_initio(self) -> bool:
        """Say whether its peptides are joined from any two junction halves."""
        return self.origin is Origin.SPLICED and not self.graph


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


def with_graph_classes(
    classes: Sequence[SearchClass], graph: Iterable[GraphClass], penalties: Penalties
) -> list[SearchClass]:
    """Return the classes with those of an exon graph among them, lowest penalty first.

    Their penalties count from that of the base class, which so stays the first.
    """

    def search_class(own: GraphClass) -> SearchClass:
        start = penalties.genome if own in (GraphClass.GENOME_VARIANT, GraphClass.START) else 0
        extra = penalties.inferred if own.is_inferred else penalties.listed
        extra *= own is not GraphClass.START  # It completes the six frames, and is smaller.
        penalty = max(start, classes[0].penalty) + extra
        return SearchClass(own.origin, Origin.GENOME, 0, penalty, graph=own)

    others = [*classes[1:], *map(search_class, graph)]
    return [classes[0], *sorted(others, key=lambda each: round(each.penalty, 6))]


def is_within(penalty: float, budget: float) -> bool:
    """Say whether a penalty fits the budget, allowing for rounding error."""
    return penalty <= budget + ROUNDING
