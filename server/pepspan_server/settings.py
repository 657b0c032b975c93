"""The settings of a search. Any of them can change without a new index."""

from dataclasses import dataclass
from enum import StrEnum

from pepspan_engine.budget import Penalties, Termini, parse_penalties, parse_penalty
from pepspan_engine.errors import SettingError
from pepspan_engine.settings import one_of, setting, whole_number, yes_or_no
from pepspan_server.match_settings import MatchSettings


class Task(StrEnum):
    """The kinds of analysis. Each is a command, and is stored as a search is."""

    SEARCH = "search"
    DENOVO = "denovo"
    DICTIONARY = "dictionary"
    RESCORE = "rescore"


class Method(StrEnum):
    BAND = "band"
    DICTIONARY = "dictionary"


class Substitution(StrEnum):
    NUCLEOTIDE = "nucleotide"
    RESIDUE = "residue"


class PrimaryScore(StrEnum):
    GENERATING_FUNCTION = "generating-function"
    HYPERGEOMETRIC = "hypergeometric"


class Rescoring(StrEnum):
    LINEAR = "linear"
    NONE = "none"


class SpliceStrategy(StrEnum):
    AUTO = "auto"
    JOIN = "join"
    PRUNE = "prune"


def parse_rate(text: str) -> float:
    try:
        rate = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if 0 < rate <= 1:
            return rate
    except ValueError:
        pass
    raise SettingError(f'"{text}" is no rate above 0 and up to 1; write it as 0.01, 1e-9 or 1%.')


@dataclass(frozen=True)
class SearchSettings(MatchSettings):
    method: Method = setting(
        "--method",
        Method.BAND,
        one_of({kind.value: kind for kind in Method}),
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
        one_of({str(kind): kind for kind in Termini}),
        "KIND",
        "specific; semi admits one end that is not the enzyme's; none admits two.",
    )
    variants: bool = setting(
        "--variants", "false", yes_or_no, "", "Also search peptides with one substitution."
    )
    substitution: Substitution = setting(
        "--substitution",
        Substitution.NUCLEOTIDE,
        one_of({kind.value: kind for kind in Substitution}),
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
        one_of({kind.value: kind for kind in SpliceStrategy}),
        "KIND",
        "join or prune, which find the same hits; auto takes the faster.",
    )
    primary_score: PrimaryScore = setting(
        "--primary-score",
        PrimaryScore.GENERATING_FUNCTION,
        one_of({score.value: score for score in PrimaryScore}),
        "NAME",
        "generating-function or hypergeometric: what ranks matches before rescoring.",
    )
    rescoring: Rescoring = setting(
        "--rescoring",
        Rescoring.LINEAR,
        one_of({kind.value: kind for kind in Rescoring}),
        "KIND",
        "linear for the cross-validated discriminant; none keeps the primary score.",
    )
    fdr: float = setting(
        "--fdr",
        "0.01",
        parse_rate,
        "RATE",
        "The q-value up to which the summary and the TSV accept.",
    )
