"""The settings of a search. Any of them can change without a new index."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from pepspan_engine.chemistry.labelling import Labelling, channels_among, make_labelling
from pepspan_engine.chemistry.labels import Channel, parse_labels
from pepspan_engine.chemistry.modifications import Modification, parse_modifications
from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import (
    borrowed,
    member_of,
    number,
    or_auto,
    setting,
    whole_number,
    yes_or_no,
)
from pepspan_engine.search_space.budget import Penalties, Termini, parse_penalties, parse_penalty
from pepspan_server.match_settings import MatchSettings
from pepspan_server.quant.settings import ExperimentSettings, Quant, QuantSettings


class Method(StrEnum):
    """How candidates are found: all of the right mass, or those in a spectrum's dictionary."""

    BAND = "band"
    DICTIONARY = "dictionary"


class Substitution(StrEnum):
    """What a variant may have changed."""

    NUCLEOTIDE = "nucleotide"
    RESIDUE = "residue"


class Stage(StrEnum):
    """A wider space of a cascade."""

    MODS = "mods"
    SEMI = "semi"
    GENOME = "genome"
    VARIANTS = "variants"
    JUNCTIONS = "junctions"


class Stages(tuple[Stage, ...]):
    """Stages that print as their flag's value."""

    def __str__(self) -> str:
        return ",".join(self)


def _stages(text: str) -> Stages:
    given = set(map(member_of(Stage), text.split(",")))
    return Stages(stage for stage in Stage if stage in given)


class PrimaryScore(StrEnum):
    """What ranks matches before rescoring."""

    GENERATING_FUNCTION = "generating-function"
    HYPERGEOMETRIC = "hypergeometric"


class Rescoring(StrEnum):
    """Whether a linear discriminant replaces the primary score."""

    LINEAR = "linear"
    NONE = "none"


class SpliceStrategy(StrEnum):
    """How a genome's peptides are searched. `JOIN` and `PRUNE` are exhaustive, and agree."""

    AUTO = "auto"
    JOIN = "join"
    PRUNE = "prune"
    LOOKUP = "lookup"


def parse_rate(text: str) -> float:
    """Return a rate above 0 and up to 1, written as a number or a percentage."""
    try:
        rate = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if 0 < rate <= 1:
            return rate
    except ValueError:
        pass
    raise SettingError(f'"{text}" is no rate above 0 and up to 1; write it as 0.01, 1e-9 or 1%.')


@dataclass(frozen=True)
class SearchSettings(QuantSettings, MatchSettings):
    """The settings of `pepspan search`, apart from those of its index."""

    labels: tuple[Channel, ...] = setting(
        "--label",
        "none",
        parse_labels,
        "SPEC",
        "The channels of a labelled sample: silac, silac3, dimethyl, dimethyl3 or 15N, or one of "
        "your own, as heavy=Label:13C(6)@K,R.",
        repeats=True,
    )
    calibrate: bool = setting(
        "--calibrate",
        "false",
        yes_or_no,
        "",
        "Learn each run's mass errors from a pilot search, and take them off.",
    )
    coisolated: int = setting(
        "--coisolated",
        "2",
        whole_number(0, 6),
        "N",
        "How many other precursors, seen in the isolation window of the MS1 scan, may compete.",
    )
    method: Method = setting(
        "--method",
        Method.BAND,
        member_of(Method),
        "KIND",
        "band scores every peptide of the right mass; dictionary looks up the likely ones.",
    )
    lookup_probability: float = setting(
        "--lookup-probability",
        "1e-07",
        parse_rate,
        "P",
        "With --method dictionary: the spectral probability down to which peptides are sought.",
    )
    max_lookups: int = setting(
        "--max-lookups",
        "1000",
        whole_number(1, 200_000),
        "N",
        "With --method dictionary: the most gapped peptides for each end, best first.",
    )
    termini: Termini = setting(
        "--termini",
        "specific",
        member_of(Termini),
        "KIND",
        "specific; semi admits one end that is not the enzyme's; none admits two.",
    )
    variants: bool = setting(
        "--variants", "false", yes_or_no, "", "Also search peptides with one substitution."
    )
    substitution: Substitution = setting(
        "--substitution",
        Substitution.NUCLEOTIDE,
        member_of(Substitution),
        "KIND",
        "What a variant has changed: one nucleotide, or one residue into any other.",
    )
    budget: float = setting(
        "--budget",
        "4.2",
        parse_penalty,
        "SUM",
        "The most that a peptide's penalties may add up to.",
    )
    penalties: Penalties = setting(
        "--penalties", str(Penalties()), parse_penalties, "NAME=N,...", "Change any of these."
    )
    splice_strategy: SpliceStrategy = setting(
        "--splice-strategy",
        SpliceStrategy.AUTO,
        member_of(SpliceStrategy),
        "KIND",
        "lookup probes the index; join and prune try every junction; auto takes the fastest.",
    )
    cascade: bool = setting(
        "--cascade",
        "false",
        yes_or_no,
        "",
        "Search the canonical peptides first, and wider spaces only for good, unexplained spectra.",
    )
    cascade_stages: Stages = setting(
        "--cascade-stages", str(Stages(Stage)), _stages, "STAGE,...", "Those wider spaces."
    )
    cascade_mods: tuple[Modification, ...] = setting(
        "--cascade-mod",
        ("Acetyl@Protein-N-term", "Deamidated@N", "Gln->pyro-Glu@N-term:Q", "Phospho@S,T,Y"),
        parse_modifications,
        "SPEC",
        "A further modification for the cascade.",
        repeats=True,
    )
    min_quality: float = setting(
        "--min-quality", "0", number(-1000, 1000), "SCORE", "From which a spectrum counts as good."
    )
    second_peptides: bool = setting(
        "--second-peptides",
        "false",
        yes_or_no,
        "",
        "Also find the further peptides of each spectrum, in all its isolation window.",
    )
    isolation_width: float | None = setting(
        "--isolation-width",
        "auto",
        or_auto(number(0.1, 50)),
        "M/Z",
        "The whole width of that window; auto asks the file, or else takes 2.",
    )
    clean_peaks: bool = setting(
        "--clean-peaks",
        "false",
        yes_or_no,
        "",
        "Learn from the run which peaks are noise, and search again without them.",
    )
    keep_peaks: int = setting(
        "--keep-peaks",
        "200",
        whole_number(0, 1_000_000),
        "N",
        "How many of each spectrum's strongest peaks are stored, for plots and exports.",
    )
    primary_score: PrimaryScore = setting(
        "--primary-score",
        PrimaryScore.GENERATING_FUNCTION,
        member_of(PrimaryScore),
        "NAME",
        "generating-function or hypergeometric: what ranks matches before rescoring.",
    )
    rescoring: Rescoring = setting(
        "--rescoring",
        Rescoring.LINEAR,
        member_of(Rescoring),
        "KIND",
        "linear for the cross-validated discriminant; none keeps the primary score.",
    )
    fdr: float = setting(
        "--fdr",
        "0.01",
        parse_rate,
        "RATE",
        "The q-value up to which a match counts as accepted.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cascade and self.method is Method.DICTIONARY:
            raise SettingError("--cascade searches its wider spaces by band; leave --method out.")

    def labelling(self, fixed: Sequence[Modification]) -> Labelling:
        """Return the channels and variable modifications, given an index's fixed modifications.

        The search, its pilots and the readers of its store all get their channels here.
        """
        if self.quant is not Quant.SILAC or self.labels or channels_among(self.var_mods, fixed):
            return make_labelling(self.labels, fixed, self.var_mods)
        usual = make_labelling(parse_labels(["silac"]), fixed, self.var_mods)
        note = "--quant silac takes the heavy labels to be K8 and R10; --label names others."
        return usual._replace(notes=(note, *usual.notes))


@dataclass(frozen=True)
class CombineSettings(ExperimentSettings):
    """The settings of `pepspan combine`."""

    fdr: float = borrowed(SearchSettings, "fdr")
